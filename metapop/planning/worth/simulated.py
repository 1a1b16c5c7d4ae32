"""Persistence and occupancy as objectives: paired runs give the values, and `sensitivity` the screen.

Work is counted in steps of one patch in one run, never in seconds, so that a seed repeats a result.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._core.value import cached
from metapop.occupancy.projection.engine import Outcome
from metapop.planning.futures import RACE, SEARCH, Futures, mean_occupied, safety
from metapop.planning.subject import Subject
from metapop.planning.worth.protocol import Candidates, Choice, Sites
from metapop.planning.worth.sensitivity import Links, Sensitivity

MEASURES = {"persistence": safety, "occupancy": mean_occupied}
_EVALUATION_WORK, _SEARCH_WORK, _HEAT_WORK = 1e6, 2e8, 1.2e8
_SEARCH_RUNS, _FIRST_HEAT_RUNS, _MOST_RUNS = 400, 512, 8192


class Screen:
    """What `Sensitivity` needs for any choice among some sites."""

    def __init__(self, subject: Subject, futures: Futures, sites: Sites) -> None:
        self._subject, self._futures, self._sites = subject, futures, sites
        self._present = futures.present_in(sites.land)
        self._rates = np.array(futures.rates(sites.land))
        self._enlarged = np.array(futures.rates(sites.enlarged)) if len(sites.hosts) else self._rates

    @cached
    def _links(self) -> Links:
        return Links(self._sites.land, self._subject.kernel, self._subject.exponents["self_colonization"])

    def sensitivity(self, kept: Bools, incidence: Floats, objective: str) -> Sensitivity:
        """Occupancy counts every year alike. Persistence counts later years more."""
        steps = np.arange(len(incidence), dtype=np.float64)
        weights = steps**2 if objective == "persistence" else np.minimum(steps, 1)
        rates = np.where(self._sites.larger(kept), self._enlarged, self._rates)
        members = np.flatnonzero(self._sites.present(kept))
        return Sensitivity(self._links, rates, members, incidence, weights / weights.sum())

    def scores(self, kept: Bools, incidence: Floats, objective: str) -> Floats:
        """For each site, in patches occupied."""
        found = self.sensitivity(kept, incidence, objective)
        as_it_is = found.of_patches(self._rates, self._present)
        if_enlarged = found.of_patches(self._enlarged, self._present) if len(self._sites.hosts) else as_it_is
        return self._sites.scores(as_it_is, if_enlarged)


def run_choice(futures: Futures, sites: Sites, kept: Bools, replicates: int, stream: int) -> Outcome:
    return futures.run(replicates, sites.resized(kept), np.flatnonzero(sites.present(kept)), stream=stream)


class SimulatedWorth:
    """A choice's state is the share of its runs in which each of its patches was occupied in each year."""

    def __init__(self, subject: Subject, futures: Futures, sites: Sites, objective: str, size: int) -> None:
        self._futures, self._sites, self._objective = futures, sites, objective
        self._screen = Screen(subject, futures, sites)
        self._runs = futures.affordable(_EVALUATION_WORK, size, _SEARCH_RUNS)
        self.allowance = max(_SEARCH_WORK / (size * self._runs * len(futures.times)), 8.0)

    def _measured(self, kept: Bools, replicates: int, stream: int) -> Choice:
        pool.tick()
        runs = run_choice(self._futures, self._sites, kept, replicates, stream)
        return Choice(kept, float(MEASURES[self._objective](runs).mean()), runs.incidence)

    def evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        return self._measured(kept, self._runs, SEARCH)

    def scores(self, choice: Choice) -> Floats:
        return self._screen.scores(choice.kept, choice.state, self._objective)

    def values(self, sets: Bools) -> Floats:
        runs = self._runs if len(sets) < 200 else min(self._runs, 96)
        return np.array([self._measured(kept, runs, SEARCH).value for kept in sets])

    def best_of(self, choices: Sequence[Choice]) -> Choice:
        """Heats on fresh runs, each with a third of the entrants and up to four times the runs."""
        left, most, stream = list(choices), _FIRST_HEAT_RUNS, RACE
        while len(left) > 1:
            size = sum(int(choice.kept.sum()) for choice in left)
            runs = self._futures.affordable(_HEAT_WORK, size, _MOST_RUNS if len(left) <= 3 else most)
            left = sorted(
                (self._measured(choice.kept, runs, stream) for choice in left), key=lambda c: -c.value
            )
            left, most, stream = left[: -(-len(left) // 3)], min(4 * most, _MOST_RUNS), stream + 1
        return left[0]


class SimulatedGains:
    """Corridors: ``before`` holds the runs with none."""

    all_exact, rounds = False, 1

    def __init__(
        self, subject: Subject, futures: Futures, objective: str, factor: float, replicates: int
    ) -> None:
        self._futures, self.measure, self._factor, self._replicates = (
            futures,
            MEASURES[objective],
            factor,
            replicates,
        )
        self.before = futures.run(replicates)
        self._after: dict[tuple[int, int], Outcome] = {}
        everything = np.ones(len(futures.land), dtype=bool)
        self._found = Screen(subject, futures, Sites(futures.land)).sensitivity(
            everything, self.before.incidence, objective
        )

    def screened(self, found: Candidates) -> Floats:
        sent, received = self._found.sent, self._found.received
        return (
            received[found.a] * found.there * sent[found.b] + received[found.b] * found.back * sent[found.a]
        )

    def promise(self, found: Candidates) -> Floats:
        return abs(self.screened(found))

    def runs(self, found: Candidates) -> list[Outcome]:
        """With each corridor in turn."""
        land, pairs = self._futures.land, list(zip(found.a.tolist(), found.b.tolist(), strict=True))
        for a, b in pairs:
            if (a, b) not in self._after:
                changed = land.with_corridor(land.ids[a], land.ids[b], factor=self._factor)
                self._after[a, b] = self._futures.run(self._replicates, changed)._replace(
                    incidence=np.empty(0)
                )
        return [self._after[pair] for pair in pairs]

    def exact(self, found: Candidates) -> Floats:
        return np.array(
            [(self.measure(after) - self.measure(self.before)).mean() for after in self.runs(found)]
        )
