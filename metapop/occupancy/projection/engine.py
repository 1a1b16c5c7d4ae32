"""Paired runs of a species on its own landscape, on parts of it, and on changed copies."""

from __future__ import annotations

import copy
import math
import threading
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metapop._core import checks, exact, memory, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop._kernels import projection as compiled
from metapop._kernels.projection import RUNS
from metapop.habitat import pairs
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.labels import locate
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of, subset
from metapop.occupancy import links
from metapop.occupancy.rates import chances, comparable
from metapop.occupancy.simulation.regional import Field, checked_regional, regional_field, shared_field
from metapop.occupancy.species import Species, SpeciesLike, as_species
from metapop.occupancy.terms import NODE_WEIGHTS, NODES, step_count, value_of

_LINKS = 300_000  # up to this many links, none that can be measured is cut
_WORK = 20_000_000  # entries of the links visited between two checks for Ctrl-C
_PATCH_WORK = 60  # a patch's own step costs about as much as this many entries


class Outcome(NamedTuple):
    """What `Projector.run` records."""

    occupied: NDArray[np.int32]  # run × time: the number of patches
    by_group: NDArray[np.int32]  # run × time × group
    area: Floats  # run × time: the share of area × quality
    incidence: Floats  # time × patch: the share of the runs
    draw: Ints  # each run's draw of the parameters; all 0 if they are known
    states: Bools | None  # run × time × patch


class _Stage(NamedTuple):
    """A landscape, ready to run on."""

    land: Landscape
    at: Ints  # each patch's place in the species' own landscape, or −1
    names: NDArray[np.int32]  # what its random numbers go by
    columns: dict[int, Floats]
    links: links.SourceLinks
    field: Field
    initial: Floats | None


def places_in(species: Species, land: Landscape | None) -> tuple[Landscape, Ints]:
    """The landscape to use, and each patch's place in the species' own, or −1 for a new one."""
    own = species.model.landscape
    land = own if land is None else comparable(species.model, "land", land)
    return land, np.arange(len(own)) if land.ids is own.ids else locate(land.ids, own.ids)


