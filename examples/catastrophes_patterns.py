"""Regular, random and clumped patterns, and what they hold (Adler & Nuernberger 1994, Figs. 2.1–2.5).

The landscapes are synthetic: 50 patches on a torus of side 20, searched with a detection radius of 1.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

PATTERNS = {"regular": -1.5, "random": 0.0, "clumped": 1.5}
RATES, RANGES, GROWTH = (0.03, 0.25, 0.5), (2, 3, 6), (1.5, 1.8)


def landscape(clumping: float, seed: int = 1) -> mp.Landscape:
    return mp.Landscape.random(50, size=20, torus=True, clumping=clumping, area_sd=0, rng=seed)


def model(land: mp.Landscape, R: float, rate: float, half_distance: float) -> mp.CatastropheModel:
    d = mp.DispersalMatrix.from_search(land, rate, half_distance=half_distance)
    return mp.CatastropheModel(mp.BevertonHolt(R, K=200), d, probability=0.05)


figure, axes = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
for (name, clumping), (above, below) in zip(PATTERNS.items(), axes.T, strict=True):
    land = landscape(clumping)
    sizes = model(land, 1.5, 0.25, 6).simulate(500, burn_in=500, replicates=10, rng=1).mean_sizes
    dots = above.scatter(*land.xy.T, c=sizes, s=60, vmin=80, vmax=160)
    above.set(title=f"{name}: mean size {sizes.mean():.0f}", aspect="equal", xlim=(0, 20), ylim=(0, 20))
    alive = np.reshape(
        [
            model(land, R, rate, b).simulate(1000, every=1000, replicates=50, rng=2).censored
            for R, rate, b in itertools.product(GROWTH, RATES, RANGES)
        ],
        (6, 3),
    )
    below.imshow(alive, cmap="Greens", vmin=0, vmax=100, aspect="auto")
    for (row, column), count in np.ndenumerate(alive):
        below.text(column, row, count, ha="center", va="center")
    below.set_xticks(range(3), [f"b = {b}" for b in RANGES])
    below.set_yticks(range(6), [f"R = {R}, d = {rate}" for R, rate in itertools.product(GROWTH, RATES)])
    below.set_title("runs that last, of 50")
    print(f"{name}: most runs last in {(alive > 25).sum()} of 18 combinations")
figure.colorbar(dots, ax=axes[0], label="mean size of a patch (R = 1.5, d = 0.25, b = 6)")
figure.savefig("catastrophes_patterns.png", dpi=110)

levels = np.linspace(-1.5, 2, 8)
lands = [[landscape(clumping, seed) for seed in range(5)] for clumping in levels]
figure, axis = plt.subplots(figsize=(7, 4.5), layout="constrained")
for rate in RATES:
    sizes = np.array(
        [
            [model(land, 1.5, rate, 3).simulate(500, burn_in=500, replicates=8, rng=3).value for land in row]
            for row in lands
        ]
    )
    (line,) = axis.plot(levels, sizes.mean(axis=1), label=f"d = {rate}")
    axis.plot(levels, sizes, ".", color=line.get_color())
    print(f"d = {rate}: mean sizes {sizes.mean(axis=1).round(1)} at clumping {levels}")
axis.set(
    xlabel="clumping", ylabel="simulated mean size of a patch", title="R = 1.5, b = 3; a dot is a pattern"
)
axis.legend()
figure.savefig("catastrophes_clumping.png", dpi=110)
