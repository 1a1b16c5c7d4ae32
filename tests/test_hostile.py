"""Any argument of the public interface, replaced by something odd, gives an answer or a clear error."""

import inspect
import traceback
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metapop as mp
from metapop._core.value import same

pytestmark = pytest.mark.filterwarnings("ignore:every cell of the sweep failed")

D, KERNEL = mp.DispersalMatrix, mp.Exponential(scale=1.0)
XY, AREAS = np.array([[0.0, 0], [1, 0], [0, 2], [2, 2]]), np.array([1.0, 2, 3, 4])
LAND = mp.Landscape(XY, AREAS, length_unit="km", area_unit="ha")
CAPACITY = LAND.capacity(KERNEL)
SHARES = np.array([[0.75, 0.5], [0.25, 0.5]])
PAIR = mp.Metapopulation(mp.Logistic(3.2), D.equal(2, 0.02))
AGENTS = PAIR.replace(r=4, noise=[mp.Demographic(6)])
ORBIT = PAIR.periodic_orbit(1, [0.7, 0.7])
OCCUPANCY = mp.OccupancyModel(LAND, KERNEL, colonization=1.0, extinction=0.5)
CATASTROPHES = mp.CatastropheModel(mp.BevertonHolt(1.8, 50), D.ring(3, 0.25), probability=0.05)
SERIES = np.random.default_rng(0).integers(0, 3, (8, 4)).astype(float)
LINKS = {"from": ["a", "b"], "to": ["b", "a"], "value": [1.0, 1.0]}
COUNTS = {"site": ["a", "a", "b", "b"], "year": [1, 2, 1, 2], "count": [3, 4, 5, 6]}
STARTS = np.array([0.25, 0.5])
POPULATIONS = {"local": mp.Ricker(2), "rate": 0.1, "individuals": 3, "horizon": 5, "replicates": 8}

MATRIX = np.array([[0.0, 1.5], [0.5, 0.25]])
STAGED = mp.Metapopulation(mp.Stages(MATRIX), D.equal(2, 0.1), noise=[mp.Demographic(1)])
INDEX = LAND.connectivity(KERNEL)
SURVEYS = np.array([[1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 1, 0, 1]], dtype=float)
FIT = mp.OccupancyModel.fit(LAND, SURVEYS, kernel=KERNEL, fit_scale=False)
FUTURE = {"land": LAND, "species": OCCUPANCY, "horizon": 3, "replicates": 16}

