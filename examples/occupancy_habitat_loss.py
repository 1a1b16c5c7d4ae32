"""Empty habitat and the time to settle after three kinds of habitat loss.

The synthetic landscapes are those of Hanski & Ovaskainen (2000, Fig. 4): 100 patches in a 5 × 5 square,
with areas scaled to a capacity of 1, a dispersal scale of 1 and a threshold of 0.3.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

kernel = mp.Exponential(scale=1.0)
left = np.linspace(0.95, 0.05, 19)
scenarios = {"random": "patches at random", "margins": "from the margins", "shrink": "every patch shrinks"}
models = []
for seed in range(10):
    land = mp.Landscape.random(100, size=5.0, rng=seed)
    land = land.with_areas(land.areas / land.capacity(kernel).value ** 0.5)
    models.append(mp.OccupancyModel(land, kernel, colonization=1.0, extinction=0.3))

figure, (occupied, empty, delay) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for scenario, label in scenarios.items():
    curves = []
    for seed, model in enumerate(models):
        whole = model.landscape
        states = [model.replace(land=whole.after_loss(h, scenario, rng=seed)).equilibrium() for h in left]
        curves.append([(state.area_weighted, state.empty_area / whole.areas.sum()) for state in states])
    mean = np.mean(curves, axis=0)
    occupied.plot(left, mean[:, 0], label=label)
    empty.plot(left, mean[:, 1])
    first = models[0]
    times = [first.settling_time(first.landscape.after_loss(h, scenario, rng=0)).value for h in left]
    delay.semilogy(left, times, marker=".")
    print(f"{label}, with 95%, 70% and 50% left: occupied", mean[[0, 5, 9], 0].round(3), end=", ")
    print("empty", mean[[0, 5, 9], 1].round(3))

empty.plot(left, np.minimum(left, 0.3), "k:", label="Levins model")
occupied.set(ylabel="occupied share of what is left", title="Occupancy (mean of 10 landscapes)")
empty.set(ylabel="empty share of the original area", title="Empty habitat", ylim=0)
delay.set(ylabel="time to come within 5% of equilibrium", title="Settling is slowest at the threshold")
for axes in figure.axes:
    axes.set_xlabel("share of habitat left")
figure.legend(loc="outside lower center", ncols=4)
figure.savefig("occupancy_habitat_loss.png", dpi=120)
