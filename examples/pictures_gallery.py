"""Fifteen pictures from metapop.plot, on the synthetic example and small models."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

land, kernel, D = mp.example_landscape(), mp.Exponential(scale=1.0), mp.DispersalMatrix
capacity = land.capacity(kernel)
pair = mp.Metapopulation(mp.Logistic(4), D.equal(2, 0.17))
agents = pair.replace(noise=[mp.Demographic(30)])
ring = mp.Metapopulation(mp.Logistic(3.9), D.ring(24, 0.17))
run = ring.simulate(300, rng=1)
grid = {"rate": np.linspace(0, 0.3, 120), "r": np.linspace(3.4, 4, 120)}

figure, axes = plt.subplots(5, 3, figsize=(17, 19), layout="constrained")
ax = iter(axes.flat)
mp.plot.patches(capacity, names=1, ax=next(ax))
mp.plot.gains(capacity, ax=next(ax))
mp.plot.habitat_loss(capacity.habitat_loss("random", rng=1), ax=next(ax))
mp.plot.time_series(agents.simulate(40, rng=1), ax=next(ax))
mp.plot.space_time(ring.simulate(60, rng=1), ax=next(ax))
mp.plot.correlogram(
    mp.synchrony(run.states, positions=np.c_[np.arange(24), np.zeros(24)], rng=1), ax=next(ax)
)
mp.plot.orbit_diagram(pair.orbit_diagram(rate=np.linspace(0, 0.3, 600), rng=1), patch=None, ax=next(ax))
mp.plot.bifurcations(pair.bifurcations(pair.periodic_orbit(2, [0.89, 0.48]), rate=(0.05, 0.24)), ax=next(ax))
mp.plot.basins(pair.replace(r=3.3, rate=0.05).basins(rng=1), ax=next(ax))
mp.plot.coherence_regions(ring.replace(dispersal=D.equal(10, 0.1)), r=np.linspace(1, 4, 150), ax=next(ax))
mp.plot.sweep(mp.sweep(pair, "lyapunov", over=grid, k=1, steps=1000, rng=1), ax=next(ax))
mp.plot.sweep(mp.sweep(agents, "extinction_risk", over={"n0": np.geomspace(5, 200, 15)}, rng=1), ax=next(ax))
mp.plot.survival(agents.extinction_time(rng=1), ax=next(ax))
mp.plot.lifetime(agents.optimal_rate(rng=1), ax=next(ax))
mp.plot.budget(mp.select_reserve(land, kernel, 15), ax=next(ax))
figure.savefig("pictures_gallery.png", dpi=100)
