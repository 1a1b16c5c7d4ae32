"""The share of PC or IIC that each patch and link accounts for, or that a new one would add."""

from __future__ import annotations

import numpy as np

from metapop._core import checks
from metapop._core.aliases import Columns
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.parallel import pool
from metapop._core.result import Result, result
from metapop.habitat.connectivity import changes
from metapop.habitat.connectivity.graph import PatchGraph
from metapop.habitat.connectivity.index import ConnectivityIndex, graph_of
from metapop.habitat.connectivity.network import ONE_HOP
from metapop.habitat.patches import PatchPairs, distances_between, pair_indices


@result
class PatchImportance(Result):
    """The percent of the numerator that is lost with each patch, or gained from each candidate, alone.

    Attributes
    ----------
    ids : ndarray
    total : ndarray
        dPC or dIIC: the sum of the next three.
    intra : ndarray
        From the patch's own area.
    flux : ndarray
        From the paths that start or end at it.
    connector : ndarray
        From the paths between other patches that pass through it, so far as no other path replaces them.
    area : ndarray
        dA: its percent of the habitat, by area times quality.
    added : bool
        Whether these are gains from candidates.
    notes : tuple of str
    connectivity : Connectivity
    """

    ids: np.ndarray
    total: Floats
    intra: Floats
    flux: Floats
    connector: Floats
    area: Floats
    added: bool
    notes: tuple[str, ...]
    connectivity: ConnectivityIndex

    @property
    def value(self) -> Floats:
        """``total``."""
        return self.total

    def to_dict(self, *, conefor: bool = False) -> Columns:
        """One row a patch: ``id``, ``total``, ``intra``, ``flux`` and ``connector``.

        With ``conefor``, the columns are ``id``, ``dA``, ``dPC``, ``dPCintra``, ``dPCflux`` and
        ``dPCconnector``, or the same with IIC.
        """
        parts = {"intra": self.intra, "flux": self.flux, "connector": self.connector}
        if not checks.flag("conefor", conefor):
            return {"id": self.ids, "total": self.total, **parts}
        name = f"d{self.connectivity.name}"
        return {"id": self.ids, "dA": self.area, name: self.total} | {
            name + part: parts[part] for part in parts
        }


@result
class LinkImportance(Result):
    """The percent of the numerator that is lost with each link, or gained by improving it, alone.

    Attributes
    ----------
    a, b : ndarray
        The IDs of each link's ends. With directed distances it leads from ``a`` to ``b`` only.
    value : ndarray
    distance : ndarray
    probability : ndarray
        Of the direct link as it is now: 0 if there is none, and 1 for a link of IIC.
    added : bool
        Whether these are gains.
    connectivity : Connectivity
    """

    a: np.ndarray
    b: np.ndarray
    value: Floats
    distance: Floats
    probability: Floats
    added: bool
    connectivity: ConnectivityIndex

    def to_dict(self, *, conefor: bool = False) -> Columns:
        """One row a link. With ``conefor``, the column ``total`` is named ``dPC`` or ``dIIC``."""
        name = f"d{self.connectivity.name}" if checks.flag("conefor", conefor) else "total"
        return {
            "a": self.a,
            "b": self.b,
            "distance": self.distance,
            "probability": self.probability,
            name: self.value,
        }


def _by_patch(found: ConnectivityIndex, which: Bools, connector: Floats, *, added: bool) -> PatchImportance:
    areas, percent = found.landscape.effective_areas, 100 / found.numerator
    intra, flux, connector = percent * areas[which] ** 2, percent * found._flux[which], percent * connector
    return PatchImportance(
        ids=found.landscape.ids[which],
        total=intra + flux + connector,
        intra=intra,
        flux=flux,
        connector=connector,
        area=100 * areas[which] / areas[found._existing].sum(),
        added=added,
        notes=found.notes,
        connectivity=found,
    )


def importance(
    found: ConnectivityIndex, *, workers: int | None = None, progress: bool | None = None
) -> PatchImportance:
    """Each patch's dPC or dIIC: the percent of the numerator that is lost if it alone is removed.

    It is the sum of intra, aₖ²; flux, aₖ·Σⱼ≠ₖ aⱼ·(p*ₖⱼ + p*ⱼₖ); and connector, the loss to pairs of other
    patches. Each value is within about 100·``tol`` of the exact one.

    References
    ----------
    Saura, S. & Rubio, L. (2010). A common currency for the different ways in which patches and links can
    contribute to habitat availability and connectivity in the landscape. Ecography 33, 523–537.

    Examples
    --------
    The middle patch of three is the only way between the others.

    >>> land = mp.Landscape([[0, 0], [1, 0], [2, 0]], [2, 1, 2])
    >>> pc = land.connectivity(mp.Exponential.through(1, 0.5), min_probability=0.3)
    >>> pc.importance().connector.round(2).tolist()
    [0.0, 13.33, 0.0]
    """
    connector = changes.connector_losses(graph_of(found, workers), found._existing, progress)
    return _by_patch(found, found._existing, connector[found._existing], added=False)