CALLS = {
    "Landscape": (mp.Landscape, {"xy": XY, "areas": AREAS, "quality": AREAS}),
    "from_lonlat": (mp.Landscape.from_lonlat, {"lon": AREAS, "lat": AREAS, "areas": AREAS}),
    "from_distances": (mp.Landscape.from_distances, {"distances": LAND.distances(), "areas": AREAS}),
    "random": (mp.Landscape.random, {"n": 5}),
    "networks": (LAND.networks, {"distance": 1.5}),
    "select": (LAND.select, {"ids": [0, 1]}),
    "without": (LAND.without, {"ids": [0]}),
    "with_patch": (LAND.with_patch, {"xy": STARTS, "area": 1}),
    "with_areas": (LAND.with_areas, {"areas": AREAS}),
    "with_corridor": (LAND.with_corridor, {"a": 0, "b": 1}),
    "to_units": (LAND.to_units, {"length": "m"}),
    "after_loss": (LAND.after_loss, {"remaining": 0.5}),
    "clumping": (LAND.clumping, {}),
    "capacity": (LAND.capacity, {"kernel": KERNEL}),
    "removal_loss": (CAPACITY.removal_loss, {}),
    "addition_gain": (CAPACITY.addition_gain, {"xy": XY, "area": 1}),
    "area_response": (CAPACITY.area_response, {"patch": 0, "areas": AREAS}),
    "estimate_threshold": (CAPACITY.estimate_threshold, {"occupied": np.array([1.0, 0, 1, 1])}),
    "habitat_loss": (CAPACITY.habitat_loss, {"remaining": STARTS, "replicates": 1}),
    "local": (CAPACITY.local, {"radius": 2}),
    "supporting_radius": (CAPACITY.supporting_radius, {"threshold": 0.5}),
    "Exponential": (mp.Exponential, {"scale": 1}),
    "Gaussian": (mp.Gaussian, {"scale": 1}),
    "LogSech": (mp.LogSech, {"scale": 1, "shape": 2}),
    "PowerLaw": (mp.PowerLaw, {"scale": 1, "exponent": 3}),
    "regional": (KERNEL.with_regional_stochasticity, {}),
    "DispersalMatrix": (D, {"matrix": SHARES, "rows": "destination", "sizes": STARTS}),
    "from_densities": (D.from_densities, {"matrix": SHARES, "rows": "source"}),
    "equal": (D.equal, {"n": 3, "rate": 0.1}),
    "ring": (D.ring, {"n": 3, "rate": 0.1}),
    "chain": (D.chain, {"n": 3, "rate": 0.1}),
    "lattice": (D.lattice, {"shape": (2, 3), "rate": 0.1}),
    "from_graph": (D.from_graph, {"adjacency": 1 - np.eye(3), "rate": 0.1}),
    "from_landscape": (D.from_landscape, {"land": LAND, "kernel": KERNEL, "rate": 0.1}),
    "from_search": (D.from_search, {"land": LAND, "rate": 0.1}),
    "Hassell": (mp.Hassell, {"R": AREAS, "a": 1, "b": 2}),
    "NicholsonBailey": (mp.NicholsonBailey, {"c": 2, "b": 1, "gamma": STARTS}),
    "from_function": (mp.LocalMap.from_function, {"f": np.sin, "domain": STARTS}),
    "cycle": (mp.LocalMap.cycle, {"maps": [mp.Ricker(1)]}),
    "map": (mp.Ricker(2).__call__, {"x": AREAS}),
    "jacobian": (mp.Sigmoidal(2, 3).jacobian, {"x": AREAS}),
    "local lyapunov": (mp.Ricker(3).lyapunov, {"steps": 50}),
    "Demographic": (mp.Demographic, {"n0": 5}),
    "Environmental": (mp.Environmental, {"sd": STARTS, "correlation": np.eye(2)}),
    "GlobalShocks": (mp.GlobalShocks, {"probability": 0.1, "sd": 1}),
    "Catastrophes": (mp.Catastrophes, {"probability": STARTS}),
    "Metapopulation": (mp.Metapopulation, {"local": PAIR.local, "dispersal": PAIR.dispersal}),
    "replace": (
        lambda **changes: AGENTS.replace(**changes).simulate(5, rng=1),
        {"r": 3, "rate": 0.1, "n0": 9},
    ),
    "simulate": (PAIR.simulate, {"steps": 5, "initial": STARTS}),
    "simulate counts": (AGENTS.simulate, {"steps": 5, "initial": 8 * STARTS, "replicates": 3}),
    "lyapunov": (PAIR.lyapunov, {"steps": 20, "burn_in": 5, "initial": STARTS}),
    "coherence": (PAIR.coherence, {"steps": 20, "burn_in": 5}),
    "coherence_ranges": (PAIR.coherence_ranges, {"steps": 20, "burn_in": 5}),
    "coherence_criteria": (mp.coherence_criteria, {"subdominant": 0.5, "local_exponent": 0.1}),
    "coherence_probability": (PAIR.coherence_probability, {"samples": 10}),
    "extinction_rates": (AGENTS.extinction_rates, {"steps": 50}),
    "extinction_risk": (AGENTS.extinction_risk, {"horizon": 5, "replicates": 5}),
    "extinction_time": (AGENTS.extinction_time, {"initial": 4 * STARTS, "replicates": 5}),
    "exact": (AGENTS.extinction_time, {"method": "exact"}),
    "splitting": (
        AGENTS.extinction_time,
        {"method": "splitting", "replicates": 3, "walkers": 16, "max_steps": 20},
    ),
    "optimal_rate": (
        AGENTS.optimal_rate,
        {"rates": STARTS, "refine": False, "proxies": False, "replicates": 5},
    ),
    "lifetime_proxies": (AGENTS.lifetime_proxies, {"steps": 10, "replicates": 3, "starts": 5}),
    "checkerboard": (AGENTS.checkerboard, {"steps": 10, "burn_in": 0, "replicates": 3}),
    "periodic_orbit": (PAIR.periodic_orbit, {"period": 2, "guess": STARTS}),
    "periodic_orbits": (PAIR.periodic_orbits, {"period": 1, "starts": 4}),
    "bifurcations": (
        lambda orbit, **rest: PAIR.bifurcations(orbit, **rest),
        {"orbit": ORBIT, "r": (3.1, 3.3), "max_step": 0.2},
    ),
    "attractor": (PAIR.attractor, {"initial": STARTS, "steps": 600, "burn_in": 100, "confirm": 100}),
    "basins": (PAIR.basins, {"resolution": 3, "steps": 300, "max_steps": 1000, "confirm": 100}),
    "orbit_diagram": (PAIR.orbit_diagram, {"r": AREAS, "points": 2, "burn_in": 2}),
    "return_maps": (PAIR.return_maps, {"steps": 30}),
    "OccupancyModel": (
        mp.OccupancyModel,
        {"land": LAND, "kernel": KERNEL, "colonization": 1, "extinction": 1},
    ),
    "equilibrium": (OCCUPANCY.equilibrium, {}),
    "trajectory": (OCCUPANCY.trajectory, {"times": STARTS, "initial": AREAS / 4}),
    "occupancy simulate": (OCCUPANCY.simulate, {"steps": 3}),
    "transition": (OCCUPANCY.transition, {"occupied": AREAS / 4}),
    "settling_time": (OCCUPANCY.settling_time, {"changed": LAND.without([0])}),
    "fit": (mp.OccupancyModel.fit, {"land": LAND, "surveys": SERIES, "kernel": KERNEL, "errors": "model"}),
    "CatastropheModel": (
        mp.CatastropheModel,
        {"local": CATASTROPHES.local, "dispersal": D.ring(3, 0.25), "probability": 0.05},
    ),
    "mean_size": (CATASTROPHES.mean_size, {"q": STARTS[0]}),
    "approximate": (CATASTROPHES.approximate, {}),
    "catastrophe simulate": (CATASTROPHES.simulate, {"steps": 3}),
    "sweep": (mp.sweep, {"model": PAIR, "analysis": "lyapunov", "over": {"r": AREAS}, "steps": 20}),
    "assess": (mp.assess, {"land": LAND, "kernel": KERNEL, **POPULATIONS}),
    "rank_corridors": (
        mp.rank_corridors,
        {"land": LAND, "kernel": KERNEL, "candidates": [(0, 1)], **POPULATIONS},
    ),
    "select_reserve": (
        mp.select_reserve,
        {"land": LAND, "kernel": KERNEL, "budget": 5, "costs": AREAS, "curve": 2},
    ),
    "compare_scenarios": (
        mp.compare_scenarios,
        {"before": LAND, "after": LAND.without([0]), "kernel": KERNEL},
    ),
    "scale_sensitivity": (mp.scale_sensitivity, {"land": LAND, "kernel": KERNEL, "scales": STARTS}),
    "synchrony": (mp.synchrony, {"series": SERIES, "positions": XY, "resamples": 100}),
    "read_dispersal": (mp.read_dispersal, {"source": LINKS, "rate": 0.1}),
    "read_distances": (mp.read_distances, {"source": LINKS}),
    "with_attributes": (LAND.with_attributes, {"columns": {"grazing": AREAS}}),
    "through": (mp.Exponential.through, {"distance": 1, "probability": 0.5}),
    "connectivity": (LAND.connectivity, {"kernel": KERNEL}),
    "betweenness": (INDEX.betweenness, {}),
    "link_importance": (INDEX.link_importance, {}),
    "link_gain": (INDEX.link_gain, {"pairs": [(0, 1)]}),
    "from_equations": (
        lambda text, **options: mp.LocalMap.from_equations(text, **options),
        {"text": "r*x*(1 - x)", "r": 3.0, "let": None, "domain": (0, 1), "extinct": "all"},
    ),
    "Stages": (mp.Stages, {"matrix": MATRIX}),
    "stochastic_growth_rate": (mp.Stages([MATRIX, MATRIX / 2]).stochastic_growth_rate, {}),
    "VitalVariation": (mp.VitalVariation, {"births": 0.1, "survival": 0.1}),
    "Harvest": (mp.Harvest, {"patches": 0, "number": 1}),
    "Translocation": (mp.Translocation, {"source": 0, "destination": 1, "number": 1}),
    "HabitatChange": (mp.HabitatChange, {"patches": 0, "factor": 0.5}),
    "viability": (STAGED.viability, {"horizon": 3, "initial": np.full((2, 2), 3.0), "replicates": 8}),
    "fit_species": (mp.fit_species, {"land": LAND, "surveys": SURVEYS}),
    "fit_incidence": (mp.fit_incidence, {"land": LAND, "occupied": SURVEYS[0], "kernel": KERNEL}),
    "project": (FIT.project, {"horizon": 3, "replicates": 8}),
    "assess a species": (mp.assess, FUTURE | {"top": 1}),
    "plan_restoration": (mp.plan_restoration, {"land": LAND, "species": KERNEL, "budget": 1}),
    "read_series": (mp.read_series, {"source": COUNTS}),
    "load": (mp.load, {"path": Path(__file__).parent / "fixtures" / "format1" / "Ricker.zip"}),
    "read_landscape": (
        mp.read_landscape,
        {"source": Path(mp.__file__).parent / "io" / "synthetic_patches.csv"},
    ),
}

