"""The stochastic patch-occupancy model."""

from collections.abc import Iterator

import numpy as np

import metapop as mp
from bench import fresh
from bench.case import Race, case, data, probe

REPLICATES, YEARS = 100, 100
# Close to the fit to the surveys of 2000–2012, for areas in ha and a scale of 1 km.
COLONIZATION, EXTINCTION = 0.15, 0.09


def dense_numpy(xy: np.ndarray, areas: np.ndarray, precision: type = np.float64) -> np.ndarray:
    """All replicates in one matrix product a year. An expert would settle for single precision."""
    from scipy.spatial.distance import cdist

    rng = np.random.default_rng(1)
    weights = np.exp(-cdist(xy, xy))
    np.fill_diagonal(weights, 0.0)
    weights *= COLONIZATION * areas[:, None]
    weights[weights < 1e-30] = 0.0  # denormal numbers are slow
    weights, loss = weights.astype(precision, copy=False), (EXTINCTION / areas).astype(precision)
    states = np.ones((REPLICATES, YEARS + 1, len(areas)), dtype=bool)
    for year in range(YEARS):
        now = states[:, year]
        gain = now.astype(precision) @ weights
        rate = gain + loss
        kept = np.exp(-rate)
        states[:, year + 1] = rng.random(now.shape, precision) < now * kept + (1 - kept) * gain / rate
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
        ours,
        lambda: dense_numpy(xy, areas),
        agree,
        flops=len(xy) * (38 * len(xy) + 30 * YEARS * REPLICATES),
        expert=lambda: dense_numpy(xy, areas, np.float32),
    )


_AT_SIZE = """
import time, metapop as mp
land = mp.Landscape.random({n}, size=({n} / 2) ** 0.5, area_sd=0.7, rng=1)
model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.05, extinction=0.3)
start = time.perf_counter()
assert model.simulate(20, rng=1).occupancy[-1] > 0.5
print(time.perf_counter() - start, peak())
"""


@probe
def occupancy_growth() -> Iterator[tuple[str, str, str]]:
    for n in (100_000, 1_000_000):
        seconds, megabytes = fresh.numbers(_AT_SIZE.format(n=n))
        yield (
            f"20 steps of occupancy, {n:,} random patches, all cores",
            f"{seconds:.1f} s, {megabytes:.0f} MB",
            "",
        )
