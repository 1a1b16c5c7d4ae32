"""Patch values, the map of gains, and local values: Figs. 1 and 2 of Hanski & Ovaskainen (2000).

The landscape is synthetic: three clusters of patches with log-normal areas.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Circle

import metapop as mp

rng = np.random.default_rng(4)
clusters = [((2.5, 3.0), 24), ((7.5, 7.0), 18), ((8.0, 1.8), 12)]
xy = np.concatenate([rng.normal(centre, 0.9, (count, 2)) for centre, count in clusters])
land = mp.Landscape(xy, rng.lognormal(-1.3, 0.8, len(xy)), length_unit="km", area_unit="ha")

plain = mp.Exponential(scale=1.0)
kernels = {"without": plain, "with": plain.with_regional_stochasticity(gamma=1, beta=1)}
first = land.capacity(plain)
share = 0.2  # δ/λ, the same with and without regional stochasticity, as in the paper
marked = dict(zip("abcdef", [2, 9, 26, 35, 44, 50], strict=True))
xs, ys = np.linspace(-0.5, 11, 150), np.linspace(-1, 10, 150)

figure, axes = plt.subplots(2, 2, figsize=(11, 9.5), layout="constrained", sharex=True, sharey=True)
for (left, right), (name, kernel) in zip(axes, kernels.items(), strict=True):
    cap = land.capacity(kernel)
    left.scatter(*xy.T, s=120 * land.areas, color="#0072B2", alpha=0.7)
    radii = cap.supporting_radius(share * cap.value, list(marked.values())).radii
    for (letter, patch), radius in zip(marked.items(), radii, strict=True):
        left.add_patch(Circle(xy[patch], radius, fill=False, color="#D55E00", linewidth=0.8))
        left.annotate(letter, xy[patch], xytext=(4, 4), textcoords="offset points", weight="bold")
    left.set_title(f"Areas, and circles that support the species\n{name} regional stochasticity")

    gains = cap.addition_gain(np.stack(np.meshgrid(xs, ys), axis=-1), area=0.3)
    filled = right.contourf(xs, ys, np.log10(gains), levels=np.arange(-8, 0.1, 0.5), extend="min")
    right.scatter(*xy.T, s=2 + 900 * cap.patch_values / cap.value, color="white", edgecolor="black", lw=0.4)
    right.set_title(f"Patch values, and the gain from a new patch\nλ = {cap.value:.2f} ha²")
figure.colorbar(filled, ax=axes[:, 1], label="log₁₀ gain in capacity from 0.3 ha (ha²)", shrink=0.6)
for ax in axes.flat:
    ax.set(xlabel="x (km)", ylabel="y (km)", xlim=xs[[0, -1]], ylim=ys[[0, -1]], aspect="equal")
    ax.label_outer()
figure.suptitle("A synthetic landscape")
figure.savefig("capacity_patch_values.png", dpi=110)

local = first.local(np.arange(1, 25) / 2, list(marked.values()))
figure, ax = plt.subplots(figsize=(6.5, 4.5), layout="constrained")
for letter, capacities, values in zip(marked, local.capacities, local.patch_values, strict=True):
    ax.semilogy(capacities[values > 0], values[values > 0], ".-", label=letter)
ax.axvline(share * first.value, color="grey", linestyle="--", label="threshold")
ax.set(xlabel="capacity within 0.5, 1, 1.5… km (ha²)", ylabel="value of the central patch (ha²)")
ax.set_title("Local values in a synthetic landscape")
figure.legend(loc="outside right center")
figure.savefig("capacity_local_values.png", dpi=110)

top = np.argsort(-first.patch_values)[:5]
print(first)
for patch, loss in zip(top, first.removal_loss(top), strict=True):
    print(f"patch {patch}: value {first.patch_values[patch]:.3f}, exact loss if removed {loss:.3f}")
