"""Learning a species from surveys, and running it forward."""

import time
from collections.abc import Callable, Iterator

import numpy as np

import metapop as mp
from bench import fresh
from bench.case import Race, case, data, probe


def forward_algorithm(visits: np.ndarray) -> list[float]:
    """The maximum of the likelihood and the error of detection's logit. All sites go at once."""
    from scipy.optimize import approx_fprime, minimize
    from scipy.special import expit

    found, missed = (visits > 0).sum(axis=2), (visits == 0).sum(axis=2)

    def cost(logits: np.ndarray) -> float:
        first, gain, loss, p = expit(logits)
        if_occupied = p**found * (1 - p) ** missed
        on, off = first * if_occupied[0], (1 - first) * (found[0] == 0)
        for year in range(1, len(visits)):
            on, off = on * (1 - loss) + off * gain, on * loss + off * (1 - gain)
            on, off = on * if_occupied[year], off * (found[year] == 0)
        return -np.log(on + off).sum()

    best = minimize(cost, np.zeros(4))
    hessian = approx_fprime(best.x, lambda x: approx_fprime(x, cost, 1e-4), 1e-4)
    return [-best.fun, np.linalg.inv(hessian)[3, 3] ** 0.5]


@case(
    "the dynamic occupancy model on the crossbill's surveys", "SciPy's BFGS on a NumPy forward algorithm", 1
)
def fit_crossbill() -> Race:
    series = mp.read_series(data("crossbill/crossbill.csv"))

    def ours(workers: int) -> list:
        fit = mp.OccupancyModel.fit(None, series, spatial=False, detection="fit", workers=workers)
        return [fit.log_likelihood, fit.covariance[2, 2] ** 0.5]

    def agree(a: list, b: list) -> None:
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-4)

    return Race(ours, lambda: forward_algorithm(np.asarray(series.visits)), agree)


def _timed(work: Callable[[], object]) -> str:
    start = time.perf_counter()
    work()
    return f"{time.perf_counter() - start:.2g} s"


@probe
def fit_aland() -> Iterator[tuple[str, str, str]]:
    path = data("aland/patch_data.csv")
    land = mp.read_landscape(path, length_unit="km", area_unit="m2", drop_incomplete=True).to_units(area="ha")
    series, fits = mp.read_series(data("aland/TotalPatchDat.csv"), columns={"value": "MelC"}), []
    yield (
        "the basic fit to Åland's 19 surveys, all cores",
        _timed(lambda: mp.OccupancyModel.fit(land, series)),
        "",
    )
    seconds = _timed(lambda: fits.append(mp.fit_species(land, series, covariates=["PL", "VS"])))
    yield "fit_species on them, with two covariates and its checks", seconds, "60 s"
    yield "1,000 projections of that species for 50 years", _timed(lambda: fits[0].project(50, rng=1)), "10 s"


_AT_SIZE = """
import time, metapop as mp
land = mp.Landscape.random(100_000, size=50_000 ** 0.5, area_sd=0.7, rng=1)
model = mp.OccupancyModel(land, mp.Exponential(1.0), colonization=0.05, extinction=0.3)
surveys = model.simulate(9, burn_in=3, initial=0.5, method="sums", rng=1).states
start = time.perf_counter()
assert abs(mp.OccupancyModel.fit(land, surveys, effects={effects}).estimates["scale"] - 1) < 0.1
print(time.perf_counter() - start, peak())
"""


@probe
def fit_growth() -> Iterator[tuple[str, str, str]]:
    for what, effects in (("the basic fit", []), ("a fit with year and patch effects", ["years", "patches"])):
        seconds, megabytes = fresh.numbers(_AT_SIZE.format(effects=effects))
        yield f"{what} to 10 surveys of 100,000 patches", f"{seconds:.0f} s, {megabytes:.0f} MB", "4,000 MB"
