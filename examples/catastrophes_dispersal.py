"""How far and how often to disperse (Adler & Nuernberger 1994, Figs. 2.2 and 3.1).

The landscapes are synthetic.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

GROWTH = mp.BevertonHolt(R=1.5, K=200)
lands = {
    name: mp.Landscape.random(50, size=20, torus=True, clumping=clumping, area_sd=0, rng=1)
    for name, clumping in (("regular", -1.5), ("random", 0.0), ("clumped", 1.5))
}


def model(land: mp.Landscape, rate: float = 0.25, half_distance: float = 3) -> mp.CatastropheModel:
    d = mp.DispersalMatrix.from_search(land, rate, half_distance=half_distance)
    return mp.CatastropheModel(GROWTH, d, probability=0.05)


def simulated(model: mp.CatastropheModel) -> float:
    return model.simulate(500, burn_in=500, every=5, replicates=48, rng=1).value


figure, axes = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
growth, response, by_rate, by_range = axes.flat
for rate, colour in zip((0.03, 0.25, 0.5), ("C3", "C4", "C5"), strict=True):
    for immigrants, style in ((0, "-"), (10, ":")):
        sizes = [2.0]
        for _ in range(60):
            sizes.append(GROWTH((1 - rate) * sizes[-1] + immigrants))
        growth.plot(sizes, style, color=colour)
    q = np.linspace(0, 20, 400)
    response.plot(q, model(lands["random"], rate).mean_size(q), color=colour, label=f"d = {rate}")
growth.set(xlabel="generations since founding", ylabel="size", title="0 (solid) or 10 (dotted) immigrants")
response.set(xlabel="immigrants a generation, q", ylabel="mean size, v(q)", title="one patch")

rates = np.concatenate([[0.005, 0.01, 0.02], np.arange(0.03, 0.15, 0.015), np.arange(0.15, 0.61, 0.05)])
ranges = np.array([1, 1.5, 2, 3, 4, 6, 10, 20, 50])
for (name, land), colour in zip(lands.items(), ("C0", "C1", "C2"), strict=True):
    models = [model(land, rate) for rate in rates]
    predicted, observed = [each.approximate().value for each in models], [simulated(each) for each in models]
    by_rate.plot(rates, predicted, color=colour, label=name)
    by_rate.plot(rates, observed, ".", color=colour)
    by_rate.plot(rates[np.argmax(predicted)], max(predicted), "*", color=colour, markersize=14)
    best = rates[np.argmax(predicted)], rates[np.argmax(observed)]
    print(f"{name}: the best rate is {best[0]:.3f} by the full approximation, {best[1]:.3f} by simulation")
    models = [model(land, half_distance=b) for b in ranges]
    observed = [simulated(each) for each in models]
    by_range.semilogx(ranges, [each.approximate().value for each in models], color=colour)
    by_range.semilogx(ranges, observed, ".", color=colour)
    print(f"{name}: mean sizes {np.round(observed, 1)} at b = {ranges}")
by_rate.set(
    xlabel="dispersal rate, d", ylabel="mean size", title="b = 3: full (line), its best rate (star), runs"
)
by_range.set(xlabel="half distance, b", ylabel="mean size", title="d = 0.25: full (line) and runs")
response.legend()
by_rate.legend()
figure.savefig("catastrophes_dispersal.png", dpi=100)
