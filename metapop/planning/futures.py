"""A species run forward on a landscape and on changed copies of it, and the differences between runs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, seeds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.value import same
from metapop._core.wording import counted
from metapop.habitat.labels import locate
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of, subset
from metapop.occupancy.projection.engine import RUNS, Outcome, Projector, places_in
from metapop.occupancy.projection.risk import mean_interval, risk_interval
from metapop.occupancy.rates import OccupancyRates, chances
from metapop.occupancy.species import SpeciesLike, as_species

#: Runs go in blocks of this many, which share one draw of the parameters.
BLOCK = RUNS
#: Sets of runs that share no draws. What is reported never comes from the runs that made a choice.
REPORTED, SEARCH, RACE = 0, 1, 2
_ONE_SIGN = 0.98  # the mean change over the mean size of the changes


class Past(NamedTuple):
    times: Floats
    #: Survey × patch: above 0 if found, 0 if not, NaN if not visited.
    seen: Floats
    #: The same shape: the chance that it was occupied.
    chances: Floats | None


class Futures:
    """Runs of one stream are paired: they have the same parameters, years and luck in every landscape.

    Patches that ``land`` lacks start empty, and so do those that ``empty`` marks.
    """

    def __init__(
        self,
        land: Landscape,
        species: SpeciesLike,
        horizon: int,
        seed: int,
        workers: int | None,
        *,
        initial: ArrayLike | None = None,
        empty: Bools | None = None,
        regional_sd: float = 0.0,
        regional_scale: float | None = None,
    ) -> None:
        self.land, self.seed, self.workers = land, seed, workers
        self.horizon = checks.integer("horizon", horizon, minimum=1, maximum=100_000)
        self.species, self.regional_sd, self.regional_scale = species, regional_sd, regional_scale
        known_at = places_in(as_species(species), land)[1]
        if isinstance(species, OccupancyRates):
            self.species, known_at = species.replace(land=land), np.arange(len(land))
        self._projectors: dict[tuple[int, int], Projector] = {}
        first = self._projector(BLOCK, REPORTED)
        self.times, self.start, self.has_background = first.times, first.start, first.has_background
        self.uncertain, self.cautions = first.uncertain, list(first.notes)
        #: Each patch's chance of being occupied at the start.
        self.present = np.where(known_at >= 0, first.present[known_at], 0.0)
        if initial is not None:
            self.present = chances(len(land), "initial", initial)
        elif unknown := int((known_at < 0).sum()):
            if unknown == len(land):
                raise ValueError(
                    "no patch has an ID that the species was fitted to, so nothing says where it lives now: "
                    "read the same column of IDs as for the fit, or fit it to surveys of these patches"
                )
            self.cautions.append(
                f"The species was fitted without {counted(unknown, 'patch')}, taken as empty now."
            )
        self._own_start = initial is not None or (empty is not None and self.present[empty].any())
        if empty is not None:
            self.present = np.where(empty, 0.0, self.present)
        self._same_patches = _same_patches(land, first.landscape)

    def _projector(self, replicates: int, stream: int) -> Projector:
        if (replicates, stream) not in self._projectors:
            self._projectors[replicates, stream] = Projector(
                self.species,
                horizon=self.horizon,
                replicates=replicates,
                seed=seeds.child(self.seed, stream) if stream else self.seed,
                regional_sd=self.regional_sd,
                regional_scale=self.regional_scale,
            )
        return self._projectors[replicates, stream]

    def _known(self, values: np.ndarray, changed: Landscape, gap: float) -> Floats:
        """Values for the species' own patches, along the last axis, as values for those of ``changed``."""
        at = places_in(as_species(self.species), changed)[1]
        return np.where(at >= 0, values[..., at], gap)

    def past_in(self, changed: Landscape) -> Past | None:
        """The surveys that the species was fitted to, if there were any."""
        if (surveys := getattr(self.species, "surveys", None)) is None:
            return None
        fitted = surveys.times <= (np.inf if self.start is None else self.start)
        chances = getattr(self.species, "occupancy_history", None)
        seen = self._known(surveys.values[fitted], changed, np.nan)
        return Past(
            surveys.times[fitted], seen, None if chances is None else self._known(chances, changed, 0.0)
        )

    def present_in(self, changed: Landscape) -> Floats:
        """Each patch's chance of being occupied at the start."""
        if not self._own_start:
            return self._known(self._projector(BLOCK, REPORTED).present, changed, 0.0)
        at = locate(changed.ids, self.land.ids)
        return np.where(at >= 0, self.present[at], 0.0)

    def rates(self, changed: Landscape) -> tuple[Floats, Floats, Floats]:
        """aᵢ, bⱼ and Eᵢ of a median step, where colonisation is Cᵢ = aᵢ·Σⱼ k(dᵢⱼ)·bⱼ·pⱼ."""
        attract, emit, loss = self._projector(BLOCK, REPORTED).rates(changed)
        return attract * self.times[1], emit, loss * self.times[1]

    def affordable(self, work: float, patches: int, most: int) -> int:
        """How many runs ``work`` steps of one patch pay for: whole blocks, at least four, up to ``most``."""
        blocks = int(work / (max(patches, 1) * len(self.times) * BLOCK))
        return min(most, BLOCK * max(blocks, 4))

    def run(
        self,
        replicates: int,
        changed: Landscape | None = None,
        keep: Ints | None = None,
        *,
        stream: int = REPORTED,
        groups: Sequence[Ints] = (),
        background: bool = False,
        progress: bool | None = False,
    ) -> Outcome:
        """Runs on the landscape or a changed one, or only on its patches at ``keep``.

        Arrivals from outside are off unless asked for, since they would refill a dead landscape.
        """
        projector, land = self._projector(replicates, stream), self.land if changed is None else changed
        if keep is not None and not len(keep):
            return _nothing(replicates, len(self.times))
        initial = None
        if self._own_start:
            initial = self.present_in(land if keep is None else subset(land, keep))
        return projector.run(
            None if land is self.land and self._same_patches else land,  # it keeps the links of its own
            keep=keep,
            groups=groups,
            background=background,
            initial=initial,
            workers=self.workers,
            progress=progress,
        )