def candidate_gain(
    found: ConnectivityIndex, *, workers: int | None = None, progress: bool | None = None
) -> PatchImportance:
    """The percent that each of the ``candidates`` would add to the numerator alone: Conefor's nodes to add.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [2, 0]], [2, 2]).with_patch([1, 0], 1, id=7)
    >>> gain = land.connectivity(link_distance=1.5, candidates=[7]).candidate_gain()
    >>> gain.ids.tolist(), gain.total.round(2).tolist()
    ([7], [95.83])
    """
    if found._existing.all():
        raise ValueError(
            "there are no candidates: name some of the patches with connectivity(..., candidates=)"
        )
    candidates = np.flatnonzero(~found._existing)
    connector = changes.connector_gains(graph_of(found, workers), found._existing, candidates, progress)
    return _by_patch(found, ~found._existing, connector, added=True)


def _ends(found: ConnectivityIndex, pairs: PatchPairs) -> tuple[Ints, Ints]:
    """The positions of the two patches of each pair."""
    land = found.landscape
    tails, heads = pair_indices(land, pairs, "pairs", "a list of pairs of patch IDs, such as [(a, b)]")
    ends = np.append(tails, heads)
    if (absent := ends[~found._existing[ends]]).size:
        raise ValueError(
            f"pairs must name existing patches, got the candidate {checks.brief(land.ids[absent[0]])}"
        )
    if (same := tails[tails == heads]).size:
        raise ValueError(
            f"a link must join two different patches, got {checks.brief(land.ids[same[0]])} twice"
        )
    return tails, heads


def _by_link(
    found: ConnectivityIndex, graph: PatchGraph, tails: Ints, heads: Ints, one_way: Floats, *, added: bool
) -> LinkImportance:
    distance = distances_between(found.landscape, heads, tails)
    return LinkImportance(
        a=found.landscape.ids[tails],
        b=found.landscape.ids[heads],
        value=100 * (2 if graph.symmetric else 1) * one_way / found.numerator,
        distance=distance,
        probability=graph.link_worths(distance) / (ONE_HOP if graph.hops else 1),
        added=added,
        connectivity=found,
    )


def link_importance(
    found: ConnectivityIndex,
    pairs: PatchPairs | None = None,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> LinkImportance:
    """The percent of the numerator that is lost if one link alone is removed.

    Parameters
    ----------
    pairs : list of pairs of IDs, optional
        By default every link, apart from those too improbable to count within ``tol``. With directed
        distances a pair is a source and a destination; otherwise it stands for both directions.

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [2, 0]], [2, 1, 2])
    >>> pc = land.connectivity(mp.Exponential.through(1, 0.5), min_probability=0.3)
    >>> pc.link_importance([(0, 1)]).value.round(2).tolist()
    [26.67]
    """
    graph, existing = graph_of(found, workers), found._existing
    if pairs is None:
        with pool.job(None, "links", progress):
            links = graph.links.tocoo()
        listed = existing[links.row] & existing[links.col] & ((links.row < links.col) | (not graph.symmetric))
        tails, heads = links.row[listed].astype(np.int64), links.col[listed].astype(np.int64)
    else:
        tails, heads = _ends(found, pairs)
    losses = changes.link_losses(graph, existing, tails, heads, np.zeros(len(tails)), progress)
    return _by_link(found, graph, tails, heads, losses, added=False)


def link_gain(
    found: ConnectivityIndex,
    pairs: PatchPairs,
    probability: float = 1.0,
    *,
    workers: int | None = None,
    progress: bool | None = None,
) -> LinkImportance:
    """The percent that the numerator gains if one pair alone gets a better link: Conefor's link improvement.

    Parameters
    ----------
    pairs : list of pairs of IDs
        As for `link_importance`. They need not be linked now.
    probability : float
        Of the new link, for PC. A pair that has a better path already gains nothing.

    Examples
    --------
    >>> iic = mp.Landscape([[0, 0], [5, 0]], [1, 1]).connectivity(link_distance=2)
    >>> iic.link_gain([(0, 1)]).value.tolist()
    [50.0]
    """
    graph, (tails, heads) = graph_of(found, workers), _ends(found, pairs)
    probability = checks.number("probability", probability, minimum=graph.min_probability, maximum=1)
    if graph.hops and probability != 1:
        raise ValueError(f"probability goes with PC: the links of IIC have none, got {probability!r}")
    gains = changes.link_gains(
        graph, found._existing, tails, heads, np.full(len(tails), probability), progress
    )
    return _by_link(found, graph, tails, heads, gains, added=True)
