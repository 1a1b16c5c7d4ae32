"""Who moves where: the dispersal matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metapop._core import checks, memory
from metapop._core.aliases import PatchIds, Rows
from metapop._core.checks import Floats
from metapop._core.value import cached, evolve
from metapop._core.wording import counted
from metapop.dispersal import entries, flows, potential, search, spectrum, topology
from metapop.dispersal.entries import MatrixLike
from metapop.dispersal.links import Links
from metapop.dispersal.shares import Layout, Shares, directed_pairs, need_shares, staying_shares
from metapop.dispersal.topology import Edges, Graph
from metapop.habitat import labels
from metapop.habitat.kernels import KernelLike
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import geometry_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _checked_ids(ids: PatchIds | None, n: int) -> NDArray[Any] | None:
    """Names as whole numbers or text; None when they are 0…n−1."""
    return None if ids is None else _unless_default(labels.checked_ids(ids, n))


def _unless_default(ids: NDArray[Any]) -> NDArray[Any] | None:
    return None if ids.dtype.kind == "i" and (ids == np.arange(len(ids))).all() else ids


def _sized(links: Links, sizes: ArrayLike | None) -> dict[str, Any]:
    """The fields that hold patch sizes. Links carry them only when they differ."""
    if sizes is None:
        return {"_links": links if links.sizes is None else evolve(links, sizes=None), "_size": 1.0}
    if not links.shares:
        raise ValueError("sizes do not apply to a matrix made by from_densities, which is used as it is")
    sizes = checks.array("sizes", sizes, ndim=1, above=0)
    if len(sizes) != len(links):
        raise ValueError(f"sizes must hold one value for each of {len(links):,} patches, got {len(sizes):,}")
    if sizes.max() * 1e-100 > sizes.min():
        raise ValueError(f"sizes must be within a factor of 1e100, got {sizes.min():g} and {sizes.max():g}")
    equal = (sizes == sizes[0]).all()
    return {"_links": evolve(links, sizes=None if equal else sizes), "_size": float(sizes[0])}


class DispersalMatrix(Shares):
    """The shares of individuals that move between patches in one generation.

    Mᵢⱼ is the share of patch j's individuals that end in patch i, so one generation is
    xᵢ′ = Σⱼ Mᵢⱼ·f(xⱼ) (Earn, Levin & Rohani 2000). What a column lacks of 1 dies on the way.
    M = (1 − d)·I + d·T, with rate d and transfer matrix T.

    Parameters
    ----------
    matrix : array_like, sparse matrix or data frame
        The shares, with those that stay on the diagonal. A data frame's labels become the ``ids``.
    rows : {"destination", "source"}, optional
        What the rows of ``matrix`` are. Needed unless it is symmetric.
    sizes : array_like, optional
        Patch sizes s. Densities then move by diag(1/s)·M·diag(s).
    ids : sequence, optional
        The patches' names; 0…n−1 by default.

    Attributes
    ----------
    rate : float
        The largest share that leaves a patch.

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> mp.DispersalMatrix.ring(4, 0.2).toarray()[0].tolist()
    [0.8, 0.1, 0.0, 0.1]
    """

    subdominant = spectrum.subdominant
    immigration_potential = potential.immigration_potential
    potential_summary = potential.potential_summary

    def __init__(
        self,
        matrix: MatrixLike,
        *,
        rows: Rows | None = None,
        sizes: ArrayLike | None = None,
        ids: PatchIds | None = None,
    ) -> None:
        matrix, names = entries.labelled("matrix", matrix)
        found = entries.oriented("matrix", matrix, rows)
        ids = _checked_ids(names if ids is None else ids, len(found.diagonal))
        links, rate = entries.from_shares(found, ids)
        self._assign(rate=rate, _max_rate=float(rate > 0), _ids=ids, _layout=None, **_sized(links, sizes))

    @classmethod
    def _made(
        cls,
        links: Links,
        rate: float,
        layout: Layout | None = None,
        ids: PatchIds | None = None,
        most: float = 1.0,
    ) -> Self:
        made = object.__new__(cls)
        made._assign(_links=links, _max_rate=most, _size=1.0, _ids=ids, _layout=layout)
        made._assign(rate=made._checked_rate(rate))
        return made

    @classmethod
    def from_densities(
        cls, matrix: MatrixLike, *, rows: Rows | None = None, ids: PatchIds | None = None
    ) -> Self:
        """Any non-negative matrix, applied to densities as it is: x′ = matrix·f(x).

        Its entries need not be shares, so it cannot move individuals, and its ``rate`` is fixed at 1.
        ``matrix``, ``rows`` and ``ids`` are as for `DispersalMatrix`.
        """
        matrix, names = entries.labelled("matrix", matrix)
        found = entries.oriented("matrix", matrix, rows)
        largest = max(found.values.max(initial=0), found.diagonal.max())
        checks.number("the largest entry of matrix", largest, maximum=1e100)
        n = len(found.diagonal)
        links = found.links(found.values, np.zeros(n), shares=False)
        return cls._made(links, 1.0, ids=_checked_ids(names if ids is None else ids, n))

    @classmethod
    def equal(cls, n: int, rate: float) -> Self:
        """Each of ``n`` patches sends rate/(n − 1) to every other. It takes O(n) memory and time."""
        n = checks.integer("n", n, minimum=1, maximum=entries.MOST_PATCHES)
        return cls._made(topology.equal(n), rate, ((n,), False, None) if n <= 2 else None)

    @classmethod
    def ring(cls, n: int, rate: float) -> Self:
        """Each of ``n`` patches on a circle sends rate/2 to either neighbour. ``ring(2)`` is ``equal(2)``.

        Examples
        --------
        >>> mp.DispersalMatrix.ring(5, 0.5).toarray()[0].tolist()
        [0.5, 0.25, 0.0, 0.0, 0.25]
        """
        n = checks.integer("n", n, minimum=1, maximum=entries.MOST_PATCHES)
        return cls._made(topology.lattice((n,), n > 2, "reflect"), rate, ((n,), n > 2, None))

    @classmethod
    def chain(cls, n: int, rate: float, *, edges: Edges = "reflect") -> Self:
        """``n`` patches in a line. ``edges`` is as for `from_graph`, and decides what the two ends send."""
        n = checks.integer("n", n, minimum=1, maximum=entries.MOST_PATCHES)
        links = topology.lattice((n,), False, checks.choice("edges", edges, topology.EDGES))
        return cls._made(links, rate, ((n,), False, None))

    @classmethod
    def lattice(
        cls,
        shape: Sequence[int],
        rate: float,
        *,
        periodic: bool = True,
        mask: ArrayLike | None = None,
        edges: Literal["reflect", "share", "absorb"] = "reflect",
        neighbours: int | None = None,
    ) -> Self:
        """A grid whose patches are linked to their neighbours.

        Parameters
        ----------
        shape : tuple of int
            The number of cells along each axis. Patches are numbered row by row.
        rate : float
            The share that leaves a patch with the most neighbours.
        periodic : bool
            Whether opposite borders are joined.
        mask : array_like of bool, optional
            True where a cell holds a patch.
        edges : {"reflect", "share", "absorb"}
            The first two are as for `from_graph`. With "absorb" every patch sends ``rate``, equally in all
            directions, and those who cross the border or reach a masked cell die.
        neighbours : int, optional
            In two dimensions, 4 (the default) for cells that share a side, or 8 for corners too.
            In three, 6 or 26.

        Examples
        --------
        >>> d = mp.DispersalMatrix.lattice((3, 3), 1, periodic=False, edges="absorb", neighbours=8)
        >>> d.toarray().sum(axis=0)[[0, 1, 4]].tolist()  # who survives, from a corner, a side and the middle
        [0.375, 0.625, 1.0]
        """
        shape, periodic = topology.checked_shape(shape), checks.flag("periodic", periodic)
        mask, diagonal = topology.checked_mask(mask, shape), topology.has_diagonals(neighbours, len(shape))
        if checks.choice("edges", edges, topology.LATTICE_EDGES) == "absorb" and periodic and mask is None:
            raise ValueError(
                "edges='absorb' needs a border, and a periodic lattice has none: pass periodic=False"
            )
        links = topology.lattice(shape, periodic, edges, mask, diagonal=diagonal)
        return cls._made(links, rate, (shape, periodic, mask))

    @classmethod
    def from_graph(
        cls,
        adjacency: MatrixLike | Graph,
        rate: float,
        *,
        edges: Edges = "reflect",
        rows: Rows | None = None,
        weight: str | None = "weight",
        ids: PatchIds | None = None,
    ) -> Self:
        """Dispersal along the links of a graph. Loops are ignored, and a patch with no links keeps everyone.

        Parameters
        ----------
        adjacency : array_like, sparse matrix, data frame or NetworkX graph
            The links, or their weights. A degree is the sum of the weights that leave a patch.
        rate : float
            The largest share that leaves a patch.
        edges : {"reflect", "share"}
            With "reflect" a link carries rate·weight / the largest degree and the rest stay, so an
            undirected graph gives a symmetric matrix. With "share" it carries rate·weight / its
            source's own degree (Ben Zion, Yaari & Shnerb 2010).
        rows : {"destination", "source"}, optional
            What the rows of an asymmetric matrix are.
        weight : str or None
            The attribute of NetworkX edges that holds their weight. None makes all links equal.
        ids : sequence, optional
            The patches' names; by default the nodes or labels, if there are any.
        """
        links, names = topology.graph(adjacency, checks.choice("edges", edges, topology.EDGES), rows, weight)
        return cls._made(links, rate, ids=_checked_ids(names if ids is None else ids, len(links)))

    @classmethod
    def from_landscape(
        cls,
        land: Landscape,
        kernel: KernelLike,
        rate: float,
        *,
        rule: Literal["balanced", "fixed"] = "balanced",
        reference: Landscape | None = None,
        tol: float = 1e-9,
    ) -> Self:
        """Dispersal in proportion to Aᵢ·k(dᵢⱼ), between patches whose sizes are their areas A. Nobody dies.

        Parameters
        ----------
        land : Landscape
        kernel : DispersalKernel or function of distance
        rate : float
            The largest share that leaves a patch. Most patches emit much less: see `median_leaving`.
        rule : {"balanced", "fixed"}
            With "balanced" the share of patch j that goes to i is κ·Aᵢ·k(dᵢⱼ), with one κ for all, and
            equal densities stay equal. With "fixed" every patch that has a neighbour emits ``rate``.
        reference : Landscape, optional
            Set κ so that ``rate`` is the largest share leaving a patch of this landscape. Pass the whole
            landscape when ``land`` is one of its networks, or a scenario. It has no effect with "fixed".
        tol : float
            A link is left out if its k is under ``tol`` times k to the nearest neighbour, at both its ends.

        Examples
        --------
        >>> land = mp.Landscape([[0, 0], [1, 0]], [1, 4])
        >>> mp.DispersalMatrix.from_landscape(land, mp.Exponential(1), 0.2).leaving.round(3).tolist()
        [0.2, 0.05]
        """
        rate = checks.number("rate", rate, minimum=0, maximum=1)
        tol = checks.number("tol", tol, minimum=0, maximum=1)
        links = flows.links(land, kernel, checks.choice("rule", rule, flows.RULES), reference, tol)
        made = cls._made(
            links, rate, ids=_unless_default(land.ids), most=1 / max(float(links.leave.max()), 1.0)
        )
        made = made.replace(sizes=land.effective_areas)
        made._links._assign(balanced=rule == "balanced" and geometry_of(land).symmetric)
        return made

    @classmethod
    def from_search(
        cls,
        land: Landscape,
        rate: float,
        *,
        detection_radius: float = 1.0,
        half_distance: float = 3.0,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Straight-line search with death on the way (Adler & Nuernberger 1994), without sampling noise.

        A share ``rate`` leaves every patch in uniform directions. Among the other patches that lie ahead
        and within ``detection_radius`` of its ray, a disperser picks the one whose foot on the ray is
        nearest. It survives the distance D between the centres with probability 2^(−D/half_distance).
        Rays wrap round a torus, and end where survival falls below 1e-9.

        Patches are points of equal size, as in the paper; ``replace(sizes=land.areas)`` gives them sizes.
        """
        rate = checks.number("rate", rate, minimum=0, maximum=1)
        radius = checks.number("detection_radius", detection_radius, above=0, maximum=1e100)
        half_distance = checks.number("half_distance", half_distance, above=0, maximum=1e100)
        links = search.links(land, radius, half_distance, workers, progress)
        return cls._made(links, rate, ids=_unless_default(land.ids))

    def __repr__(self) -> str:
        size = counted(len(self), "patch")
        if not self._links.shares:
            return f"<DispersalMatrix of {size}, in densities>"
        return f"<DispersalMatrix of {size}, rate={self.rate:.10g}>"

    @cached
    def leaving(self) -> Floats:
        """The share of each patch's individuals that leave it, those that die on the way included."""
        need_shares(self, "leaving")
        return checks.frozen(self.rate * self._links.leave)

    @property
    def median_leaving(self) -> float:
        """The median over patches of the share that leaves."""
        return float(np.median(self.leaving))

    def replace(self, **changes: Any) -> Self:  # noqa: ANN401
        """A copy with another ``rate``, ``sizes`` or ``ids``. A new rate scales every share that leaves."""
        fields: dict[str, object] = {}
        for name, value in changes.items():
            if name == "rate":
                fields["rate"] = self._checked_rate(value)
            elif name == "sizes":
                fields.update(_sized(self._links, value))
            elif name == "ids":
                fields["_ids"] = _checked_ids(value, len(self))
            else:
                raise TypeError(f"a DispersalMatrix can change its rate, sizes or ids, got {name!r}")
        return evolve(self, **fields)

    def toarray(self) -> Floats:
        """M as a dense array: shares of individuals, with rows as destinations."""
        n, links = len(self), self._links
        memory.require(8 * n * n, f"a dense matrix of {n:,} patches", "use tosparse()")
        if links.weights is None:
            dense = np.full((n, n), self.rate * (1 / (n - 1)))
        else:
            dense = np.zeros((n, n))
            dense[directed_pairs(self)] = self.rate * links.weights
        np.fill_diagonal(dense, staying_shares(self))
        return dense

    def tosparse(self) -> csr_array:
        """M as a SciPy CSR array: shares of individuals, with rows as destinations."""
        return self._sparse()

    def _verify(self) -> None:
        links = checks.instance("the links of a dispersal matrix", self._links, Links)
        links._verify()
        self._checked_rate(self.rate)
        _checked_ids(self._ids, len(self))
        if links.shares:
            sent = 1.0 if links.indices is None else np.bincount(links.indices, links.weights, len(self))
            if (sent > links.leave * (1 + 1e-6)).any() or self._max_rate * links.leave.max() > 1 + 1e-9:
                raise ValueError("the shares of a dispersal matrix must sum to at most 1")
