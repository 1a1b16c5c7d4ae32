"""PC and every patch's dPC, against all shortest paths by SciPy and igraph. Races start from coordinates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

import metapop as mp
from bench import fresh
from bench.case import Race, Skip, case, probe
from bench.cases.capacity import _aland

SCALE, LEAST = 0.5, 1e-3
_WHAT = "on Åland, Gaussian kernel of 0.5 km, links above 0.001"


def _links(xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair that is linked, once, and its −log p."""
    ends = KDTree(xy).query_pairs(SCALE * np.sqrt(-2 * np.log(LEAST)), output_type="ndarray")
    return ends, np.sum((xy[ends[:, 0]] - xy[ends[:, 1]]) ** 2, axis=1) / (2 * SCALE**2)


def _by_scipy(xy: np.ndarray, areas: np.ndarray) -> float:
    ends, costs = _links(xy)
    both_ways = np.concatenate([ends, ends[:, ::-1]]).T.astype(np.int32)
    graph = csr_array((np.tile(costs, 2), tuple(both_ways)), shape=(len(xy),) * 2)
    return areas @ np.exp(-dijkstra(graph)) @ areas


def _ours(xy: np.ndarray, areas: np.ndarray, workers: int) -> mp.results.Connectivity:
    land = mp.Landscape(xy, areas)
    return land.connectivity(mp.Gaussian(SCALE), min_probability=LEAST, workers=workers, progress=False)


def _same(ours: object, theirs: object) -> None:
    np.testing.assert_allclose(ours, theirs, rtol=1e-10)


@case(f"every patch's dPC {_WHAT}", "SciPy's `dijkstra` between all pairs, for each patch", 100, threads=True)
def patch_importance() -> Race:
    xy, areas = _aland()
    found = _ours(xy, areas, 1)
    sample = [int(found.importance().connector.argmax()), len(xy) // 2]

    def ours(workers: int) -> np.ndarray:
        pc = _ours(xy, areas, workers)
        return pc.numerator * (1 - pc.importance(workers=workers, progress=False).total[sample] / 100)

    def theirs() -> list[float]:
        return [_by_scipy(np.delete(xy, patch, axis=0), np.delete(areas, patch)) for patch in sample]

    return Race(ours, theirs, _same, theirs_scale=len(xy) / len(sample))


@case(f"PC {_WHAT}", "SciPy's `dijkstra` between all pairs", 1, threads=True)
def connectivity_scipy() -> Race:
    xy, areas = _aland()
    return Race(lambda workers: _ours(xy, areas, workers).numerator, lambda: _by_scipy(xy, areas), _same)


@case(f"PC {_WHAT}", "igraph's `distances`", 1, threads=True)
def connectivity_igraph() -> Race:
    try:
        import igraph
    except ImportError:
        raise Skip("igraph is not installed") from None
    xy, areas = _aland()

    def theirs() -> float:
        ends, costs = _links(xy)
        lengths = igraph.Graph(len(xy), ends).distances(weights=costs.tolist())
        return areas @ np.exp(-np.array(lengths)) @ areas

    return Race(lambda workers: _ours(xy, areas, workers).numerator, theirs, _same)


_AT_SIZE = """
import time, metapop as mp
land = mp.Landscape.random(100_000, size=50_000**0.5, rng=1)
start = time.perf_counter()
found = land.connectivity({}, workers=2)
print(time.perf_counter() - start, peak(), found.bounds[1] / found.bounds[0] - 1)
"""


@probe
def connectivity_at_size() -> Iterator[tuple[str, str, str]]:
    for options in (
        "mp.Exponential(1)",
        "mp.Exponential(1), min_probability=0.01",
        "mp.Gaussian(1), min_probability=0.001",
        "link_distance=1.5",
    ):
        seconds, megabytes, error = fresh.numbers(_AT_SIZE.format(options))
        what = f"`connectivity({options})`, 100,000 random patches, two threads"
        yield what, f"{seconds:.0f} s, {megabytes:.0f} MB, error at most {error:.1g}", "a minute, 2 GB"
