"""The chance that random starts become coherent."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop._core import checks, intervals, memory, seeds
from metapop._core.aliases import Columns, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool, side_by_side
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop._kernels import iterate, plan
from metapop._kernels.block import Lanes
from metapop.abundance.engine import plans
from metapop.abundance.engine.plans import workload
from metapop.abundance.system import System

_BATCH = 2**18  # starts whose keys and fates are held at once
_ALONE = 4096  # with this many starts, a cell fills enough lanes by itself


@result
class CoherenceProbability(RandomResult):
    """The share of random starts that were coherent at the end.

    Attributes
    ----------
    value, stderr : float
        The share, and its standard error.
    interval : tuple of float
        Wilson's 95% interval.
    extinct, diverged : int
        The runs that ended so. They count as not coherent.
    """

    value: float
    stderr: float
    interval: tuple[float, float]
    extinct: int
    diverged: int
    samples: int
    steps: int
    tolerance: float
    model: System


def _count_fates(
    model: System,
    seed: int | Keys,
    samples: int = 10_000,
    *,
    steps: int = 10,
    tolerance: float = 0.1,
    vary: Mapping[str, Floats] | None = None,
    workers: int | None = 1,
    progress: bool | None = False,
) -> Ints:
    """How many starts end coherent, extinct and diverged: one row for each seed.

    ``vary`` gives one value of some parameters for each seed. A row does not depend on the others.
    """
    samples, steps = checks.integer("samples", samples, minimum=1), checks.integer("steps", steps)
    tolerance = checks.number("tolerance", tolerance, minimum=0)
    roots = np.array(seed, dtype=np.uint64, ndmin=1)
    cells, varied = len(roots), plans.varied(model, vary, len(roots))
    memory.require(50 * cells, f"{cells:,} cells", "ask for fewer")
    counts = np.zeros((cells, 3), dtype=np.int64)

    def batch(group: slice, first: int) -> None:
        each, size = min(_BATCH, samples - first), group.stop - group.start
        indices = np.arange(first, first + each)
        keys = seeds.keys(
            roots[group] if size == 1 else np.repeat(roots[group], each), np.tile(indices, size)
        )
        own = varied and side_by_side.Varied(
            varied.slots, np.repeat(varied.values[:, group], each if size > 1 else 1, axis=1)
        )
        fates = np.empty(size * each, dtype=np.int8)

        def work(lanes: Lanes, part: slice) -> None:
            iterate.coherence(lanes, steps, tolerance, fates[part])

        options: dict[str, Any] = {"workers": workers, "progress": None, "label": ""}
        side_by_side.run_blocks(workload(model), keys, work, steps=steps, varied=own or None, **options)
        for column, fate in enumerate((plan.COHERENT, plan.EXTINCT, plan.DIVERGED)):
            counts[group, column] += np.count_nonzero(
                fates.reshape(size, each) == fate, axis=1 if size > 1 else None
            )

    with pool.job(cells * samples * steps, "coherence", progress, gathers=True):
        for group in pool.spans(cells, 1 if samples >= _ALONE else 4 * _ALONE // samples):
            for first in range(0, samples, _BATCH):
                batch(group, first)
    return counts


def batched_coherence_probability(
    model: System,
    seeds: Keys,
    vary: Mapping[str, Floats],
    samples: int = 10_000,
    **options: Any,  # noqa: ANN401
) -> Columns:
    """The scalar fields of `coherence_probability` for many cells of a sweep, run side by side."""
    coherent, extinct, diverged = _count_fates(model, seeds, samples, vary=vary, **options).T
    value, stderr, (low, high) = intervals.proportion(coherent, int(samples))
    shares = {"value": value, "stderr": stderr, "interval_low": low, "interval_high": high}
    return shares | {"extinct": extinct, "diverged": diverged}


def coherence_probability(
    model: System,
    samples: int = 10_000,
    *,
    steps: int = 10,
    tolerance: float = 0.1,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> CoherenceProbability:
    """The share of random starts with max − min ≤ tolerance × mean over the patches, after ``steps``.

    The defaults are those of Earn, Levin & Rohani (2000, Fig. 2). Every species must pass the test, and
    an empty system is extinct, not coherent. Over thousands of steps, rounding can make patches exactly
    equal where coherence is weakly unstable; `coherence` gives the verdict for the long run.

    Parameters
    ----------
    samples : int
        The number of starts, each patch drawn uniformly from the map's domain.
    steps : int
        Generations before the test.
    tolerance : float
        The largest range of densities that counts as coherent, as a share of their mean.
    rng, workers, progress : optional
        As for `simulate`.

    Returns
    -------
    CoherenceProbability

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(10, 0.5))
    >>> round(model.coherence_probability(rng=1).value, 1)
    1.0
    """
    seed = seeds.resolve(rng)
    counts = _count_fates(
        model, seed, samples, steps=steps, tolerance=tolerance, workers=workers, progress=progress
    )
    coherent, extinct, diverged = counts[0].tolist()
    value, stderr, interval = intervals.proportion(coherent, int(samples))
    return CoherenceProbability(
        value=value,
        stderr=stderr,
        interval=interval,
        extinct=extinct,
        diverged=diverged,
        samples=int(samples),
        steps=int(steps),
        tolerance=float(tolerance),
        model=model,
        seed=seed,
    )
