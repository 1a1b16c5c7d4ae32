"""Local and global extinction under global shocks: Fig. 3 of Earn, Levin & Rohani (2000)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

rs = np.linspace(1.05, 4, 60)
figure, axes = plt.subplots(2, 2, figsize=(10, 7), sharex=True, sharey=True, layout="constrained")
for ax, rate in zip(axes.flat, (0.001, 0.1, 0.2, 0.5), strict=True):
    calm = mp.Metapopulation(mp.Logistic(3), mp.DispersalMatrix.equal(10, rate))
    shocked = calm.replace(noise=[mp.GlobalShocks(probability=0.1, sd=0.35)])
    found = [shocked.replace(r=r).extinction_rates(50_000, rng=k) for k, r in enumerate(rs)]
    local, whole = np.array([(each.local_rate, each.global_rate) for each in found]).T
    coherent = mp.sweep(calm, "coherence_probability", over={"r": rs}, rng=1).values
    ax.plot(rs, local, color="#0072B2", label="local extinction")
    ax.plot(rs, whole, color="#D55E00", label="global extinction")
    ax.plot([], [], ":", color="#009E73", label="probability of coherence (right axis)")
    ax.set(title=f"m = {rate}", ylim=(0, 0.06))
    right = ax.twinx()
    right.plot(rs, coherent, ":", color="#009E73")
    right.set_ylim(0, 1.03)
    for r in (2.5, 3.2, 3.9):
        at = abs(rs - r).argmin()
        print(
            f"m = {rate}, r = {rs[at]:.2f}: local {local[at]:.4f}, global {whole[at]:.4f},",
            f"coherent {coherent[at]:.2f}",
        )
figure.supxlabel("maximum fecundity r")
figure.supylabel("extinctions a year")
figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.savefig("coherence_extinction.png", dpi=130)
