"""A little dispersal makes low densities rare (Kendall & Fox 1998, Fig. 6)."""

import matplotlib.pyplot as plt

import metapop as mp

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, rate in zip(axes, (0, 0.07), strict=True):
    model = mp.Metapopulation(mp.Logistic(3.95), mp.DispersalMatrix.ring(2, rate))
    x = model.simulate(50_000, burn_in=1_000, rng=1).states[:, 0]
    ax.hist(x, bins=200, range=(0, 1), density=True, color="0.3")
    ax.axvspan(0, 0.1, color="C3", alpha=0.15, lw=0)
    ax.set(xlabel="density $x_1$", title=f"r = 3.95, D = {rate}: {(x < 0.1).mean():.1%} of years below 0.1")
axes[0].set_ylabel("probability density")
figure.savefig("orbits_rescue.png", dpi=110)
