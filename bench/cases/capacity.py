"""Capacity and removal loss against NumPy and SciPy. Every race starts from coordinates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

import metapop as mp
from bench import fresh
from bench.case import Race, case, data, probe
from metapop.habitat.capacity.tree_sums import _KEPT, TreeSums
from metapop.habitat.geometry.leaf_tree import LEAF

KERNEL = mp.Exponential(scale=1.0)
#: The shortest whole cut-off, in km, at which Åland's capacity is right to our default tol of 1e-9.
ALAND_REACH = 15


def _aland() -> tuple[np.ndarray, np.ndarray]:
    path = data("aland/patch_data.csv")
    table = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=(5, 6, 3))
    table = table[np.isfinite(table).all(axis=1)]
    return table[:, :2].copy(), table[:, 2] / 1e4


def _half_matrix(xy: np.ndarray, areas: np.ndarray, reach: float) -> Any:
    """The upper triangle within a reach, with the patches in the KD-tree's order for the cache's sake."""
    order = KDTree(xy).indices
    (x, y), areas = xy[order].T.copy(), areas[order]
    i, j = KDTree(xy[order]).query_pairs(reach, output_type="ndarray").T.astype(np.int32, order="C")
    weights = np.exp(-np.sqrt((x.take(i) - x.take(j)) ** 2 + (y.take(i) - y.take(j)) ** 2))
    weights *= areas.take(i) * areas.take(j)
    return csr_array((weights, (i, j)), shape=(len(xy),) * 2), order


def _leading(product: Callable[[np.ndarray], np.ndarray], start: np.ndarray, tol: float) -> tuple[float, Any]:
    operator = LinearOperator((len(start),) * 2, product, dtype=np.float64)
    values, vectors = eigsh(operator, k=1, which="LA", v0=start, tol=tol)
    return values[0], vectors[:, 0]


def _sparse(xy: np.ndarray, areas: np.ndarray, reach: float, tol: float) -> float:
    upper, _ = _half_matrix(xy, areas, reach)
    return _leading(lambda x: upper @ x + upper.T @ x, np.ones(len(xy)), tol)[0]


def _dense(xy: np.ndarray, areas: np.ndarray, tol: float) -> float:
    k = cdist(xy, xy)
    np.exp(np.negative(k, out=k), out=k)
    np.fill_diagonal(k, 0.0)
    return _leading(lambda x: areas * (k @ (areas * x)), np.ones(len(xy)), tol)[0]


def _needs(work: Callable[[], Any]) -> dict[str, float]:
    """38 operations for each kernel value of the largest product, and 2 for every use of a value.

    If the values fit in the solver's cache, every use also moves 8 bytes.
    """
    counts, product = [], TreeSums.__call__

    def counted(sums: TreeSums, *arguments: Any) -> Any:
        found = product(sums, *arguments)
        counts.append(sums._pairs * LEAF**2)
        return found

    with mock.patch.object(TreeSums, "__call__", counted):
        work()
    cached = max(counts) <= _KEPT * LEAF**2
    return {"flops": 38 * max(counts) + 2 * sum(counts), "traffic": 8 * sum(counts) * cached}


def _race(xy: np.ndarray, areas: np.ndarray, tol: float, theirs: Callable[[], float]) -> Race:
    def ours(workers: int) -> float:
        return mp.Landscape(xy, areas).capacity(KERNEL, tol=tol, workers=workers, progress=False).value

    return Race(
        ours,
        theirs,
        lambda a, b: np.testing.assert_allclose(a, b, rtol=tol),
        **_needs(lambda: ours(1)),
    )


@case("capacity of Åland, from coordinates", "dense NumPy and `eigsh`", 3)
def capacity_aland_dense() -> Race:
    xy, areas = _aland()
    return _race(xy, areas, 1e-9, lambda: _dense(xy, areas, 1e-9))


@case(
    "capacity of Åland, from coordinates",
    "SciPy: KD-tree pairs, half the matrix in CSR, `eigsh`",
    10,
    threads=True,
)
def capacity_aland_sparse() -> Race:
    xy, areas = _aland()
    return _race(xy, areas, 1e-9, lambda: _sparse(xy, areas, ALAND_REACH, 1e-9))


@case("capacity, 100,000 random patches, tol 1e-5", "the same, with pairs within 12 scales", 10, threads=True)
def capacity_100k() -> Race:
    land = mp.Landscape.random(100_000, size=50_000**0.5, area_sd=0.7, rng=1)
    xy, areas = np.array(land.xy), np.array(land.areas)
    return _race(xy, areas, 1e-5, lambda: _sparse(xy, areas, 12, 1e-5))


@case("exact removal loss of every Åland patch", "one warm-started `eigsh` a patch, timed on 12", 100)
def removal_loss_aland() -> Race:
    xy, areas = _aland()
    upper, order = _half_matrix(xy, areas, ALAND_REACH)
    value, vector = _leading(lambda x: upper @ x + upper.T @ x, np.ones(len(xy)), 1e-9)
    sample = np.argsort(-np.abs(vector))[[3, 40, *range(300, len(xy), 400)]]

    def without(patch: int) -> float:
        kept = np.arange(len(xy)) != patch
        return _leading(lambda x: kept * (upper @ (kept * x) + upper.T @ (kept * x)), vector, 1e-9)[0]

    def ours(workers: int) -> np.ndarray:
        cap = mp.Landscape(xy, areas).capacity(KERNEL, workers=workers, progress=False)
        return cap.removal_loss(workers=workers, progress=False)[order[sample]]

    return Race(
        ours,
        lambda: [value - without(patch) for patch in sample],
        lambda a, b: np.testing.assert_allclose(a, b, rtol=0, atol=2e-9 * value),
        theirs_scale=len(xy) / len(sample),
        **_needs(lambda: ours(1)),
    )


_AT_SIZE = """
import time, metapop as mp
n = {n}
land = mp.Landscape.random(n, size=(n / 2) ** 0.5, area_sd=0.7, rng=1)
mp.Landscape.random(1000, rng=1).capacity(mp.Exponential(1.0))
start = time.perf_counter()
land.capacity(mp.Exponential(1.0), tol=1e-5, workers=1)
print(time.perf_counter() - start, peak())
"""


@probe
def capacity_growth() -> Iterator[tuple[str, str, str]]:
    (usual, small), (longer, large) = (fresh.numbers(_AT_SIZE.format(n=n)) for n in (100_000, 1_000_000))
    yield "capacity, 100,000 random patches", f"{usual:.2f} s, {small:.0f} MB", "under 1 GB"
    measured = f"{longer / usual:.1f}× the time, {large:.0f} MB"
    yield "the same with 1,000,000 patches", measured, "at most 15×, under 4 GB"
