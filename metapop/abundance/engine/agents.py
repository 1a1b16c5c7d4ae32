"""Choosing how individuals are drawn, and building the tables for it.

Every route is exact, and the choice between them depends on the model alone.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metapop._core import checks, memory
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.value import remembered
from metapop._kernels import agents, block, plan, tables
from metapop.abundance.system import System
from metapop.dispersal.links import Links
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import links_of
from metapop.local import packing
from metapop.local.base import LocalMap
from metapop.local.interface import Parameter, Setting, seasons_of, traits
from metapop.local.noise import Environmental
from metapop.local.stages.model import Stages, projection_of

_MOST_ROWS = 2048
_MOST_COLUMNS = 4096  # an entry of an alias table has 12 bits for a column
_MOST_ENTRIES = 2**19  # past the caches, a look-up is no quicker than the sampler
_LARGEST_MEAN = 1e4  # of a row; filling it takes time in proportion to its spread
_LARGEST_COUNT = 2**30  # stands for any count that is far too large for a table
_LOG_TAIL = 46.1  # a chance below exp(−46.1) = 1e-20 is left out of a table
_HEADROOM, _SPARE_ROWS = 1.25, 32  # immigrants can lift a count above what growth gives
# Emigrants are split link by link if a source has few links, or a moderate number and a crowd on each.
_FEW_LINKS, _MOST_LINKS, _CROWD = 4, 32, 4
_STAGE_ROWS, _MOST_STAGE_TABLES = 256, 32  # a life cycle has many tables, which share the cache
_MOST_CHOICES = 512  # columns in the alias table of one source's links
_LINK_BYTES, _SOURCE_BYTES = 12, 8 * _MOST_CHOICES + 104


class _Sources(NamedTuple):
    """Each source's targets, and their shares of its emigrants."""

    indptr: Ints
    targets: NDArray[np.int32]
    shares: Floats


def _reach(trials: Floats, chance: Floats) -> int:
    """A count that no draw exceeds, but with a negligible chance, by Bernstein's inequality."""
    trials = np.ceil(trials)
    # 15.4 is a third of _LOG_TAIL, and 237 its square. They set the tables' widths, and so the draws.
    bound = trials * chance + 15.4 + np.sqrt(237 + 2 * _LOG_TAIL * trials * chance * (1 - chance))
    return int(min(np.minimum(bound, trials).max(), _LARGEST_COUNT))


def _table(trials: Floats, chance: Floats, cap: float = math.inf) -> Floats | None:
    last = int(min(_reach(trials, chance), cap))
    width = 1 << last.bit_length()
    if (
        width > _MOST_COLUMNS
        or width * len(trials) > _MOST_ENTRIES
        or (trials * chance).max() > _LARGEST_MEAN
    ):
        return None
    table = np.empty((len(trials), width))
    tables.alias(trials, chance, last, table)
    return checks.frozen(table)


@functools.lru_cache(maxsize=48)
def _thinning(rows: int, chance: float) -> Floats | None:
    """Row n draws Binomial(n, chance)."""
    return (
        _table(np.arange(rows, dtype=np.float64), np.full(rows, chance)) if 0 < rows <= _MOST_ROWS else None
    )


def offspring_law(season: LocalMap, values: list[Parameter], counts: Floats) -> tuple[Floats, Floats]:
    """The binomial trials and chance of each count's offspring, from the kernel that draws them."""
    made = packing.pack(season, len(counts), values, plan.AGENTS, 0.0)
    trials, chance = np.empty(len(counts)), np.empty(len(counts))
    agents.law(block.Lanes(made, 1, packing.NO_KEY, None, None, pool.tick), counts, trials, chance)
    return trials, chance


def _offspring(system: System, values: list[Parameter], typical: float) -> tuple[Floats | None, int]:
    """A table of the next count by the present one, and the largest count that is likely after growth."""
    local = system.local
    likely = int(min(4 * typical + 64, _LARGEST_COUNT))  # a generous guess: larger counts go to the sampler
    alike = (
        traits(local).patches is None and isinstance(system._unit, float) and not system._noise(Environmental)
    )
    if not (traits(local).scalar and alike and typical < _MOST_ROWS):
        return None, likely
    plain = [value if isinstance(value, float) else 0.0 for value in values]
    trials, chance = offspring_law(local, list(plain), np.arange(_MOST_ROWS, dtype=np.float64))
    cap = math.ceil(system._unit) if traits(local).codes[0] == plan.LOGISTIC else math.inf
    most = int(min(_reach(trials, chance), cap))
    rows = int(_HEADROOM * max(most, typical)) + _SPARE_ROWS
    return _table(trials[:rows], chance[:rows], cap) if rows <= _MOST_ROWS else None, most


def _sources(links: Links) -> _Sources:
    indptr, indices, weights = links.csr()
    memory.require(
        _LINK_BYTES * len(weights) + _SOURCE_BYTES * len(links),
        "the table of individuals' moves",
        "use fewer links",
    )
    return _Sources(*tables.by_source(indptr, indices, weights, links.leave))


