"""A stage matrix as the kernels run it: the graph of its equations, and the slots that hold its rates.

Densities get the next state. Individuals get the mean births into each stage and each stage's chance of
survival, from which the kernels draw. The rates are inputs, as a set of years rewrites them at every step.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from metapop._core import exact
from metapop._core.checks import Floats, Ints
from metapop._kernels import plan
from metapop._kernels.plan import ADD, DIVIDE, MULTIPLY
from metapop.local.equations.graph import INPUT, STATE, Graph
from metapop.local.equations.program import Compiled

_MOST_NODES = 400_000  # enough for the Jacobian of a full matrix of the most stages
_NORMAL = np.arange(-340, 341) / 40  # where a normal variate is sampled, to average over it

#: The (destination, source) of some entries of a matrix.
Entries = tuple[tuple[int, int], ...]


class Form(NamedTuple):
    """All that decides the programs. Without the split, every entry counts among ``births``."""

    stages: int
    transitions: Entries
    births: Entries
    density: str | None
    individuals: bool
    births_vary: bool
    survival_varies: bool


class Projection(NamedTuple):
    """``rates`` is slot × matrix: each transition's share of the survivors, survival, then births."""

    form: Form
    rates: Floats

    @property
    def starts(self) -> Ints:
        """Where each stage's transitions begin."""
        return np.searchsorted(
            [source for _, source in self.form.transitions], np.arange(self.form.stages + 1)
        )


def _entries(matrices: Floats) -> Entries:
    """Those that are not 0 in every matrix, by source."""
    return tuple((to, source) for source, to in np.argwhere(matrices.any(axis=0).T).tolist())


def _odds_of_death(survival: Floats, sd: float) -> Floats:
    """The odds q at which 1/(1 + q·exp(−sd·z)), for a standard normal z, has ``survival`` as its mean."""
    wanted, back = np.unique(survival, return_inverse=True)
    weights, factors = exact.exp(-0.5 * _NORMAL**2), exact.exp(-sd * _NORMAL)
    weights /= np.cumsum(weights)[-1]
    with np.errstate(divide="ignore"):
        odds = (1 - wanted) / wanted
    open_ended = np.flatnonzero((wanted > 0) & (wanted < 1))
    for _ in range(100):
        # Newton's method on the logit of the mean, which is nearly linear in log q.
        alive = 1 / (1 + factors[:, None] * odds[open_ended])
        dead = alive * factors[:, None] * odds[open_ended]
        mean, lost, slope = (np.cumsum(weights[:, None] * x, axis=0)[-1] for x in (alive, dead, alive * dead))
        error = exact.log(mean * (1 - wanted[open_ended]) / (lost * wanted[open_ended]))
        odds[open_ended] *= exact.exp(error * mean * lost / slope)
        if not len(open_ended := open_ended[abs(error) > 1e-12]):
            break
    return odds[back].reshape(survival.shape)


def project(
    births: Floats, survival: Floats | None, density: str | None, individuals: bool, survival_sd: float | None
) -> Projection:
    """``births`` and ``survival`` are stacks of F and U; or of A, and None."""
    stages, fertile = births.shape[1], _entries(births)
    transitions = () if survival is None else _entries(survival)
    rows = []
    if survival is not None:
        from_here_on = np.cumsum(survival[:, ::-1], axis=1)[:, ::-1]
        for to, source in transitions:  # individuals are dealt out in turn, each time from those left
            among = from_here_on[:, to if individuals else 0, source]
            rows.append(np.minimum(survival[:, to, source] / np.where(among > 0, among, 1), 1))
        totals = np.minimum(from_here_on[:, 0].T, 1)
        rows += list(_odds_of_death(totals, survival_sd) if survival_sd else totals)
    rows += [births[:, to, source] for to, source in fertile]
    form = Form(
        stages, transitions, fertile, density, individuals, survival_sd is not None, bool(survival_sd)
    )
    return Projection(form, np.array(rows or [np.zeros(len(births))]))


@functools.lru_cache(maxsize=32)
def compiled(form: Form, rates: int) -> Compiled:
    """The slots are the kernels' own first ones, the rates, and last the strength of crowding."""
    graph = Graph(_MOST_NODES)
    make, one = graph.make, graph.one
    slot = [graph.leaf(INPUT, at) for at in range(plan.RATES + rates + 1)]
    x = [graph.leaf(STATE, at) for at in range(form.stages)]
    shares, chances = slot[plan.RATES :], slot[plan.RATES + len(form.transitions) :][: form.stages]
    fecundities = slot[-1 - len(form.births) : -1]

    def by_destination(entries: Entries, weights: list[int], sources: list[int]) -> list[int]:
        terms: list[list[int]] = [[] for _ in x]
        for (to, source), weight in zip(entries, weights, strict=False):
            terms[to].append(make(MULTIPLY, weight, sources[source]))
        return [graph.combine(ADD, own) for own in terms]

    def scaled(nodes: list[int], factor: int) -> list[int]:
        return [node if node == graph.zero else make(MULTIPLY, node, factor) for node in nodes]

    crowding, pressure = one, make(MULTIPLY, slot[-1], graph.combine(ADD, x))
    if form.density == "beverton-holt":
        crowding = make(DIVIDE, one, make(ADD, one, pressure))
    elif form.density == "ricker":
        crowding = make(plan.EXP, pressure)
    born = by_destination(form.births, fecundities, x)
    if form.births_vary:
        born = scaled(born, slot[plan.BIRTH_FACTOR])
    if form.survival_varies:
        chances = [
            make(DIVIDE, one, make(ADD, one, make(MULTIPLY, q, slot[plan.ODDS_FACTOR]))) for q in chances
        ]
    if form.individuals:
        return Compiled(graph, scaled(born + chances, crowding), len(x), len(slot), differentiate=False)
    survivors = [make(MULTIPLY, chance, count) for chance, count in zip(chances, x, strict=False)]
    grown = by_destination(form.transitions, shares, survivors)
    sums = [
        graph.combine(ADD, [n for n in pair if n != graph.zero]) for pair in zip(born, grown, strict=True)
    ]
    if form.density == "ceiling":
        crowding = make(
            DIVIDE, slot[plan.CAPACITY], make(plan.MAX, graph.combine(ADD, sums), slot[plan.CAPACITY])
        )
    return Compiled(graph, scaled(sums, crowding), len(x), len(slot))
