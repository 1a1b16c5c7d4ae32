"""Running a viability analysis."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, memory, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import side_by_side
from metapop._core.seeds import Keys
from metapop._core.wording import counted as count_of
from metapop._core.wording import option
from metapop._kernels import plan
from metapop._kernels import viability as kernel
from metapop._kernels.block import Lanes
from metapop.abundance.engine import stepping
from metapop.abundance.engine.plans import workload
from metapop.abundance.system import System, is_random
from metapop.abundance.viability import schedule
from metapop.abundance.viability.actions import MOST_YEARS, Action
from metapop.abundance.viability.result import Viability, first_years, risk_interval
from metapop.local.interface import species_names, traits
from metapop.local.stages.life_cycle import StageNames, stage_mask

# A stage of a patch is held at these, so that a run that grows without bound cannot overflow.
_MOST_INDIVIDUALS, _MOST_DENSITY = 1e12, 1e150


class _Runs(NamedTuple):
    totals: Floats  # replicate × year
    occupied: Ints  # year × patch
    final: Floats  # replicate × patch
    handled: Floats  # replicate × action
    capped: np.ndarray


def _starts(model: System, initial: ArrayLike, replicates: int) -> Floats:
    """One start, or one for each replicate."""
    given = checks.array("initial", initial)
    if model.local.species == 1 and given.shape == (len(model), 1):  # patch × stage, with one stage
        given = given[:, 0]
    several = given.ndim > len(model._shape) and len(given) > 1
    return stepping.starts(model, given, replicates if several else None)


def _one_run_serves(model: System, starts: Floats | None) -> bool:
    return starts is not None and len(starts) == 1 and not is_random(model)


def _run(
    model: System,
    keys: Keys,
    starts: Floats | None,
    horizon: int,
    counted: np.ndarray,
    actions: Sequence[Action],
    workers: int | None,
    progress: bool | None,
) -> _Runs:
    count, n = len(keys), len(model)
    memory.require(
        8 * count * (3 * horizon + n + len(actions)) + 32 * horizon * (n + len(actions)),
        f"the record of {count:,} runs of {horizon:,} years",
        f"lower {option('replicates')} or {option('horizon')}",
    )
    model, management = schedule.management(model, actions, horizon)
    individuals, lock = model._rule != plan.DENSITIES, threading.Lock()
    weights = np.ones(n) * (1.0 if individuals else model._by_size(1.0))
    census = weights, counted.astype(np.float64), _MOST_INDIVIDUALS if individuals else _MOST_DENSITY
    runs = _Runs(
        np.empty((count, horizon + 1)),
        np.zeros((horizon + 1, n), dtype=np.int64),
        np.empty((count, n)),
        np.zeros((count, len(actions))),
        np.zeros(count, dtype=np.uint8),
    )

    def work(lanes: Lanes, part: slice) -> None:
        own = starts if starts is None or len(starts) == 1 else starts[part]
        occupied = np.zeros_like(runs.occupied)
        outputs = runs.totals[part], occupied, runs.final[part], runs.handled[part], runs.capped[part]
        kernel.project(lanes, management, own, *census, *outputs)
        with lock:
            runs.occupied[:] += occupied

    side_by_side.run_blocks(
        workload(model), keys, work, steps=horizon, workers=workers, progress=progress, label="viability"
    )
    return runs


def _warnings(
    model: System,
    runs: _Runs,
    threshold: float,
    actions: Sequence[Action],
    starts: Floats | None,
    counted: np.ndarray,
) -> Iterator[str]:
    if starts is None:
        yield f"Without {option('initial')}, each run starts at random in the map's domain."
    elif _one_run_serves(model, starts):
        yield "The model has no noise, so one run stands for all, and the risk is 0 or 1."
    if model._rule == plan.DENSITIES and threshold == 0:
        yield (
            "Without whole individuals, a decline need never reach 0: "
            f"give a threshold with {option('quasi_extinction')}."
        )
    if (runs.totals[:, 0] <= threshold).any():
        yield (
            "The start is already at or below the threshold, and counts. A founding release "
            "belongs in year 0."
        )
    if traits(model.local).ends_with_any and counted.sum() > 1:
        yield f"The total adds up different species; for the risk of one, name it with {option('counted')}."
    if capped := int(runs.capped.sum()):
        yield (
            f"{count_of(capped, 'run')} grew without bound and had to be held at a limit, "
            "so the largest totals are too low."
        )
    for action in actions:
        if action.years is not None and min(action.years) >= runs.totals.shape[1]:
            yield f"{action!r} has no effect, as its years are past the horizon. Years count from the start."


def viability(
    model: System,
    horizon: int = 100,
    *,
    initial: ArrayLike | None = None,
    quasi_extinction: float = 0,
    counted: StageNames | None = None,
    actions: Action | Sequence[Action] = (),
    replicates: Replicates = 1_000,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Viability:
    """The risk that the total abundance falls to a threshold within the horizon, under some management.

    A year is one step of the model, then the actions, then the census. Only each run's yearly total is
    kept. Abundances are numbers: without individuals, a patch's density times its size over the mean size.

    Parameters
    ----------
    horizon : int
        Years.
    initial : array_like, optional
        Abundances, ([replicate,] patch[, stage]), or one row of stages for all patches. By default random.
    quasi_extinction : float
        A run counts once its total is at or below this.
    counted : name, position or list of them, optional
        The stages or species in the total; by default all.
    actions : sequence, optional
        Any of `Harvest`, `Release`, `Translocation` and `HabitatChange`.
    replicates, rng, workers, progress : optional
        As for `simulate`. Give two plans the same ``rng`` to ``compare`` them.

    Returns
    -------
    Viability

    References
    ----------
    McCarthy & Thompson (2001). Expected minimum population size as a measure of threat.
    Animal Conservation 4, 351–355.

    Examples
    --------
    >>> life = mp.Stages([[0, 0.8], [0.3, 0.7]], names=["young", "adult"])
    >>> model = mp.Metapopulation(life, mp.DispersalMatrix.ring(3, 0.1), [mp.Demographic(1)])
    >>> alone = model.viability(50, initial=[5, 10], quasi_extinction=5, rng=1)
    >>> helped = model.viability(50, initial=[5, 10], quasi_extinction=5, actions=[mp.Release(0, 2)], rng=1)
    >>> helped.compare(alone).verdict
    'lower'
    """
    horizon, seed = checks.integer("horizon", horizon, minimum=1, maximum=MOST_YEARS), seeds.resolve(rng)
    threshold = checks.number("quasi_extinction", quasi_extinction, minimum=0)
    names, actions = species_names(model.local), schedule.checked_actions(actions)
    mask, indices = stage_mask("counted", counted, names), seeds.replicate_indices(replicates)
    starts = None if initial is None else _starts(model, initial, len(indices))
    exact = _one_run_serves(model, starts)
    indices = indices[:1] if exact else indices
    runs = _run(model, seeds.keys(seed, indices), starts, horizon, mask, actions, workers, progress)
    times = first_years(runs.totals, threshold)
    fallen, half = np.sort(times[times >= 0]), (len(times) + 1) // 2
    value, (low, high) = risk_interval(len(fallen), len(times), exact)
    minimum, _, (least, most) = intervals.mean(runs.totals.min(axis=1))
    return Viability(
        value=float(value),
        interval=(float(low), float(high)),
        expected_minimum=minimum,
        expected_minimum_interval=(minimum, minimum) if exact else (max(least, 0.0), most),
        median_time=int(fallen[half - 1]) if len(fallen) >= half else None,
        quasi_extinction=threshold,
        horizon=horizon,
        counted=tuple(name for name, chosen in zip(names, mask, strict=True) if chosen),
        totals=runs.totals,
        occupancy=runs.occupied / len(indices),
        final_abundance=runs.final.mean(axis=0),
        actions=actions,
        handled=runs.handled.mean(axis=0),
        replicates=indices,
        exact=exact,
        warnings=tuple(_warnings(model, runs, threshold, actions, starts, mask)),
        model=model,
        seed=seed,
    )
