"""Coexisting attractors of two logistic patches, and the fractal checkerboard of their basins."""

import matplotlib.pyplot as plt
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

import metapop as mp

PALE, DARK = ["#c6dbef", "#fdd0a2", "#c7e9c0", "#dadaeb"], ["#08519c", "#a63603", "#006d2c", "#54278f"]

figure, axes = plt.subplots(1, 3, figsize=(13, 5.4), layout="constrained")
for ax, (r, rate) in zip(axes, [(3.5, 0.1), (3.8, 0.15), (3.6132, 0.01)], strict=True):
    found = mp.Metapopulation(mp.Logistic(r), mp.DispersalMatrix.ring(2, rate)).basins(400, rng=1)
    ax.pcolormesh(found.x, found.y, found.labels, cmap=ListedColormap(PALE), vmin=-0.5, vmax=3.5)
    handles = []
    for attractor, share, pale, dark in zip(found.attractors, found.fractions, PALE, DARK, strict=False):
        ax.plot(*attractor.points.T, ".", color=dark, ms=10 if attractor.period else 0.6)
        kind = f"{attractor.period}-cycle" if attractor.period else attractor.kind
        handles.append(Patch(facecolor=pale, edgecolor=dark, label=f"{kind}, {attractor.phase}: {share:.1%}"))
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.12), frameon=False)
    ax.set(xlabel="$x_1$", ylabel="$x_2$", title=f"r = {r}, D = {rate}", aspect=1)
figure.savefig("orbits_basins.png", dpi=110)
