"""Print a hash of what each kernel gives, to compare builds bit for bit."""

import hashlib

import numpy as np
from reference import MAPS, couplings

import metapop as mp
from metapop.occupancy.projection.engine import Projector

RELEASED = (
    "logistic",
    "ricker",
    "beverton-holt",
    "hassell",
    "sigmoidal",
    "tent",
    "allee",
    "hosts",
    "seasons",
)


def outputs():
    land = mp.Landscape.random(45, size=5.0, clumping=0.5, rng=1)
    globe = mp.Landscape.from_lonlat(*land.xy.T, land.areas)
    matrices = couplings() | {
        "landscape": mp.DispersalMatrix.from_landscape(land, mp.Exponential(scale=1.0), 0.3),
        "globe": mp.DispersalMatrix.from_landscape(globe, mp.LogSech(50.0, 2.0), 0.3, rule="fixed"),
        "search": mp.DispersalMatrix.from_search(land, 0.3),
    }
    for name, d in matrices.items():
        yield f"matrix {name}", d.toarray()
        correlation = 1 / (1 + abs(np.subtract.outer(range(len(d)), range(len(d)))))
        weather = [
            mp.Environmental(0.1, correlation=correlation),
            mp.GlobalShocks(0.1, 0.1),
            mp.Catastrophes(0.02),
        ]
        mild = [mp.Environmental(0.1)]
        for noise in ([], mild, weather, [mp.Demographic(30)], [mp.Demographic(1e6), *mild]):
            models = [mp.Metapopulation(MAPS[key], d, noise) for key in RELEASED]
            runs = [
                model.simulate(20, replicates=count, rng=1).states for model in models for count in (1, 11)
            ]
            yield f"simulate {name} {len(noise)}", np.concatenate([run.ravel() for run in runs])
        model = mp.Metapopulation(MAPS["ricker"], d)
        yield f"spectrum {name}", model.lyapunov(100, burn_in=0, k=min(len(d), 10), rng=1).exponents
    yield "local exponents", mp.Hassell(np.linspace(5, 90, 37), 1, 6).lyapunov(500)
    # An r under 1 sends its neighbours through the guarded loop too, and their number depends on the path.
    yield "logistic exponents", mp.Logistic(np.linspace(0.9, 4, 150)).lyapunov(500)
    occupancy = mp.OccupancyModel(land, mp.Exponential(scale=1.0), colonization=0.2, extinction=1.0)
    yield "occupancy", occupancy.simulate(30, replicates=11, rng=1).states
    yield "occupancy by sums", occupancy.simulate(30, method="sums", rng=1).states
    runs = Projector(occupancy, horizon=30, replicates=11, seed=1, regional_sd=0.5, regional_scale=2.0)
    yield "projection", runs.run(keep_states=True).states
    catastrophes = mp.CatastropheModel(mp.BevertonHolt(1.8, 200), matrices["search"], probability=0.05)
    yield "catastrophes", catastrophes.simulate(30, replicates=11, rng=1).states
    yield from equations(matrices["ring"])
    yield from stages(matrices["landscape"])


def equations(d):
    for name in ("waves", "beetle", "hosts"):
        for noise in ([], [mp.Demographic(30)]):
            model = mp.Metapopulation(MAPS[name], d, noise)
            runs = [model.simulate(20, replicates=count, rng=1).states for count in (1, 70)]
            yield f"equations {name} {len(noise)}", np.concatenate(runs)
        yield f"equations {name} slopes", MAPS[name].jacobian(model.simulate(3, rng=1).densities)


def stages(d):
    years = [[[0, 0.2, 1.5], [0.5, 0.3, 0], [0, 0.4, 0.7]], [[0, 0, 1.1], [0.4, 0.2, 0.1], [0.1, 0.3, 0.8]]]
    weather = [
        mp.VitalVariation(0.3, 0.5, correlation=0.4, together=0.5),
        mp.Catastrophes(0.1, mortality=0.5, regions="all"),
    ]
    actions = [
        mp.Harvest([0, 1], 3),
        mp.Translocation(2, 3, share=0.5, survival=0.8),
        mp.HabitatChange(4, 0.5, 3),
    ]
    for density in ("ceiling", "beverton-holt", "ricker"):
        life = mp.Stages(years, density=density, K=300, shared_years=density == "ricker")
        for noise in (weather, [mp.Demographic(1)], [mp.Demographic(1), *weather]):
            model = mp.Metapopulation(life, d, noise)
            runs = [model.viability(10, actions=actions, replicates=count, rng=1).totals for count in (1, 11)]
            yield f"stages {density} {len(noise)}", np.concatenate(runs)


if __name__ == "__main__":
    for label, values in outputs():
        if values.dtype == bool:  # adding 0 would give 32 bits with NumPy 1 on Windows
            values = values.astype(np.int64)
        print(label, hashlib.sha256(np.ascontiguousarray(values + 0)).hexdigest()[:16])
