"""How many of the best paths pass through each patch."""

from __future__ import annotations

import math
from typing import Literal, get_args

import numpy as np

from metapop._core import checks
from metapop._core.aliases import Columns
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop._core.wording import option
from metapop._kernels import paths
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.connectivity.index import ConnectivityIndex, graph_of
from metapop.habitat.connectivity.network import Network

Weights = Literal["log", "inverse", "links"]
WEIGHTS = get_args(Weights)
#: The cost of a link between touching patches. At 0, a path could wander among them for nothing.
_TOUCHING = 1e-7


@result
class Betweenness(Result):
    """How many of the best paths between other patches pass through each patch.

    Attributes
    ----------
    ids : ndarray
    value : ndarray
        The number of pairs whose best path does so. Paths that tie share their pair. Each pair counts once,
        or with directed distances once for each direction.
    weighted : ndarray or None
        The percent of the numerator that those pairs hold, each with aᵢ·aⱼ·p*ᵢⱼ: the generalised betweenness
        of Bodin & Saura (2010). It is at least the patch's connector share. None if ``weights`` chooses
        other paths than the index does.
    weights : str
        What a link costs: ``"log"`` for −log p, ``"inverse"`` for 1/p, or ``"links"`` for 1.
    notes : tuple of str
    connectivity : Connectivity
    """

    ids: np.ndarray
    value: Floats
    weighted: Floats | None
    weights: str
    notes: tuple[str, ...]
    connectivity: ConnectivityIndex

    def to_dict(self, *, conefor: bool = False) -> Columns:
        """One row a patch: ``id``, ``betweenness`` and ``weighted``, or in Conefor's names BC and BC_PC."""
        names = (
            ("BC", f"BC_{self.connectivity.name}")
            if checks.flag("conefor", conefor)
            else ("betweenness", "weighted")
        )
        return {"id": self.ids, names[0]: self.value} | (
            {} if self.weighted is None else {names[1]: self.weighted}
        )


def _costs(network: Network, weights: str) -> Floats:
    if weights == "log":
        return np.maximum(network.costs, _TOUCHING)
    return 1 / network.links.data if weights == "inverse" else np.ones(network.links.nnz)


def _counts(graph: PatchGraph, found: ConnectivityIndex, weights: str, progress: bool | None) -> list[Floats]:
    """The ordered pairs whose best paths pass through each patch, and their part of the numerator."""
    with pool.job(None, "links", progress):
        network = graph.network(found._existing, detours=0)
        if weights != "links":
            network = network.pruned(1, _costs(network, weights))
    n = network.present
    arguments = (*network.structure, _costs(network, weights), network.weights, n, math.inf, graph.hops)
    counts = network.summed(
        lambda: paths.Betweenness(network.links.data, *arguments), (2, n), "betweenness", progress
    )
    if not np.isfinite(counts).all():
        raise ValueError(
            "too many paths tie to be counted, as on a large regular grid: take part of the landscape"
        )
    return [network.by_patch(row, len(graph.land))[found._existing] for row in counts]


def betweenness(
    found: ConnectivityIndex,
    *,
    weights: Weights | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Betweenness:
    """How many of the best paths between other patches pass through each patch.

    Among equally good paths, only those with the fewest links between touching patches count.

    Parameters
    ----------
    weights : {"log", "inverse", "links"}, optional
        What a link costs. By default the paths are those of the index: the most probable for PC (``"log"``,
        −log p), and those with fewest links for IIC (``"links"``). Makurhini uses ``"inverse"``, 1/p.

    References
    ----------
    Brandes, U. (2001). A faster algorithm for betweenness centrality. Journal of Mathematical Sociology
    25, 163–177.

    Bodin, Ö. & Saura, S. (2010). Ranking individual habitat patches as connectivity providers. Ecological
    Modelling 221, 2393–2405.

    Examples
    --------
    >>> row = mp.Landscape([[0, 0], [1, 0], [2, 0], [3, 0]], 1.0)
    >>> row.connectivity(link_distance=1.5).betweenness().value.tolist()
    [0.0, 2.0, 2.0, 0.0]
    """
    graph = graph_of(found, workers, tol=0.0)  # a pair counts however improbable its path is
    own = "links" if graph.hops else "log"
    chosen = own if weights is None else checks.choice("weights", weights, WEIGHTS)
    if graph.hops and chosen != own:
        raise ValueError(f"{option('weights', chosen)} goes with PC: the links of IIC have no probability")
    if graph.direct and chosen == own:
        pairs, flow = np.zeros((2, len(found.ids)))
    else:
        pairs, flow = _counts(graph, found, chosen, progress)
    return Betweenness(
        ids=found.ids,
        value=pairs / 2 if graph.symmetric else pairs,
        weighted=100 * flow / found.numerator if chosen == own else None,
        weights=chosen,
        notes=found.notes,
        connectivity=found,
    )
