"""Released files and pickles open, and hold what closed forms say. `saved_examples` made each."""

import importlib
import pickle
import pkgutil
import zipfile
from math import exp, log, nan
from pathlib import Path

import numpy as np
import pytest
import saved_examples

import metapop as mp
from metapop import _registry
from metapop._core.value import Value
from metapop.io.saving.json_tree import savable_class

FIXTURES = Path(__file__).parents[2] / "fixtures"
FUNCTIONS = [saved_examples.halved, saved_examples.cauchy]
SAVED = {name for name in _registry.HOMES if savable_class(name)}
#: Classes that only exist to be subclassed, or that never leave the analysis that makes them.
UNSAVED = {
    *("Result", "RandomResult", "LocalMap", "Noise", "DispersalKernel", "ScaledKernel", "Shares"),
    *("System", "RoundedSystem", "OccupancyRates", "Lifetime", "Listing"),
    *("Patches", "Solution", "Growth", "Assessed", "RankedCorridors"),
}
CAPACITY = 6 * exp(-1 / 2)  # of two patches: A₁·A₂·exp(−d/scale)
LEVEL = 1 - exp(1 / 2) / 4  # the occupancy of two equal patches: 1 − δ/λ
APART = [[0, 1], [1, 0]]

#: For each class: what to read, what it must be, and (if not to rounding) within what.
EXPECTED = {
    "Landscape": (
        lambda x: [*x.areas, x.distances()[0, 1], x.ids[1], x.area_unit, len(x.attributes)],
        [2, 3, 1, "Åland", "ha", 0],
    ),
    "Coordinates": (lambda x: x.xy, [[0, 0], [1, 0]]),
    "DenseDistances": (lambda x: x.matrix, APART),
    "SparseDistances": (lambda x: [x.count, *set(x.values)], [2, 1]),
    "Exponential": (lambda x: x(1.0), exp(-1 / 2)),
    "Gaussian": (lambda x: [x.scale, x(2.0) / x(1.0) ** 4], [2, 1]),
    "LogSech": (lambda x: [x.scale, x.shape], [2, 3]),
    "PowerLaw": (lambda x: [x.scale, x.exponent], [2, 3]),
    "FunctionKernel": (lambda x: x(2.0), 1 / 5),
    "RegionalKernel": (lambda x: [x.base.scale, x.gamma, x.beta], [2, 0.5, 3]),
    "DispersalMatrix": (lambda x: x.toarray(), [[0.9, 0.3], [0.1, 0.7]]),
    "Links": (lambda x: x.leave, [1 / 3, 1]),
    "PotentialSummary": (lambda x: [*x.potentials, x.value], [1, 1, 1, 1]),
    "Capacity": (
        lambda x: [x.value, *x.patch_values, x.removal_loss(["a"])[0]],
        [CAPACITY, CAPACITY / 2, CAPACITY / 2, CAPACITY],
    ),
    "HabitatLoss": (lambda x: x.value, [CAPACITY, CAPACITY / 4]),
    "LocalCapacity": (lambda x: x.capacities, [[0, CAPACITY]] * 2),
    "SupportingRadius": (lambda x: x.radii, [1, 1]),
    "ThresholdEstimate": (lambda x: x.value, CAPACITY / 2),
    "Clumping": (lambda x: [x.alpha, x.crowding[0] / x.crowding[1]], [1, 1]),
    "Assessment": (lambda x: [x.capacity, x.threshold, x.persists, x.seed], [CAPACITY, 1, True, 1]),
    "TopPatches": (lambda x: [*sorted(x.area), *x.value], [2, 3, CAPACITY / 2, CAPACITY / 2]),
    "Networks": (lambda x: [*x.patches, *x.area, *x.capacity], [2, 5, CAPACITY]),
    "Populations": (lambda x: [x.local.r, x.rate, x.individuals, x.horizon], [1.5, 0.1, 20, 5]),
    "CorridorRanking": (lambda x: [x.capacity, *x.capacity_gain], [CAPACITY, 6 * exp(-1 / 4) - CAPACITY]),
    "Reserve": (lambda x: [x.value, x.cost, *sorted(x.ids)], [CAPACITY, 5, "a", "Åland"]),
    "BudgetCurve": (lambda x: [x.cost[-1], x.capacity[-1]], [5, CAPACITY]),
    "ScenarioComparison": (lambda x: [x.value, x.relative_change], [CAPACITY, 1]),
    "ScaleSensitivity": (lambda x: x.capacity, [6 * exp(-1), CAPACITY]),
    "Logistic": (lambda x: x(0.2), 0.4),
    "Ricker": (lambda x: x([0.5, 0.5]), [0.5 * exp(0.75), 0.5 * exp(1)]),
    "BevertonHolt": (lambda x: [x.R, x(10.0)], [2, 10]),
    "Hassell": (lambda x: x(1.0), 5 / 4),
    "Tent": (lambda x: x(0.2), 0.3),
    "Sigmoidal": (lambda x: [x.a, x.n], [3, 2]),
    "AlleeRicker": (lambda x: [x.r, x(0.25)], [1.5, 0.25]),
    "NicholsonBailey": (lambda x: [x.c, x.b, x.gamma], [1.5, 2, 0.5]),
    "FunctionMap": (lambda x: x(0.6), 0.3),
    "Cycle": (lambda x: [x(0.5), x(0.5, step=1)], [0.5, 0.75]),
    "Demographic": (lambda x: x.n0, 50),
    "Environmental": (lambda x: [x.sd, x.correlation], [0.1, 0.5]),
    "GlobalShocks": (lambda x: [x.probability, x.sd], [0.2, 0.3]),
    "Catastrophes": (lambda x: x.probability, 0.05),
    "Metapopulation": (lambda x: x.simulate(1, initial=[0.2, 0.4]).states[1], [0.42, 0.58]),
    "Simulation": (lambda x: x.states, [[0.2, 0.4], [0.42, 0.58], [0.609, 0.609]]),
    "LyapunovSpectrum": (lambda x: [*x.exponents, x.status, x.seed], [log(0.5), log(0.4), "ok", 1], 1e-4),
    "Coherence": (lambda x: [x.verdict, x.subdominant, x.local_exponent], ["possible", 0.8, log(0.5)]),
    "CoherenceProbability": (
        lambda x: [x.value, x.samples, x.interval[0]],
        [1, 50, 50 / (50 + 1.96**2)],
        1e-5,
    ),
    "CoherenceRanges": (lambda x: [x.verdicts[0], *x.high[:2]], ["impossible", 1 / 4, 3 / 8], 0.01),
    "PeriodicOrbit": (
        lambda x: [*x.points.flat, *x.multipliers.real, x.stable],
        [0.6, 0.6, -0.5, -0.4, True],
    ),
    "PeriodicOrbits": (lambda x: [max(orbit.points.mean() for orbit in x), x.starts], [0.6, 20]),
    "Bifurcation": (
        lambda x: [x.kind, x.value, *x.orbit.points.flat],
        ["period doubling", 3, 2 / 3, 2 / 3],
        1e-6,
    ),
    "Bifurcations": (lambda x: [found.value for found in x], [3], 1e-6),
    "OrbitBranch": (
        lambda x: [x.values[-1], abs(x.points[:, 0, 0] - 1 + 1 / x.values).max()],
        [3.1, 0],
        1e-6,
    ),
    "BifurcationCurve": (lambda x: [x["r"].min(), x["r"].max(), x["rate"].max()], [3, 3, 0.3], 1e-6),
    "Attractor": (lambda x: [x.kind, x.period, *x.exponents], ["fixed point", 1, log(0.5), log(0.4)], 1e-3),
    "Basins": (lambda x: [*x.fractions, *x.attractors[0].points.flat], [1, 0.6, 0.6]),
    "OrbitDiagram": (lambda x: x.total, [[1, 1], [1.2, 1.2]]),
    "ReturnMaps": (lambda x: [*x.a, *x.b], [0, 0, 3.9, 3.9]),
    "Sweep": (
        lambda x: [*x.values.flat, *x.failed[0], x.status[0, 0], x.reasons[0, 1][:16]],
        [log(0.5), nan, log(0.8), nan, False, True, "ok", "ValueError: rate"],
        1e-4,
    ),
    # The later of two geometric times has mean 8/3 and standard deviation 1.63. Sampled values are held to
    # four standard errors.
    "ExactLifetime": (lambda x: x.value, 8 / 3, 0.02),  # six individuals also die out by chance
    "SimulatedLifetime": (lambda x: [x.value, x.times.mean() - x.value, len(x.times)], [8 / 3, 0, 200], 0.47),
    "SplittingLifetime": (lambda x: x.value, 8 / 3, 0.1),
    "OptimalRate": (lambda x: [x.value, x.lifetimes[0], x.at_edge], [0.5, 8 / 3, True], 0.02),
    "Checkerboard": (lambda x: [x.value, x.neighbour_correlation], [1, -1]),  # a 2-cycle, out of step
    "LifetimeProxies": (lambda x: x.constancy, 200 / 2, 13),  # the total is Poisson, with mean 200
    "ExtinctionRisk": (lambda x: [x.value, x.horizon], [9 / 16, 2], 0.14),
    "ExtinctionRates": (lambda x: [x.global_rate, x.steps], [1 / 16, 4000], 0.016),
    "CatastropheModel": (
        lambda x: [x.local.R, x.local.K, x.dispersal.rate, x.probability],
        [1.5, 200, 0.2, 0.05],
    ),
    "CatastropheApproximation": (lambda x: [*(x.immigration / x.sizes), x.persists], [0.2, 0.2, True], 1e-6),
    "CatastropheSimulation": (lambda x: x.states, [[7, 9], [0, 0], [0, 0]]),
    "OccupancyModel": (lambda x: x.equilibrium().probabilities, [LEVEL, LEVEL], 1e-7),
    "OccupancyEquilibrium": (lambda x: [*x.probabilities, x.threshold], [LEVEL, LEVEL, 0.25], 1e-7),
    "OccupancyTrajectory": (lambda x: x.probabilities, [[1, 1], [exp(-1)] * 2], 1e-5),
    "SettlingTime": (lambda x: [x.value, x.debt], [log(2) / 100, LEVEL], 1e-5),
    "OccupancySimulation": (lambda x: [x.states[:, 0].mean(), x.states[:, 1].mean()], [1, exp(-1)], 0.1),
    "Surveys": (lambda x: x.values[:2], [[1, 1, 0, 0], [1, 0, 1, 0]]),
    "OccupancyFit": (lambda x: [x.transitions, x.colonizations, x.extinctions], [16, 3, 3]),
    "OccupancyForecast": (lambda x: [x.brier_last, *x.observed], [6 / 16, 2, 3, 3, 2]),
    "Distances": (lambda x: [*x.ids, x.length_unit], ["a", "b", "km"]),
    "ObservedSeries": (lambda x: [*x.values[1], x.times[0], *x.ids], [3, 6, 6, 2000, "a", "b", "c"]),
    "Synchrony": (lambda x: [x.mean_correlation, x.seed], [-1 / 3, 1]),
    "Correlogram": (lambda x: [*x.correlation, *x.pairs], [1, -1, 1, 2]),
}