class Projector:
    """Runs whose every draw goes by the seed, the run's number, the patch's identity and the year.

    Runs go in blocks of `RUNS`. A block shares one draw of the parameters and of the patches' lasting
    effects.
    """

    def __init__(
        self,
        species: SpeciesLike | Species,
        *,
        horizon: float = 50,
        replicates: Replicates = 1_000,
        seed: Seed = None,
        initial: ArrayLike | None = None,
        regional_sd: float = 0.0,
        regional_scale: float | None = None,
    ) -> None:
        self.species = known = species if isinstance(species, Species) else as_species(species)
        if "extinction" in known.undetermined and (known.incidence or "detection" in known.undetermined):
            raise ValueError(
                "the surveys do not determine the rate of extinction, so the species cannot be run forward: "
                "that "
                + (
                    "needs patches of different areas, or a second survey"
                    if known.incidence
                    else "needs repeat visits, or a known chance of detection"
                )
            )
        self.landscape, self.kernel, self.start = known.model.landscape, known.model.kernel, known.until
        self.has_background, self.uncertain = known.has("background"), known.draws is not None
        horizon = checks.number("horizon", horizon, minimum=0, maximum=1e15)
        steps = step_count(horizon, known.step) if horizon else 0
        self.numbers, self.seed = seeds.replicate_indices(replicates), seeds.resolve(seed)
        self._require(steps + 1, 16)
        self._dt = horizon / steps if steps else 1.0
        self.times = np.linspace(0.0, horizon, steps + 1)
        self._initial = None if initial is None else chances(len(self.landscape), "initial", initial)
        self.present = known.last[:, :, 0].sum(axis=1).clip(0, 1) if self._initial is None else self._initial
        self._regional_sd, self._regional_scale = checked_regional(regional_sd, regional_scale)
        self.notes: tuple[str, ...] = ()
        if known.undetermined:
            self.notes = (
                f"The surveys do not determine {', '.join(known.undetermined)}, so this projection and its "
                "intervals are rough.",
            )
        self._choose(self.numbers)

    def _choose(self, numbers: Ints) -> None:
        known, self.numbers = self.species, numbers
        self._blocks, block_of = np.unique(self.numbers // RUNS, return_inverse=True)
        self._lanes = block_of * RUNS + self.numbers % RUNS
        self._keys = seeds.keys(self.seed, (RUNS * self._blocks[:, None] + np.arange(RUNS)).ravel())
        self._block_keys = seeds.children(self.seed, self._blocks)
        if known.draws is None:
            self._theta = np.tile(known.theta, (len(self._blocks), 1))
        else:  # successive draws mirror each other about the estimate, so start at an even one
            self._theta = known.draws[(2 * seeds.child(self.seed, 2**40) + self._blocks) % len(known.draws)]

    def only(self, runs: Bools) -> Projector:
        """Some of these runs. They keep their numbers, and so their draws."""
        some = copy.copy(self)
        for name in ("_kernels", "_laws"):
            vars(some).pop(name, None)
        some._choose(self.numbers[runs])
        return some

    def rates(self, land: Landscape | None = None) -> tuple[Floats, Floats, Floats]:
        """`Species.typical_rates` on this landscape, or the species' own."""
        return self.species.typical_rates(*places_in(self.species, land))

    def run(
        self,
        land: Landscape | None = None,
        *,
        keep: ArrayLike | None = None,
        groups: Sequence[ArrayLike] = (),
        background: bool = True,
        keep_states: bool = False,
        initial: ArrayLike | None = None,
        workers: int | None = None,
        progress: bool | None = False,
    ) -> Outcome:
        """Run on ``land``, matched by ID, or on only its patches at the positions ``keep``.

        ``groups`` lists positions among the patches that are run, and ``initial`` has a chance for each.
        """
        land, at = places_in(self.species, land)
        if keep is not None:
            keep = np.asarray(keep, dtype=np.int64)
            whole, land, at = land, subset(land, keep), at[keep]
            reused = self._own_links(keep) if 2 * len(keep) > len(whole) and self._is_own(whole) else None
        else:
            reused = self._own_links(None) if self._is_own(land) else None
        if initial is not None:
            initial = chances(len(land), "initial", initial)
        elif self._initial is not None:
            initial = np.where(at >= 0, self._initial[at], 0.0)
        self._require(len(self.times), 24 + 8 * len(groups) + 2 * len(land) * keep_states, len(land))
        names = at.astype(np.int32)
        # A new patch goes by its ID, so that it has the same draws in every landscape that holds it.
        names[at < 0] = [~(zlib.crc32(str(label).encode()) >> 1) for label in land.ids[at < 0]]
        regional = self._regional_scale if self._regional_sd else None
        stage = _Stage(
            land,
            at,
            names,
            self.species.columns(land, at),
            reused or self._links(land),
            regional_field(land, regional, names) if regional else shared_field(len(land)),
            initial,
        )
        return self._run(stage, groups, background, keep_states, workers, progress)

    def _require(self, times: int, bytes_each: int, patches: int = 0) -> None:
        memory.require(
            times * ((len(self.numbers) + RUNS) * bytes_each + 24 * patches),
            f"{len(self.numbers):,} run(s) of {times - 1:,} steps",
            "ask for a shorter horizon or fewer replicates, and do not keep the states",
        )

    def _is_own(self, land: Landscape) -> bool:
        """Whether its distances are those of the species' own landscape."""
        return geometry_of(land) is geometry_of(self.landscape) and land.corridors == self.landscape.corridors

    @cached
    def _kernels(self) -> list[DispersalKernel]:
        return [self.species.kernel_at(theta) for theta in self._theta]

    @cached
    def _reach(self) -> tuple[float, float]:
        """`links.reach` for a scale that few draws exceed."""
        known, theta = self.species, self.species.theta
        if known.draws is not None:
            order = np.argsort(value_of(known.terms, known.draws, "scale"), kind="stable")
            theta = known.draws[order[len(order) * 9 // 10]]
        return links.reach(self.landscape, known.kernel_at(theta), _LINKS)

    def _links(self, land: Landscape) -> links.SourceLinks:
        if not self.species.spatial:
            return links.no_links(len(land))
        (beyond, count), share = self._reach, len(land) / len(self.landscape)
        radii = beyond + pairs.nearest_distances(land) if beyond < math.inf else beyond
        own = self.species.model.self_colonization
        return links.find_links(land, radii, count * share**2, self_colonization=own)

    @cached
    def _all_links(self) -> links.SourceLinks:
        return self._links(self.landscape)

    def _own_links(self, keep: Ints | None) -> links.SourceLinks:
        return self._all_links if keep is None else self._all_links.among(keep)

    def _patches(self, stage: _Stage, blocks: slice) -> tuple[Floats, Floats, Floats, Floats]:
        """Block × patch: the logarithms of the three `RATES`, and the chance of starting occupied."""
        known, theta, at = self.species, self._theta[blocks], stage.at
        logs = known.log_rates(stage.columns, theta)
        last = known.last[at]
        if last.shape[1] == 1:
            lasting, occupied = 0.0, np.broadcast_to(last[:, 0, 0], logs["extinction"].shape)
        else:
            weights = np.where(at[:, None] >= 0, last.sum(axis=2), NODE_WEIGHTS)
            keys = seeds.keys(np.repeat(self._block_keys[blocks], len(at)), np.tile(stage.names, len(theta)))
            below = exact.uniform(keys).reshape(-1, len(at), 1) > weights.cumsum(axis=1)[:, :-1]
            node, patch = below.sum(axis=2), np.arange(len(at))
            lasting = np.sqrt(value_of(known.terms, theta, "patch_variance"))[:, None] * NODES[node]
            occupied = last[patch, node, 0] / np.maximum(weights[patch, node], 1e-300)
        start = (
            np.where(at >= 0, occupied, 0.0)
            if stage.initial is None
            else np.tile(stage.initial, (len(theta), 1))
        )
        return logs["colonization"] + lasting, logs["emigration"], logs["extinction"] - lasting, start

    @cached
    def _laws(self) -> list[dict[str, float]]:
        """For each block, the kernel's `Law`."""
        known, theta = self.species, self._theta
        gain_sd, loss_sd = (
            exact.exp(value_of(known.terms, theta, f"{rate}_sd", -math.inf))
            for rate in ("colonization", "extinction")
        )
        correlation = 1 - 2 / (1 + exact.exp(2 * value_of(known.terms, theta, "year_correlation")))
        varied = {
            "background": value_of(known.terms, theta, "background") * self._dt,
            "rescue": value_of(known.terms, theta, "rescue"),
            "gain_sd": gain_sd,
            "loss_shared": loss_sd * correlation,
            "loss_own": loss_sd * np.sqrt(1 - correlation**2),
        }
        shared = {
            "incidence": known.incidence,
            "outside": float(not known.spatial),
            "rescue_unit": known.step / self._dt,
            "field_sd": self._regional_sd,
        }
        return [shared | dict(zip(varied, row, strict=True)) for row in zip(*varied.values(), strict=True)]

    def _run(
        self,
        stage: _Stage,
        groups: Sequence[ArrayLike],
        background: bool,
        keep_states: bool,
        workers: int | None,
        progress: bool | None,
    ) -> Outcome:
        n, times, count = len(stage.land), len(self.times), len(self._blocks)
        members = [
            np.arange(n),
            *(np.arange(n)[np.asarray(group)] if np.size(group) else np.arange(0) for group in groups),
        ]
        grouping = (
            np.cumsum([0, *map(len, members)], dtype=np.int64),
            np.concatenate(members).astype(np.int64),
        )
        sizes = stage.land.effective_areas / stage.land.effective_areas.cumsum()[-1]
        counted = np.zeros(count * RUNS)
        counted[self._lanes] = 1.0
        counts, covered = (
            np.zeros((count * RUNS, times, len(members)), np.int32),
            np.zeros((count * RUNS, times)),
        )
        history = np.zeros((count * RUNS if keep_states else 0, times, n), np.uint8)
        tally, lock = np.zeros((times, n), np.int32), threading.Lock()
        work = len(stage.links.tiles) + _PATCH_WORK * n * (1 + stage.field.parents.shape[1] // 8)
        kernels, laws = self._kernels, self._laws
        dt = 1.0 if self.species.incidence else self._dt  # the incidence function has chances, not rates
        field_names = (
            stage.names[stage.field.order]
            if self._regional_scale != math.inf
            else np.arange(n, dtype=np.int32)
        )

        def some_blocks(blocks: slice) -> None:
            attract, emit, loss, start = self._patches(stage, blocks)
            strongest = emit.max(axis=1, keepdims=True) if self.species.spatial else 0.0
            attract, loss = (exact.exp(np.minimum(logs, 230)) * dt for logs in (attract + strongest, loss))
            sent = exact.exp(np.minimum(emit - strongest, 0)).astype(np.float32)
            weights = memory.aligned_zeros(stage.links.distances.shape, np.float32)
            weighed, heaviest = None, 1.0
            state, sums = np.empty((n, RUNS)), memory.aligned_zeros((RUNS, stage.links.width), np.float32)
            weather, own_tally = np.empty((n, RUNS)), np.zeros_like(tally)
            for row, block in enumerate(range(blocks.start, blocks.stop)):
                if len(weights) and kernels[block] is not weighed:
                    weighed = kernels[block]
                    values = stage.links.weights(weighed)
                    compiled.narrow(values, heaviest := values.max(initial=1e-300), weights)
                law = laws[block] if background else laws[block] | {"background": 0.0}
                runs = slice(block * RUNS, (block + 1) * RUNS)
                rates = (weights, sent[row], attract[row] * heaviest, loss[row], start[row])
                chance = (stage.names, field_names, *stage.field, weather, self._keys[runs])
                records = (
                    *grouping,
                    sizes,
                    counted[runs],
                    counts[runs],
                    covered[runs],
                    own_tally,
                    history[runs],
                )
                inputs: tuple = (law, *stage.links[:4], *rates, *chance, state, sums, *records)
                for steps in pool.spans(times, max(1, _WORK // work)):
                    pool.tick()
                    if not compiled.advance(*inputs, steps.start, steps.stop):  # type: ignore[call-arg]
                        break
                pool.tick(1)
            with lock:
                np.add(tally, own_tally, out=tally)

        # Threads pay only once a block takes much longer than the Python around it.
        workers = pool.worker_count(workers) if work * times > 50_000 else 1
        size = max(1, min(50_000 // n, -(-count // workers), -(-50 * _WORK // (work * times))))
        tasks = pool.spans(count, size)
        pool.run(some_blocks, tasks, workers=workers, progress=progress, total=count, label="projection")
        lanes = self._lanes
        return Outcome(
            occupied=counts[lanes, :, 0],
            by_group=counts[lanes, :, 1:],
            area=np.minimum(covered[lanes], 1.0),
            incidence=tally / len(lanes),
            draw=lanes // RUNS if self.uncertain else np.zeros(len(lanes), np.int64),
            states=history.view(np.bool_)[lanes] if keep_states else None,
        )