def _same_patches(one: Landscape, other: Landscape) -> bool:
    parts = (
        (land.ids, land.effective_areas, geometry_of(land), land.corridors, land.attributes)
        for land in (one, other)
    )
    return same(*parts)


def _nothing(runs: int, times: int) -> Outcome:
    counts = np.zeros((runs, times), dtype=np.int32)
    return Outcome(
        counts,
        counts[..., None][..., :0],
        np.zeros(counts.shape),
        np.zeros((times, 0)),
        np.zeros(runs, dtype=np.int64),
        None,
    )


def lost(runs: Outcome) -> Bools:
    """For each run, whether no patch is occupied at the horizon."""
    return runs.occupied[:, -1] == 0


def mean_occupied(runs: Outcome) -> Floats:
    """For each run, the number of patches occupied, averaged over the years to the horizon."""
    return runs.occupied[:, 1:].mean(axis=1)


def safety(runs: Outcome) -> Floats:
    """For each run, a score of persistence from 0 to 1 that tells choices apart even if all live or all die.

    Nine tenths of it is survival to the horizon. The rest is the mean of N/(N + 1) over the years, for N
    occupied patches: that rises with the years survived, and with the distance from extinction in bad years.
    """
    counts = runs.occupied[:, 1:]
    return 0.9 * (counts[:, -1] > 0) + 0.1 * (counts / (counts + 1)).mean(axis=1)


def block_means(values: Floats) -> Floats:
    """Runs × anything as blocks × anything. Blocks are independent, and the runs in one are not."""
    starts = np.arange(0, len(values), BLOCK)
    sizes = np.diff(starts, append=len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.add.reduceat(values, starts) / sizes


class Difference(NamedTuple):
    """After less before, in paired runs."""

    value: float
    #: The 95% interval, which holds the uncertainty of the parameters and the noise of the runs.
    low: float
    high: float
    #: Whether the mean difference is beyond the noise of the runs, at the 5% level.
    clear: bool


def _risk_ends(before: Bools, after: Bools, draw: Ints) -> tuple[float, float]:
    """A change in risk is the share of runs newly lost less the share newly saved. Each is skewed."""
    (up, down), low, high = risk_interval(np.column_stack([after & ~before, before & ~after]), draw)
    return up - down - math.hypot(up - low[0], high[1] - down), up - down + math.hypot(
        high[0] - up, down - low[1]
    )


def _mean_ends(changes: Floats, draw: Ints) -> tuple[float, float]:
    """A change that has one sign in nearly every run gets a log-normal interval, which keeps that sign."""
    mean, low, high = map(float, mean_interval(changes, draw))
    if not mean or abs(mean) < _ONE_SIGN * abs(changes).mean() or math.isinf(high):
        return low, high
    spread = math.sqrt(math.log1p(((high - low) / (2 * intervals.Z95 * mean)) ** 2))
    low, high = sorted(mean * math.exp(sign * intervals.Z95 * spread - spread**2 / 2) for sign in (-1, 1))
    return low, high


def difference(before: np.ndarray, after: np.ndarray, draw: Ints) -> Difference:
    """From one number a run. For a risk, pass whether each run was lost."""
    from scipy.special import bdtr

    changes = after.astype(np.float64) - before
    least, most = intervals.mean(changes if (draw == draw[0]).all() else block_means(changes))[2]
    clear = least > 0 or most < 0
    if before.dtype == bool:
        low, high = _risk_ends(before, after, draw)
        up, down = int((changes > 0).sum()), int((changes < 0).sum())
        sign_test = float(bdtr(min(up, down), up + down, 0.5))  # McNemar's, for when few runs differ
        clear = clear and sign_test < 0.025
    else:
        low, high = _mean_ends(changes, draw)
    if not clear and least < most:  # an interval must not show what the test does not
        low, high = min(low, 0.0), max(high, 0.0)
    return Difference(float(changes.mean()), float(low), float(high), bool(clear))
