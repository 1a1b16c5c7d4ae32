"""Coexisting attractors, and the starts that lead to each."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, exact, intervals, memory, seeds
from metapop._core.aliases import PatchIds, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop.abundance.engine import stepping
from metapop.abundance.orbits import settling, skeleton
from metapop.abundance.orbits.attractor import Attractor
from metapop.abundance.orbits.catalogue import UNKNOWN, Catalogue
from metapop.abundance.system import System

_EXAMINED = 16  # unrecognised orbits that are examined closely at a time
_MOST_EXAMINED = 512


@result
class Basins(RandomResult):
    """The attractors that many starts lead to, the largest basin first.

    Attributes
    ----------
    attractors : tuple of Attractor
        Extinction and divergence count as one each.
    labels : ndarray
        The index in ``attractors`` for each start, or −1 if it is unresolved. For a grid,
        ``labels[j, i]`` belongs to (``x[i]``, ``y[j]``), as ``pcolormesh(x, y, labels)`` expects.
    x, y : ndarray or None
        The grid's densities on its two axes; None for random starts.
    starts : ndarray or None
        The random starts, (start, patch[, species]); None for a grid.
    patches, species : tuple
        The patch ID and species on each axis.
    fractions, stderrs : ndarray
        Each attractor's share of all starts, and its binomial standard error. The error is exact for
        random starts. A grid does as well where basins are finely mixed, and better elsewhere.
    intervals : ndarray
        (attractor, 2): Wilson's 95% intervals.
    unresolved : int
        How many starts reached no attractor; ``reason`` says why.
    """

    attractors: tuple[Attractor, ...]
    labels: Ints
    x: Floats | None
    y: Floats | None
    starts: Floats | None
    patches: tuple[Any, ...]
    species: tuple[int, ...]
    fractions: Floats
    stderrs: Floats
    intervals: Floats
    unresolved: int
    reason: str
    steps: int
    max_steps: int
    model: System

    def to_dict(self) -> dict[str, Any]:
        """One row an attractor."""
        names = ("kind", "period", "phase", "largest_exponent")
        table: dict[str, Any] = {name: [getattr(found, name) for found in self.attractors] for name in names}
        table |= {"fraction": self.fractions, "stderr": self.stderrs}
        low, high = self.intervals.T
        return (
            {"label": np.arange(len(self.attractors))} | table | {"interval_low": low, "interval_high": high}
        )


def _per_axis(name: str, given: int | Sequence[int], **limits: int) -> tuple[int, int]:
    """One whole number for both axes, or one for each."""
    listed = list(given[:3]) if checks.is_row(given) else [given] * 2  # type: ignore[index]
    if len(listed) != 2:
        raise ValueError(f"{name} must be one number, or one for each axis, got {checks.brief(given)}")
    return checks.integer(name, listed[0], **limits), checks.integer(name, listed[1], **limits)


def _grid(
    model: System,
    axes: list[tuple[int, int]],
    resolution: int | Sequence[int],
    extent: ArrayLike | None,
    initial: ArrayLike | None,
) -> tuple[Floats, Floats, Floats]:
    """The centres of the cells on each axis, and all the starts."""
    if axes[0] == axes[1]:
        raise ValueError(
            "a grid needs two different patches or species for its axes: choose others, or use samples="
        )
    counts, domain = _per_axis("resolution", resolution, minimum=1), skeleton.domain(model)
    if extent is None:
        extent = [domain[:, patch, species] for patch, species in axes]
    extent = checks.array("extent", extent, ndim=(1, 2), minimum=0, maximum=1e100)
    if extent.shape not in ((2,), (2, 2)) or (extent[..., 0] >= extent[..., 1]).any():
        raise ValueError(
            f"extent must be (low, high) with low < high, or one such pair an axis, got {extent.tolist()}"
        )
    size = 24 * counts[0] * counts[1] * (1 + domain[0].size)
    memory.require(size, f"a grid of {counts[0]:,} × {counts[1]:,} starts", "lower resolution=")
    x, y = (
        low + (high - low) * ((np.arange(count) + 0.5) / count)
        for count, (low, high) in zip(counts, np.broadcast_to(extent, (2, 2)), strict=True)
    )
    states = np.empty((len(y), len(x), *domain[0].shape))
    if domain[0].size > 2 or initial is not None:
        states[:] = domain.mean(axis=0) if initial is None else stepping.starts(model, initial, 1)[0]
    states[:, :, *axes[0]], states[:, :, *axes[1]] = x, y[:, None]
    return x, y, states.reshape(-1, *domain[0].shape)


class _Labelling:
    """Takes all starts on together, and examines a few of those that are on no known attractor."""

    def __init__(self, known: Catalogue, states: Floats, most: int, workers: int | None) -> None:
        self.known, self.states, self.most, self.workers = known, states, most, workers
        self.labels, self.waiting = np.full(len(states), UNKNOWN), np.arange(len(states))
        self.examined = 0

    def recognise(self) -> None:
        parts = pool.spans(len(self.states), max(1, 2**14 // self.known.size))
        found = pool.run(lambda part: self.known.recognise(self.states[part]), parts, workers=self.workers)
        self.assign(np.concatenate(found))

    def assign(self, labels: Ints) -> None:
        self.labels[self.waiting] = labels
        left = np.flatnonzero(labels == UNKNOWN)
        self.states, self.waiting = self.states[left], self.waiting[left]

    def examine(self) -> bool:
        """Settle a few of the waiting orbits, and say whether any found a new attractor."""
        known, count = self.known, len(self.waiting)
        keys = seeds.keys(known.seed, self.examined + np.arange(_EXAMINED))
        drawn = np.unique((exact.uniform(keys, 1) * count).astype(int))
        chosen = np.arange(count) if count <= _EXAMINED else drawn
        self.examined += _EXAMINED
        orbits = settling.Orbits(known.plain, keys[: len(chosen)], self.states[chosen], {})
        before, labels = len(known.attractors), np.full(count, UNKNOWN)
        # The long test against chaotic transients is kept for what looks new.
        quick = settling.settle(orbits, known.how._replace(confirm=0))
        for index, place in enumerate(chosen):
            if len(known.attractors) >= self.most:
                break
            found, at = quick, index
            if quick["kind"][index] in ("chaotic", "quasiperiodic"):
                labels[place] = known.recognise(quick["states"][[index]])[0]
                if labels[place] != UNKNOWN:
                    continue
                if quick["kind"][index] == "chaotic":
                    found, at = settling.settle(orbits.take([index]), known.how), 0
            if not found["unsettled"][at] or found["kind"][at] in ("chaotic", "quasiperiodic"):
                labels[place] = known.add(found, at)
        self.labels[self.waiting[chosen]] = labels[chosen]
        if count <= _EXAMINED:
            self.assign(labels)
        return len(known.attractors) > before

    def run(self, steps: int, max_steps: int, progress: bool | None) -> None:
        done, plain, keys = 0, self.known.plain, np.zeros(len(self.states), dtype=np.uint64)
        # A different nudge for each patch, so that no start stays on the diagonal or another unstable set.
        nudge = 1 - 1e-13 * exact.uniform(seeds.keys(0, np.arange(self.known.size)))
        while len(self.waiting) and done < max_steps:
            stepping.advance(
                plain,
                keys[self.waiting],
                self.states,
                steps,
                workers=self.workers,
                progress=progress,
                label="basins",
            )
            done += steps
            steps = skeleton.whole_years(plain, min(done, max_steps - done))
            new = True
            while new and len(self.waiting):
                if self.known.attractors:
                    self.recognise()
                room = len(self.known.attractors) < self.most and self.examined < _MOST_EXAMINED
                new = room and len(self.waiting) > 0 and self.examine()
            self.states *= nudge.reshape(self.states.shape[1:])


def basins(
    model: System,
    resolution: int | Sequence[int] = 200,
    *,
    patches: PatchIds | None = None,
    species: int | Sequence[int] | None = None,
    extent: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    samples: int | None = None,
    steps: int = 1_000,
    max_steps: int = 100_000,
    max_attractors: int = 64,
    confirm: int = 1_000_000,
    max_period: int = 128,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Basins:
    """Find the coexisting attractors, and which of them each start on a grid reaches (Kendall & Fox 1998).

    Every start is run for ``steps``. It belongs to a cycle if it is then within 1e-5 of it, and to any
    other attractor if 14 of its next 16 states lie in cells that this one visits. A few of the rest are
    examined as by `attractor`, and the others run on. Noise is left out, and states are densities.

    Parameters
    ----------
    resolution : int or (int, int)
        The cells along each axis. Starts lie at their centres.
    patches : pair of IDs, optional
        The patch on each axis; by default the first two.
    species : int or (int, int), optional
        The species on each axis; by default the first, or the first two if both axes have one patch.
    extent : (low, high), or one such pair an axis, optional
        The densities covered; by default the map's domain.
    initial : array_like, optional
        The densities of all other patches and species; by default the middle of the domain.
    samples : int, optional
        In place of a grid, draw this many starts, with every patch taken at random from the domain.
    steps, max_steps : int
        The steps before a start is first looked at, and before it is left as unresolved.
    max_attractors : int
        The most attractors to tell apart.
    confirm, max_period : int
        As for `attractor`.
    rng, workers, progress : optional
        As for `simulate`. On a grid, the seed only picks the starts that are examined.

    Returns
    -------
    Basins

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.5), mp.DispersalMatrix.ring(2, 0.1))
    >>> sorted(found.period for found in model.basins(20, rng=1).attractors)
    [2, 4]
    """
    plain, seed = model._without(), seeds.resolve(rng)
    how = settling.options(model, confirm=confirm, max_period=max_period, patches=patches)
    steps = skeleton.whole_years(model, checks.integer("steps", steps, minimum=1))
    max_steps = max(steps, checks.integer("max_steps", max_steps, minimum=1))
    most = checks.integer("max_attractors", max_attractors, minimum=1, maximum=_MOST_EXAMINED)
    if species is None:
        species = (0, int(how.pair[0] == how.pair[1] and model.local.species > 1))
    species = _per_axis("species", species, maximum=model.local.species - 1)
    x = y = starts = None
    if samples is None:
        x, y, states = _grid(plain, list(zip(how.pair, species, strict=True)), resolution, extent, initial)
    elif extent is not None or initial is not None:
        raise TypeError("extent and initial describe a grid, so they cannot be given with samples")
    else:
        indices = seeds.replicate_indices(checks.integer("samples", samples, minimum=1), "samples")
        states = skeleton.random_starts(plain, seed, indices)
        starts = states.reshape(-1, *model._shape).copy()
    known = Catalogue(model, how, seed)
    work = _Labelling(known, states, most, workers)
    work.run(steps, max_steps, progress)

    counts = np.bincount(work.labels + 1, minlength=len(known.attractors) + 1)
    order = [i for i in np.argsort(-counts[1:], kind="stable").tolist() if counts[i + 1]]
    renumbered = np.full(len(counts), UNKNOWN)
    renumbered[np.array(order, dtype=int)] = np.arange(len(order))
    fractions, stderrs, interval = intervals.proportion(counts[1:][order], len(work.labels))
    attractors = tuple(known.attractors[i] for i in order)
    trouble = []
    if counts[0]:
        way_out = "max_attractors=" if len(known.attractors) >= most else "max_steps= or max_period="
        trouble.append(
            f"{counts[0]:,} of {len(work.labels):,} starts reached no known attractor: raise {way_out}."
        )
    if unsettled := [i for i, found in enumerate(attractors) if not found.settled]:
        trouble.append(f"The attractors labelled {unsettled} had not settled, and may be long transients.")
    if trouble:
        warnings.warn(" ".join(trouble), stacklevel=2)
    return Basins(
        attractors=attractors,
        labels=renumbered[work.labels].reshape(-1 if x is None or y is None else (len(y), len(x))),
        x=x,
        y=y,
        starts=starts,
        patches=tuple(model._matrices[0].ids[list(how.pair)].tolist()),
        species=species,
        fractions=fractions,
        stderrs=stderrs,
        intervals=np.transpose(interval),
        unresolved=int(counts[0]),
        reason=skeleton.explained(model, *trouble),
        steps=steps,
        max_steps=max_steps,
        model=model,
        seed=seed,
    )
