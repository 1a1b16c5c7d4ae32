"""How far neighbours are out of phase."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, intervals, seeds
from metapop._core.aliases import Replicates, Seed
from metapop._core.checks import Floats, Ints
from metapop._core.correlation import pair_correlations
from metapop._core.result import RandomResult, result
from metapop.abundance.extinction.censuses import by_group
from metapop.abundance.system import System
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import transfer_matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEWEST_CENSUSES = 8
_LINKS_A_PATCH, _LINKS_ANYWAY = 8, 2_000


@result
class Checkerboard(RandomResult):
    """The phase of neighbours. A measure that does not exist is None, and ``reason`` says why.

    Attributes
    ----------
    value, stderr : float or None
        The order parameter: 1 if a patch is up whenever its neighbours are down, 0 if they are unrelated,
        and −1 if they rise and fall together.
    interval : tuple of float or None
        Its 95% interval.
    neighbour_correlation, neighbour_correlation_stderr : float or None
        The mean over links of the Pearson correlation of abundances: −1 on a checkerboard.
    staggered : float or None
        Long-range order: the share of the variance that lies in one flawless checkerboard. It is 1/n
        for n unrelated patches, and None on a graph with a cycle of odd length.
    links : ndarray
        Link × 2: the positions of the patches that each joins.
    weights, correlations : ndarray
        Each link's share of the dispersal, and its correlation; NaN where ``defined`` is False.
    snapshot : ndarray or None
        The last census of a run, one value a patch.
    censuses : int
        How many were used.
    """

    value: float | None
    stderr: float | None
    interval: tuple[float, float] | None
    neighbour_correlation: float | None
    neighbour_correlation_stderr: float | None
    staggered: float | None
    reason: str
    links: Ints
    weights: Floats
    correlations: Floats
    defined: np.ndarray
    snapshot: Floats | None
    censuses: int
    steps: int
    burn_in: int
    species: int
    model: System

    def to_dict(self) -> dict[str, Any]:
        """One row a link."""
        a, b = self.model._matrices[0].ids[self.links.T]
        return {
            "a": a,
            "b": b,
            "weight": self.weights,
            "correlation": self.correlations,
            "defined": self.defined,
        }


class _Group(NamedTuple):
    correlations: Floats
    phases: Floats
    staggered: float
    last: Floats
    censuses: int


def _links(matrix: DispersalMatrix) -> tuple[Ints, Ints, Floats, int]:
    """The two ends and the weight of the strongest links, and the number of all links."""
    from scipy import sparse

    transfer = transfer_matrix(matrix)
    both = sparse.triu(transfer + transfer.T, k=1, format="coo")
    most = max(_LINKS_A_PATCH * len(matrix), _LINKS_ANYWAY)
    kept = np.sort(np.argsort(-both.data, kind="stable")[:most])
    return both.row[kept].astype(np.int64), both.col[kept].astype(np.int64), both.data[kept], len(both.data)


def _colouring(n: int, a: Ints, b: Ints) -> csr_array | None:
    """Component × patch, holding ±1/√size with opposite signs on every link; None if that cannot be.

    In the graph's double cover, the two copies of a patch are joined only through an odd cycle.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    ends = (np.append(a, b).astype(np.int32), np.append(b + n, a + n).astype(np.int32))
    cover = sparse.csr_array((np.ones(2 * len(a)), ends), shape=(2 * n, 2 * n))
    own, twin = connected_components(cover, directed=False)[1].reshape(2, n)
    if (own == twin).any():
        return None
    _, component, sizes = np.unique(np.minimum(own, twin), return_inverse=True, return_counts=True)
    signs = np.sign(own - twin) / np.sqrt(sizes[component]) * (sizes[component] > 1)
    return sparse.csr_array((signs, (component, np.arange(n))))


def _over_links(values: list[Floats], weights: Floats) -> tuple[Any, Any, Any]:
    """The mean over groups of the weighted mean over the links that have a value; its error and interval."""
    means = [np.average(row[seen], weights=weights[seen]) for row in values if (seen := ~np.isnan(row)).any()]
    if not means:
        return None, None, None
    value, stderr, (low, high) = intervals.mean(means)
    return value, stderr, (max(low, -1.0), min(high, 1.0))


