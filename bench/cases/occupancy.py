"""The stochastic patch-occupancy model."""

import numpy as np

import metapop as mp
from bench.case import Race, case, data

REPLICATES, YEARS = 100, 100
# Close to the fit to the surveys of 2000–2012, for areas in ha and a scale of 1 km.
COLONIZATION, EXTINCTION = 0.15, 0.09


def dense_numpy(xy: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """All replicates in one matrix product a year."""
    from scipy.spatial.distance import cdist

    rng = np.random.default_rng(1)
    weights = np.exp(-cdist(xy, xy))
    np.fill_diagonal(weights, 0.0)
    weights *= COLONIZATION * areas[:, None]
    loss = EXTINCTION / areas
    states = np.ones((REPLICATES, YEARS + 1, len(areas)), dtype=bool)
    for year in range(YEARS):
        now = states[:, year]
        gain = now.astype(np.float64) @ weights
        rate = gain + loss
        kept = np.exp(-rate)
        states[:, year + 1] = rng.random(now.shape) < now * kept + (1 - kept) * gain / rate
    return states


@case("occupancy on Åland, 100 replicates of 100 years", "NumPy with a dense matrix product", 3, threads=True)
def occupancy_aland() -> Race:
    path = data("aland/patch_data.csv")
    read = mp.read_landscape(path, length_unit="km", area_unit="m2", drop_incomplete=True).to_units(area="ha")
    xy, areas = np.asarray(read.xy), read.areas

    def ours(workers: int) -> np.ndarray | None:
        land, kernel = mp.Landscape(xy, areas), mp.Exponential(scale=1.0)
        model = mp.OccupancyModel(land, kernel, colonization=COLONIZATION, extinction=EXTINCTION)
        return model.simulate(YEARS, replicates=REPLICATES, rng=1, workers=workers, progress=False).states

    def agree(a: np.ndarray, b: np.ndarray) -> None:
        """Each year's mean occupancy, within five standard errors."""
        assert a.shape == b.shape
        x, y = a.mean(axis=2), b.mean(axis=2)
        error = np.sqrt((x.var(axis=0, ddof=1) + y.var(axis=0, ddof=1)) / REPLICATES)
        assert (np.abs(x.mean(axis=0) - y.mean(axis=0)) <= 5 * error).all()

    return Race(
        ours, lambda: dense_numpy(xy, areas), agree, flops=len(xy) * (38 * len(xy) + 30 * YEARS * REPLICATES)
    )
