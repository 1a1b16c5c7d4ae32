"""Checkerboards on rings and a lattice: Fig. 9 of Ben Zion, Yaari & Shnerb (2010), with Ricker individuals.

These systems live too long to simulate, so the lifetime is ranked by the constancy of the total.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

rates = np.arange(1, 31) / 100
systems = {
    "ring of 16": mp.DispersalMatrix.ring(16, 0.1),
    "ring of 15": mp.DispersalMatrix.ring(15, 0.1),
    "4 × 4 lattice": mp.DispersalMatrix.lattice((4, 4), 0.1),
}
layout = [["constancy"] * 3 + ["order"] * 3, [name for name in systems for _ in range(2)]]
figure, axes = plt.subplot_mosaic(layout, figsize=(11, 7), layout="constrained")
for name, dispersal in systems.items():
    model = mp.Metapopulation(mp.Ricker(np.log(17)), dispersal, noise=[mp.Demographic(20)])
    models = [model.replace(rate=rate) for rate in rates]
    constancy = [m.lifetime_proxies(burn_in=2_000, replicates=20, starts=1, rng=1).constancy for m in models]
    boards = [m.checkerboard(300, burn_in=2_000, replicates=16, rng=1) for m in models]
    order, best = [board.value for board in boards], int(np.argmax(constancy))
    axes["constancy"].plot(rates, constancy, ".-", label=name)
    axes["order"].plot(rates, order, ".-")
    print(f"{name}: most constant at D = {rates[best]}, where psi = {order[best]:.2f};", end=" ")
    print(f"most ordered at D = {rates[np.argmax(order)]}, where psi = {max(order):.2f}")
    if "ring" in name:
        counts, label = models[best].simulate(15, burn_in=2_000, rng=1).states, "generation"
    else:
        counts, label = boards[best].snapshot.reshape(4, 4), "patch"
    image = axes[name].imshow(counts, vmin=0, vmax=150, cmap="cividis")
    axes[name].set(title=f"{name}, D = {rates[best]}", xlabel="patch", ylabel=label, xticks=[], yticks=[])
figure.colorbar(image, ax=axes[name], label="individuals")
axes["constancy"].set(xlabel="dispersal rate D", ylabel="mean² / (2·variance) of the total")
axes["constancy"].legend()
axes["order"].set(xlabel="dispersal rate D", ylabel="checkerboard order ψ", ylim=(-1, 1))
figure.savefig("lifetimes_checkerboards.png", dpi=110)