ODD = [
    *(None, True, "", "text", b"\0", object(), len, {}, {"a": 1}, {1}, 1j, np.datetime64("2020")),
    *(0, -1, 0.5, 5e-324, 1e308, -1e308, 10**30, 10**400, np.nan, np.inf, -np.inf),
    *(
        [],
        [[]],
        [None],
        ["a", "b"],
        [[1], [1, 2]],
        [0, 0],
        [-1, 1],
        [np.nan, 1],
        [1e308, 1e308],
        (np.inf, np.inf),
    ),
    *(
        np.empty(0),
        np.empty((0, 2)),
        np.ones((2, 2, 2)),
        np.ones(2, complex),
        np.zeros(4),
        np.full(4, np.nan),
    ),
    *(np.full((4, 2), 1e308), np.full(4, 1e308), np.full(4, 5e-324), np.ma.masked_all(2), np.zeros((2, 2))),
    np.broadcast_to(1.0, (10**6, 10**6)),
]
#: Text in the first is a real place to write to, and True in the second takes seconds.
LEFT_ALONE = {"checkpoint", "compile"}


def prepared(name):
    function, arguments = CALLS[name]
    parameters = inspect.signature(function).parameters.values()
    named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    arguments = arguments | ({"rng": 1} if "rng" in named else {})
    return function, arguments, sorted({*named, *arguments} - LEFT_ALONE)


