"""Two logistic patches over (r, D): the map of dynamics, and the boundaries of the out-of-phase cycle.

After Kendall & Fox (1998), Figs. 1 and 2. Every curve is found numerically.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import metapop as mp

COLOURS = {
    "strictly in-phase": "#9ecae1",
    "approximately in-phase": "#3182bd",
    "strictly out-of-phase": "#fdd0a2",
    "approximately out-of-phase": "#f16913",
    "anti-phase": "#9e7ac8",
    "uncorrelated": "#8c8c8c",
}
KINDS = {"cycle": "#c7e9c0", "quasiperiodic": "#238b45", "chaotic": "#cb6a8c"}

model = mp.Metapopulation(mp.Logistic(3.6), mp.DispersalMatrix.ring(2, 0.1))
rs, rates = np.linspace(3.01, 3.995, 50), np.linspace(0.003, 0.27, 50)
found = mp.sweep(
    model, "attractor", over={"r": rs, "rate": rates}, initial=[0.85, 0.5], steps=3000, confirm=0, rng=1
)
bifurcations = model.bifurcations(model.periodic_orbit(2, [0.85, 0.5]), r=(3, 4))
curves = [model.bifurcation_curve(b, r=(3, 4), rate=(0.002, 0.27), max_step=0.05) for b in bifurcations]
fine = np.linspace(3.57, 3.999, 600)
coherent = (1 - np.exp(-np.maximum(mp.Logistic(fine).lyapunov(), 0))) / 2

figure, axes = plt.subplots(1, 2, figsize=(12, 6.2), sharey=True, layout="constrained")
for ax, field, colours in zip(axes, ("kind", "phase"), (KINDS, COLOURS), strict=True):
    codes = np.select([found[field] == name for name in colours], range(len(colours)), np.nan)
    ax.pcolormesh(rates, rs, codes, cmap=ListedColormap(colours.values()), vmin=-0.5, vmax=len(colours) - 0.5)
    for curve, style in zip(curves, ("-", "--", "-."), strict=True):
        ax.plot(curve["rate"], curve["r"], "k" + style, label=curve.kind)
    handles = [Patch(color=colour, label=name) for name, colour in colours.items()]
    if field == "kind":
        ax.plot(coherent, fine, ".", color="navy", ms=2, label="in-phase chaos turns stable")
        handles += ax.get_lines()
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2, frameon=False)
    ax.set(xlabel="dispersal rate D", title=f"The attractor's {field}, from (0.85, 0.5)", ylim=(3, 4))
    ax.set_xlim(0, 0.27)
axes[0].set_ylabel("growth rate r")
figure.savefig("orbits_regions.png", dpi=110)
