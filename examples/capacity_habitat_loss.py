"""Three kinds of habitat loss: Fig. 4 of Hanski & Ovaskainen (2000).

Ten synthetic landscapes of 100 patches in a 5 × 5 square, with areas scaled to a capacity of 1.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

kernel, threshold = mp.Exponential(alpha=1.0), 0.3
shares = np.arange(20, 0, -1) / 20
titles = {"random": "Random loss", "margins": "Loss from the margins", "shrink": "Every patch shrinks"}

landscapes = [mp.Landscape.random(100, size=5.0, rng=seed) for seed in range(10)]
landscapes = [land.with_areas(land.areas / land.capacity(kernel).value ** 0.5) for land in landscapes]

figure, axes = plt.subplots(3, 2, figsize=(9, 10), layout="constrained", sharex=True)
for (left, right), (scenario, title) in zip(axes, titles.items(), strict=True):
    capacities, occupied = np.zeros((2, len(landscapes), len(shares)))
    for seed, land in enumerate(landscapes):
        curve = land.capacity(kernel).habitat_loss(scenario, remaining=shares, replicates=1, rng=seed)
        capacities[seed] = curve.value
        for step, share in enumerate(shares):
            rest = land.after_loss(share, scenario, rng=seed)
            model = mp.OccupancyModel(rest, kernel, colonization=1.0, extinction=threshold)
            occupied[seed, step] = model.equilibrium().area_weighted
    for ax, curves, levins in (
        (left, occupied, np.maximum(1 - threshold / shares, 0)),
        (right, capacities, shares),
    ):
        ax.plot(shares, curves.T, color="#0072B2", alpha=0.25, linewidth=0.8)
        ax.plot(shares, curves.mean(axis=0), color="#0072B2", linewidth=2.5, label="mean of 10 landscapes")
        ax.plot(shares, levins, color="black", linestyle="--", label="Levins model")
    right.axhline(threshold, color="#D55E00", linestyle=":", label="threshold δ")
    left.set(title=title, ylabel="share of habitat occupied", ylim=(0, 0.75))
    right.set(title=title, ylabel="capacity λ", ylim=(0, 1.02))
    mean = capacities.mean(axis=0)
    needed = np.interp(threshold, mean[::-1], shares[::-1])
    print(f"{title}: capacity {mean[10]:.2f} with half of the habitat, and the threshold with {needed:.2f}")
for ax in axes[-1]:
    ax.set_xlabel("share of habitat that remains")
axes[0, 1].legend(loc="upper left")
figure.suptitle("Habitat loss in synthetic landscapes")
figure.savefig("capacity_habitat_loss.png", dpi=110)