def check(name, argument, value):
    function, arguments, _ = prepared(name)
    try:
        found = function(**(arguments | {argument: value}))
    except (ValueError, TypeError, OSError) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(mp.__file__).parent in Path(last.filename).parents and last.line.startswith("raise")
        assert ours or value is len, f"{error!r} leaked from {last.filename}:{last.lineno}"
        assert len(str(error)) < 700
        return
    headline = getattr(found, "value", found)
    if (
        isinstance(headline, (float, np.ndarray))
        and np.asarray(headline).dtype.kind == "f"
        and np.isnan(headline).any()
    ):
        assert getattr(found, "reason", None), "a bare NaN"


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=20)
@given(st.data())
def test_an_odd_argument(name, data):
    check(name, data.draw(st.sampled_from(prepared(name)[2])), ODD[data.draw(st.integers(0, len(ODD) - 1))])


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_every_odd_value_in_every_argument(name):
    for argument in prepared(name)[2]:
        for index, value in enumerate(ODD):
            try:
                check(name, argument, value)
            except BaseException as error:
                error.add_note(f"with {argument}=ODD[{index}]")
                raise


def read_only(values):
    values = values.copy()
    values.setflags(write=False)
    return values


LAYOUTS = {
    "read-only": read_only,
    "strided": lambda values: np.repeat(values, 2, axis=-1)[..., ::2],
    "reversed": lambda values: values[::-1].copy()[::-1],
    "Fortran": np.asfortranarray,
    "big-endian": lambda values: values.astype(">f8"),
    "long double": lambda values: values.astype(np.longdouble),
    "objects": lambda values: values.astype(object),
    "lists": np.ndarray.tolist,
}


@pytest.mark.parametrize(
    "name", [name for name, (_, given) in CALLS.items() if np.ndarray in map(type, given.values())]
)
def test_the_layout_of_an_array_changes_nothing(name):
    function, arguments, _ = prepared(name)
    arrays = {key: value.copy() for key, value in arguments.items() if type(value) is np.ndarray}
    expected = function(**(arguments | arrays))
    assert all(value.flags.writeable and (value == arguments[key]).all() for key, value in arrays.items())
    for layout, arrange in LAYOUTS.items():
        assert same(function(**(arguments | {key: arrange(v) for key, v in arrays.items()})), expected), (
            layout
        )