@remembered
def _rounds(links: Links) -> tuple[Floats, Floats, NDArray[np.int32]]:
    """Splitting emigrants link by link: the share leaving at rate 1, then the rounds' chances and targets."""
    n, (indptr, targets, shares) = len(links), _sources(links)
    degrees = np.diff(indptr)
    most = max(1, int(degrees.max()))
    sources = np.repeat(np.arange(n), degrees)
    turns = np.arange(len(targets)) - indptr[sources]
    where = np.tile(np.arange(n, dtype=np.int32), (most, 1))
    where[turns, sources] = targets
    sent = shares * links.leave[sources]
    if len(sent) and sent.max() - sent.min() <= 1e-15 * sent.max():
        # All links are alike. A patch that lacks some keeps those who drew them, so all share their tables.
        chances = np.repeat(1 / np.arange(most, 0, -1.0), n).reshape(most, n)
        return np.full(n, links.leave.max()), chances, where
    split = np.zeros((most, n))
    split[turns, sources] = shares
    left = np.cumsum(split[::-1], axis=0)[::-1]
    return links.leave, np.divide(split, left, out=np.zeros_like(split), where=left > 0), where


@remembered
def _picks(links: Links) -> tuple[np.ndarray | None, ...]:
    """Letting each emigrant pick a link: targets, their places, cumulative shares and alias tables."""
    if links.indptr is None:
        return None, None, None, None
    indptr, targets, shares = _sources(links)
    choices = np.empty((len(links), min(_MOST_CHOICES, 2 << (len(targets) // len(links)).bit_length())))
    tables.accumulate(indptr, shares, choices)
    return targets, indptr, shares, choices


@remembered
def _most_targets(links: Links) -> int:
    """The largest number of patches that one patch sends to."""
    return len(links) - 1 if links.indices is None else int(np.bincount(links.indices, minlength=1).max())


def _route(made: plan.Plan, species: int, matrix: DispersalMatrix, typical: float, rows: int) -> bool:
    """Set how one species moves. Returns whether it reads a large stored matrix."""
    links = links_of(matrix)
    degree = _most_targets(links)
    in_rounds = degree <= _FEW_LINKS or (degree <= _MOST_LINKS and matrix.rate * typical > _CROWD * degree)
    rest: tuple[np.ndarray | None, ...]
    if in_rounds:
        leave, splits, targets = _rounds(links)
        chances, rest = np.vstack([matrix.rate * leave, splits]), (targets.reshape(-1), None, None, None)
    else:
        chances, rest = matrix.rate * links.leave[None], _picks(links)
    chances = np.minimum(chances, 1.0)
    found: list[Floats | None] = [None] * len(chances)
    for turn in range(max(1, len(chances) - 1)):  # the last link takes whoever is left
        if (chances[turn] == chances[turn, 0]).all():
            found[turn] = _thinning(rows, float(chances[turn, 0]))
        if turn == 0 and found[0] is not None:
            rows = min(rows, found[0].shape[1])
    made.set_routes(species, chances.reshape(-1), found, *rest)
    return not in_rounds and links.indptr is not None


def _set_life(made: plan.Plan, phase: int, life: Stages, setting: Setting, steady: bool, rows: int) -> None:
    """The transitions of a stage matrix, with a table for each chance that is the same everywhere and always.

    ``steady`` says that no noise changes survival.
    """
    projection = projection_of(life, setting)
    (form, rates), starts = projection, projection.starts
    found: list[Floats | None] = []
    for link, (_, source) in enumerate(form.transitions):
        is_survival = link == starts[source + 1] - 1
        chances = rates[len(form.transitions) + source if is_survival else link]
        fixed = not is_survival or (steady and life.density in (None, "ceiling"))
        usable = fixed and (chances == chances[0]).all() and len(form.transitions) <= _MOST_STAGE_TABLES
        found.append(_thinning(rows, float(chances[0])) if usable else None)
    targets = np.array([to for to, _ in form.transitions], dtype=np.int32)
    born = np.isin(np.arange(form.stages), [to for to, _ in form.births]).astype(np.int32)
    made.set_life(phase, starts.astype(np.int32), targets, found, born, life.density == "ceiling")


def set_samplers(made: plan.Plan, system: System, values: list[Parameter], setting: Setting) -> bool:
    """Give a plan its tables and routes. Returns whether it reads a large stored matrix."""
    typical = max(float(np.max(high * system._unit)) for _, high in traits(system.local).limits)
    table, most = _offspring(system, values, typical)
    made.set_offspring(table)
    steady = not setting.survival_sd and not system._noise(Environmental)
    for phase, season in enumerate(seasons_of(system.local)):
        if isinstance(season, Stages):
            _set_life(made, phase, season, setting, steady, _STAGE_ROWS)
    stored = [_route(made, s, matrix, typical, most + 1) for s, matrix in enumerate(system._matrices)]
    return any(stored)
