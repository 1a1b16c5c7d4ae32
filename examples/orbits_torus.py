"""The out-of-phase cycle's route to chaos through a torus (Kendall & Fox 1998, Figs. 5 and 8)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

model = mp.Metapopulation(mp.Logistic(3.6), mp.DispersalMatrix.ring(2, 0.1))
cycle = model.periodic_orbit(2, [0.85, 0.5])
found = model.bifurcations(cycle, r=(3.2, 4))
diagram = model.orbit_diagram(
    r=np.linspace(3.4, 4, 700), initial=cycle.points[0], follow=True, points=200, rng=1
)

figure, axes = plt.subplot_mosaic("AAAA;BCDE", figsize=(12, 8), height_ratios=[1.5, 1], layout="constrained")
top, branch = axes.pop("A"), found.branch
top.plot(diagram.values, diagram.states[:, :, 0], ",", color="0.3", alpha=0.4)
top.plot(branch.values, branch.points[:, :, 0], "C3:")
top.plot(branch.values[branch.stable], branch.points[branch.stable, :, 0], "C0", lw=2)
for b in found:
    top.axvline(b.value, color="0.7", lw=0.7)
    top.text(b.value, 0.03, f" {b.kind}\n {b.value:.5f}")
top.set(xlabel="growth rate r", ylabel="$x_1$", ylim=(0, 1))
top.set_title("D = 0.1: the out-of-phase two-cycle (solid where stable), and the attractor that follows it")
for ax, r in zip(axes.values(), (3.83, 3.875, 3.93, 3.99), strict=True):
    here = model.replace(r=r)
    attractor = here.attractor(here.periodic_orbit(2, cycle).points[0] + 1e-3, rng=1)
    ax.plot(*attractor.points.T, "k.", ms=8 if attractor.period else 0.6)
    kind = "hyperchaotic" if attractor.hyperchaotic else attractor.kind
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xlabel="$x_1$", ylabel="$x_2$")
    ax.set_title(f"r = {r}: {kind}\n{attractor.phase}", fontsize=10)
figure.savefig("orbits_torus.png", dpi=110)
