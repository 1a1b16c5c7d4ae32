"""Unequal patches: return maps, earlier doubling, and a sink (Kendall & Fox 1998, Figs. 9 and 10)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp


def patches(first: float, second: float, rate: float = 0.25) -> mp.Metapopulation:
    return mp.Metapopulation(mp.Logistic([first, second]), mp.DispersalMatrix.ring(2, rate))


figure, ((portrait, *own), (mean, doubling, sink)) = plt.subplots(
    2, 3, figsize=(12, 7.6), layout="constrained"
)
model = patches(4, 3.4)
maps, x = model.return_maps(3000, rng=1), np.linspace(0.1, 0.98, 200)[:, None]
portrait.plot(*maps.states.T, "k.", ms=1)
portrait.set(xlabel="$x_1$", ylabel="$x_2$", title=f"r = (4, 3.4), D = 0.25: slope {maps.range_ratio:.3f}")
for i, ax in enumerate(own):
    ax.plot(maps.states[:-1, i], maps.states[1:, i], ".", color="0.5", ms=1)
    ax.plot(x, model.local(x)[:, i], "C0--", label="the patch's true map")
    ax.plot(x, maps.predict(x)[:, i], "C3", label=f"{maps.a[i]:.3f} + {maps.b[i]:.2f} x(1 − x)")
    ax.set(xlabel=f"$x_{i + 1}$ now", ylabel=f"$x_{i + 1}$ next", title=f"Patch {i + 1} alone")
    ax.legend(loc="lower center")
average = maps.states.mean(axis=1)
mean.plot(average[:-1], average[1:], ".", color="0.5", ms=1)
mean.plot(x, 3.7 * x * (1 - x), "C3", lw=1)
mean.set(xlabel="mean now", ylabel="mean next", title="The mean follows the map at r = 3.7")

for rate in (0.45, 0.35, 0.25, 0.1):
    start = patches(2.9, 2.5, rate)
    found = start.bifurcations(start.periodic_orbit(1, 0.6), lambda r, d=rate: patches(r, 2.5, d), (2.5, 4))
    curve = start.bifurcation_curve(
        found[0], lambda a, b, d=rate: patches(a, b, d), (1.5, 4), (1.5, 4), max_step=0.05
    )
    doubling.plot(*curve.values.T, label=f"D = {rate}")
doubling.set(xlabel="$r_1$", ylabel="$r_2$", title="Where the equilibrium doubles")
doubling.legend()

diagram = patches(3.9, 0.5).orbit_diagram(rate=np.linspace(0, 0.35, 600), rng=1)
for i, name in enumerate(("source, r = 3.9", "sink, r = 0.5")):
    sink.plot(diagram.values, diagram.states[:, :, i], ",", color=f"C{i}")
    sink.plot([], [], color=f"C{i}", label=name)
sink.set(xlabel="dispersal rate D", ylabel="density", title="A sink steadies a chaotic source")
sink.legend(loc="upper right")
figure.savefig("orbits_unequal.png", dpi=110)
