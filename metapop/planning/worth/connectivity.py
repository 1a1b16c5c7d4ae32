"""The equivalent connected area as an objective (Saura & Pascual-Hortal 2007)."""

from __future__ import annotations

import numpy as np

from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop.habitat.connectivity.changes import corridor_changes, corridor_scores
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.landscape import Landscape
from metapop.planning.subject import Subject
from metapop.planning.worth.protocol import Candidates, Choice, ExactWorth, Sites

_SEARCH_WORK = 2e9  # pairs of patches, over all the evaluations of one search


def graph_of(subject: Subject, land: Landscape, min_probability: float) -> PatchGraph:
    return PatchGraph(land, subject.kernel, min_probability=min_probability, workers=subject.workers)


class ConnectivityWorth(ExactWorth):
    """A choice's state is the graph of the landscape with its enlargements."""

    def __init__(self, subject: Subject, sites: Sites, min_probability: float, size: int) -> None:
        self._subject, self._sites, self._min_probability = subject, sites, min_probability
        self._graph = graph_of(subject, sites.land, min_probability)
        self.allowance = max(_SEARCH_WORK / size**2, 8)

    def evaluate(self, kept: Bools, near: Choice | None = None) -> Choice:
        pool.tick()
        land, graph = self._sites.resized(kept), self._graph
        if land is not self._sites.land:
            graph = graph_of(self._subject, land, self._min_probability)
        return Choice(kept, graph.connected_area(self._sites.present(kept)), graph)

    def scores(self, choice: Choice) -> Floats:
        """A patch of area a adds a² + a·F to the square of the area, where F does not depend on a."""
        sites, now = self._sites, self._sites.resized(choice.kept).effective_areas
        flux = choice.state.patch_scores(sites.present(choice.kept)) / now - now
        return sites.scores(
            *(land.effective_areas * (land.effective_areas + flux) for land in (sites.land, sites.enlarged))
        )

    def values(self, sets: Bools) -> Floats:
        return np.array([self.evaluate(kept).value for kept in sets])


class ConnectivityGains:
    """Corridors: the change in the equivalent connected area."""

    all_exact, rounds = False, 4

    def __init__(self, subject: Subject, factor: float, min_probability: float) -> None:
        self._graph, self._factor = graph_of(subject, subject.land, min_probability), factor
        self.area = self._graph.connected_area(None)

    def _in_area(self, squared: Floats) -> Floats:
        return squared / (np.sqrt(np.maximum(self.area**2 + squared, 0)) + self.area)

    def screened(self, found: Candidates) -> Floats:
        return self._in_area(corridor_scores(self._graph, found.a, found.b, self._factor))

    def promise(self, found: Candidates) -> Floats:
        return abs(self.screened(found))

    def exact(self, found: Candidates) -> Floats:
        if not len(found.a):
            return np.empty(0)
        return self._in_area(corridor_changes(self._graph, found.a, found.b, self._factor))