def checkerboard(
    model: System,
    steps: int = 1_000,
    *,
    burn_in: int = 100,
    initial: ArrayLike | None = None,
    replicates: Replicates = 20,
    species: int = 0,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Checkerboard:
    """Neighbour correlation, and a checkerboard order parameter (after Ben Zion, Yaari & Shnerb 2010).

    A patch is up, uᵢ(t) = 1, when it is above its own mean. The order parameter is

        ψ = −Σ wᵢⱼ·corr(uᵢ, uⱼ) / Σ wᵢⱼ

    over the links, with w = T + Tᵀ from the transfer matrix. It needs no colouring, so it serves on any
    graph, and a defect costs only its own links. Runs count for as long as they are alive.

    Parameters
    ----------
    steps, burn_in : int
        The generations that are measured in each run, and those dropped before them.
    species : int
        Whose abundances and links to use.
    initial, replicates, rng, workers, progress : optional
        As for `simulate`. The runs are pooled into at most 20 groups, which give the errors.

    Returns
    -------
    Checkerboard

    References
    ----------
    Ben Zion, Y., Yaari, G. & Shnerb, N. M. (2010). Optimizing metapopulation sustainability through a
    checkerboard strategy. PLoS Computational Biology 6, e1000643.

    Examples
    --------
    >>> d = mp.DispersalMatrix.equal(2, 0.1)
    >>> model = mp.Metapopulation(mp.Ricker(2.83), d, noise=[mp.Demographic(30)])
    >>> model.checkerboard(rng=1).value > 0.9
    True
    """
    steps = checks.integer("steps", steps, minimum=_FEWEST_CENSUSES)
    burn_in = checks.integer("burn_in", burn_in)
    species = checks.integer("species", species, maximum=model.local.species - 1)
    indices, seed = seeds.replicate_indices(replicates), seeds.resolve(rng)
    a, b, weights, all_links = _links(model._matrices[species])
    colours = _colouring(len(model), a, b) if len(a) else None

    def summarise(rows: Floats) -> _Group:
        top = rows.max(axis=0)
        varies = (top - rows.min(axis=0) > 1e-9 * top) & (len(rows) >= _FEWEST_CENSUSES)
        scaled = rows / np.where(top > 0, top, 1.0)
        deviations = (scaled - scaled.mean(axis=0)) * varies
        staggered = math.nan
        if colours is not None and varies.any():
            standard = deviations / np.where(varies, deviations.std(axis=0), 1.0)
            staggered = float(np.square(colours @ standard.T).sum() / np.square(standard).sum())
        ups = (deviations > 0).astype(np.float64)
        found = pair_correlations(deviations, a, b), -pair_correlations(ups, a, b)
        return _Group(*found, staggered, rows[-1].copy(), len(rows))

    groups = by_group(
        model,
        initial,
        indices,
        seed,
        burn_in,
        steps,
        lambda record: record[..., species],
        summarise,
        workers,
        progress,
    )
    value, stderr, interval = _over_links([group.phases for group in groups], weights)
    correlation, correlation_stderr, _ = _over_links([group.correlations for group in groups], weights)
    table = np.array([group.correlations for group in groups]).reshape(len(groups), len(a))
    seen = (~np.isnan(table)).sum(axis=0)
    staggered = [group.staggered for group in groups if not math.isnan(group.staggered)]
    notes = []
    if not len(a):
        notes.append("no two patches are linked")
    elif all(group.censuses < _FEWEST_CENSUSES for group in groups):
        notes.append("the runs ended too soon: lower burn_in, or raise replicates")
    elif not seen.all():
        notes.append(f"{int((seen == 0).sum()):,} of {len(a):,} links have a patch that does not fluctuate")
    if len(a) < all_links:
        notes.append(f"only the {len(a):,} strongest of {all_links:,} links count as neighbours")
    if len(a) and colours is None:
        notes.append("the graph has a cycle of odd length, so no checkerboard is flawless")
    return Checkerboard(
        value=value,
        stderr=stderr,
        interval=interval,
        neighbour_correlation=correlation,
        neighbour_correlation_stderr=correlation_stderr,
        staggered=min(float(np.mean(staggered)), 1.0) if staggered else None,
        reason="; ".join(notes),
        links=np.column_stack([a, b]),
        weights=weights / weights.sum() if len(a) else weights,
        correlations=np.where(seen > 0, np.nansum(table, axis=0) / np.maximum(seen, 1), np.nan),
        defined=seen > 0,
        snapshot=groups[0].last if groups else None,
        censuses=sum(group.censuses for group in groups),
        steps=steps,
        burn_in=burn_in,
        species=species,
        model=model,
        seed=seed,
    )
