"""The wider the region that shares its bad years, the higher the risk of extinction (synthetic landscape)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

land = mp.Landscape.random(80, size=10.0, rng=1)
model = mp.OccupancyModel(land, mp.Exponential(scale=1.0), colonization=0.1, extinction=0.4)
print(f"capacity {model.capacity().value:.2f}, threshold {model.threshold:.2f}")
weather = {
    "each patch has its own years": 0.001,
    "years shared over 2 units": 2.0,
    "years shared by all": np.inf,
}

figure, (occupancy, risk) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for label, scale in weather.items():
    run = model.simulate(
        200, replicates=1000, regional_sd=1.0, regional_scale=scale, keep_states=False, rng=1
    )
    table = run.to_dict()
    for axes, name in ((occupancy, "occupancy"), (risk, "extinction_risk")):
        axes.plot(run.times, table[name], label=label)
        axes.fill_between(run.times, table[f"{name}_low"], table[f"{name}_high"], alpha=0.15)
    print(f"{label}: risk {run.value:.3f} ({run.interval[0]:.3f} to {run.interval[1]:.3f})")

occupancy.set(xlabel="year", ylabel="share of patches occupied", title="Mean, and 95% of runs")
risk.set(xlabel="year", ylabel="share of runs extinct", title="Risk of extinction, with its 95% interval")
occupancy.legend()
figure.savefig("occupancy_simulation.png", dpi=120)
