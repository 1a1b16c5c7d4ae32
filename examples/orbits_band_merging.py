"""In-phase chaos in unequal patches merges its bands, then is lost (Kendall & Fox 1998, Figs. 11 and 12)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp


def patches(mean: float, offset: float) -> mp.Metapopulation:
    return mp.Metapopulation(mp.Logistic([mean + offset, mean - offset]), mp.DispersalMatrix.ring(2, 0.1))


figure, axes = plt.subplots(1, 4, figsize=(14, 3.8), layout="constrained", sharex=True, sharey=True)
for ax, mean in zip(axes, (3.55, 3.56, 3.65, 3.75), strict=True):
    states = patches(mean, 0.25).simulate(30_000, initial=[0.3, 0.3], burn_in=2_000).states
    ax.plot(*states.T, "k,")
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=f"r = {mean} ± 0.25, D = 0.1")
    print(f"r = {mean} ± 0.25: the patches' correlation is {np.corrcoef(states.T)[0, 1]:.2f}")
figure.savefig("orbits_band_merging.png", dpi=110)

figure, axes = plt.subplots(1, 2, figsize=(10, 4.8), layout="constrained", sharex=True, sharey=True)
starts = 0.3 + 0.001 * np.random.default_rng(0).random((64, 2))
for ax, mean in zip(axes, (3.637734, 3.649391), strict=True):
    model = patches(mean, 0.1)
    cycle = model.periodic_orbit(2, [0.85, 0.45])
    run = model.simulate(1_000_000, initial=starts, every=100)
    on_cycle = (np.abs(run.states[:, :, None] - cycle.points).max(axis=3) < 1e-6).any(axis=2)
    arrivals = 100 * on_cycle.argmax(axis=1)[on_cycle[:, -1]]
    median = f", at a median of {np.median(arrivals):,.0f} steps" if len(arrivals) else ""
    print(f"r = {mean} ± 0.1: {len(arrivals)} of 64 starts reach the out-of-phase two-cycle{median}")
    longest = starts[(~on_cycle).sum(axis=1).argmax()]
    ax.plot(*model.simulate(30_000, initial=longest, burn_in=100).states.T, "k,")
    ax.plot(*cycle.points.T, "C3+", ms=12, label="out-of-phase two-cycle")
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=f"r = {mean} ± 0.1: {len(arrivals)} of 64 starts leave")
axes[0].legend(loc="lower right")
figure.savefig("orbits_transient.png", dpi=110)
