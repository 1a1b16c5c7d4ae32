"""The chance of coherence within 10% after 10 years: Fig. 2 of Earn, Levin & Rohani (2000)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

grid = {"r": np.linspace(1, 4, 40), "rate": np.linspace(0, 1, 40)}
quality = 1 + np.linspace(-0.05, 0.05, 10)

figure, axes = plt.subplots(3, 2, figsize=(8.5, 10), sharex=True, sharey=True, layout="constrained")
for column, name in zip(axes.T, ("equal", "ring"), strict=True):
    model = mp.Metapopulation(mp.Logistic(3), getattr(mp.DispersalMatrix, name)(10, 0.1))

    def unequal(r: float, rate: float, model: mp.Metapopulation = model) -> mp.Metapopulation:
        return model.replace(r=r * quality, rate=rate)

    variants = {
        "identical patches": model,
        "r spread over ±5%": unequal,
        "yearly noise, sd 0.025": model.replace(noise=[mp.Environmental(0.025)]),
    }
    surfaces = [mp.sweep(v, "coherence_probability", over=grid, rng=1).values for v in variants.values()]
    for ax, title, surface in zip(column, variants, surfaces, strict=True):
        image = ax.pcolormesh(grid["r"], grid["rate"], surface.T, vmin=0, vmax=1)
        ax.set_title(f"{name} coupling, {title}", fontsize=10)
        change = abs(surface - surfaces[0])
        print(f"{name}, {title}: mean {surface.mean():.3f}, largest change {change.max():.2f}")
figure.supxlabel("maximum fecundity r")
figure.supylabel("dispersal rate m")
figure.colorbar(image, ax=axes, label="probability of coherence", shrink=0.5)
figure.savefig("coherence_probability.png", dpi=130)