def _descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *_descendants(child))}


def test_every_value_class_can_be_saved_and_has_a_fixture():
    for module in pkgutil.walk_packages(mp.__path__, "metapop."):
        if module.name.split(".")[1] not in ("_kernels", "__main__"):
            try:
                importlib.import_module(module.name)
            except ImportError as error:
                assert "metapop" not in (error.name or "")  # only an extra may be absent
    ours = [kind for kind in _descendants(Value) if kind.__module__.startswith("metapop.")]
    assert sorted(kind.__name__ for kind in ours) == sorted([*SAVED, *UNSAVED])
    assert all(savable_class(kind.__name__) is kind for kind in ours if kind.__name__ in SAVED)
    assert {path.stem for path in FIXTURES.glob("format*/*.zip")} == set(EXPECTED) == set(SAVED)


def assert_holds_its_values(loaded, name):
    read, expected, *within = EXPECTED[name]
    assert type(loaded).__name__ == name and repr(loaded)
    found, wanted = (np.array(side, dtype=object) for side in (read(loaded), expected))
    assert found.shape == wanted.shape
    for one, other in zip(found.flat, wanted.flat, strict=True):
        close = (
            other
            if isinstance(other, (str, bool))
            else pytest.approx(other, abs=max([1e-8, *within]), nan_ok=True)
        )
        assert one == close


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format*/*.zip")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_a_saved_file_holds_its_values(path):
    assert_holds_its_values(mp.load(path, FUNCTIONS), path.stem)


@pytest.mark.skipif(np.__version__ < "2", reason="the pickles name modules of NumPy 2")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("releases/*/pickles.zip")), ids=lambda p: p.parent.name)
def test_released_pickles_hold_their_values(path):
    with zipfile.ZipFile(path) as pickles:
        loaded = {name: pickle.loads(pickles.read(name)) for name in pickles.namelist()}
    for name, public in loaded.pop("public names").items():
        assert public is getattr(mp, name)
    assert len(loaded) > 80
    for name, value in loaded.items():
        assert_holds_its_values(value, name)
        assert pickle.loads(pickle.dumps(value)) == value


def test_every_class_comes_back_equal_and_as_the_same_bytes(tmp_path):
    examples = saved_examples.examples()
    assert set(examples) == set(SAVED)
    for name, example in examples.items():
        mp.save(example, tmp_path / "first")
        loaded = mp.load(tmp_path / "first", FUNCTIONS)
        assert loaded == example and repr(loaded) == repr(example), name
        mp.save(loaded, tmp_path / "second")
        assert (tmp_path / "second").read_bytes() == (tmp_path / "first").read_bytes(), name
