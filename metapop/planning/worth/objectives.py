"""The objectives by name, and the figures by which a finished choice is reported."""

from __future__ import annotations

import numpy as np

from metapop._core import checks
from metapop._core.checks import Bools
from metapop._core.parallel import pool
from metapop.habitat.capacity.result import Capacity
from metapop.occupancy.projection.engine import Outcome
from metapop.planning.futures import REPORTED
from metapop.planning.subject import Subject
from metapop.planning.worth.capacity import CapacityWorth
from metapop.planning.worth.connectivity import ConnectivityWorth, graph_of
from metapop.planning.worth.protocol import Sites, Worth
from metapop.planning.worth.simulated import SimulatedWorth, run_choice

_JUDGING_WORK = 7e8  # steps of one patch in one run, over all the choices that are reported
_MOST_RUNS = 2_000


def worth_of(
    subject: Subject, sites: Sites, objective: str, capacity: CapacityWorth, min_probability: float, size: int
) -> Worth:
    """``size`` is about how many patches a choice will hold, which sets the effort that is affordable."""
    if objective == "capacity":
        return capacity
    if objective == "connectivity":
        return ConnectivityWorth(subject, sites, min_probability, size)
    assert subject.futures is not None
    return SimulatedWorth(subject, subject.futures, sites, objective, size)


def reported_runs(subject: Subject, replicates: int | None, patches: int) -> int:
    """As many as were asked for; by default 2,000, or fewer if the choices hold many patches in all."""
    if replicates is not None:
        return checks.integer("replicates", replicates, minimum=2)
    return 0 if subject.futures is None else subject.futures.affordable(_JUDGING_WORK, patches, _MOST_RUNS)


class Judge:
    """Measures choices afresh: to full precision, and on runs that had no part in the search."""

    def __init__(self, subject: Subject, sites: Sites, replicates: int, min_probability: float) -> None:
        self._subject, self._sites, self._min_probability = subject, sites, min_probability
        self.replicates = replicates
        self._capacities: dict[bytes, Capacity | None] = {}
        self._runs: dict[bytes, Outcome] = {}

    def solved(self, kept: Bools) -> Capacity | None:
        if (key := np.packbits(kept).tobytes()) not in self._capacities:
            land, subject = self._sites.landscape(kept), self._subject
            self._capacities[key] = (
                None if land is None else subject.habitat_of(land).capacity(workers=subject.workers)
            )
        return self._capacities[key]

    def capacity(self, kept: Bools) -> float:
        return 0.0 if (found := self.solved(kept)) is None else found.value

    def connected_area(self, kept: Bools) -> float:
        land = self._sites.landscape(kept)
        return (
            0.0 if land is None else graph_of(self._subject, land, self._min_probability).connected_area(None)
        )

    def runs(self, kept: Bools) -> Outcome:
        assert self._subject.futures is not None
        if (key := np.packbits(kept).tobytes()) not in self._runs:
            self._runs[key] = run_choice(self._subject.futures, self._sites, kept, self.replicates, REPORTED)
            pool.tick()
        return self._runs[key]
