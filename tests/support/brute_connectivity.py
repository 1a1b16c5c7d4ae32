"""PC and IIC by SciPy's shortest paths between all pairs, and small landscapes that are hard for them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

import metapop as mp

SHAPES = ("points", "grid", "islands", "corridors", "barriers", "touching", "directed", "sparse")
RULES = {
    "exponential": {"kernel": mp.Exponential(1.5)},
    "dropped": {"kernel": mp.Exponential(1.5), "min_probability": 0.3},
    "gaussian": {"kernel": mp.Gaussian(1.0)},
    "power": {"kernel": mp.PowerLaw(1.0, 2.0)},
    "humped": {"kernel": lambda d: np.exp(-((d - 1) ** 2)), "min_probability": 0.01},
    "iic": {"link_distance": 2.0},
}


def landscape(shape, n, seed):
    rng = np.random.default_rng(seed)
    areas, xy = rng.lognormal(size=n), rng.uniform(0, 1.1 * n**0.5, (n, 2))
    if shape == "grid":  # paths tie, and some patches share a place
        xy = np.floor(xy)
    if shape == "islands":
        xy[: n // 2] += 100
    land = mp.Landscape(xy, areas, quality=rng.uniform(0.5, 2, n))
    if shape in ("corridors", "barriers") and n > 3:
        return land.with_corridor(0, 1, factor=0.1).with_corridor(
            1, 2, factor=0 if shape == "corridors" else 4
        )
    if shape not in ("touching", "directed", "sparse"):
        return land
    d = np.floor(land.distances()) if shape != "directed" else land.distances() * rng.uniform(0.3, 2, (n, n))
    if shape != "touching":
        d[(rng.random((n, n)) < 0.4) & ~np.eye(n, dtype=bool)] = np.inf
    if shape == "sparse":
        d = coo_array((d[d < 3], np.nonzero(d < 3)), shape=(n, n))
    return mp.Landscape.from_distances(d, areas, rows="source")


def link_costs(land, kernel=None, min_probability=0.0, link_distance=None):
    """With a row for each source; infinite where there is no link."""
    d = land.distances().T
    if kernel is None:
        costs = np.where(d < link_distance, 1.0, np.inf)
    else:
        p = kernel(d)
        with np.errstate(divide="ignore"):
            costs = np.where(p >= min_probability, np.abs(np.log(p)), np.inf)
    np.fill_diagonal(costs, np.inf)
    return costs


def best_paths(costs, hops):
    total = shortest_path(csgraph_from_dense(costs, null_value=np.inf), method="D")
    return 1 / (1 + total) if hops else np.exp(-total)


def numerator(costs, areas, hops, kept=None):
    kept = np.ones(len(areas), dtype=bool) if kept is None else kept
    return areas[kept] @ best_paths(costs[np.ix_(kept, kept)], hops) @ areas[kept] if kept.any() else 0.0
