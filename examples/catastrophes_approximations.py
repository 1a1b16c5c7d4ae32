"""The three approximations against simulation (Adler & Nuernberger 1994, Figs. 4.1–4.4).

The landscapes are synthetic. The printed table is the one in the manual.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

METHODS = ("full", "averaged", "homogeneous")
LEVELS = (-1.5, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5)
lands = [mp.Landscape.random(50, size=20, torus=True, clumping=c, area_sd=0, rng=1) for c in LEVELS]

simulated, lasted, predicted, coefficients, eigenvalues = [], [], [], [], []
for land, b in itertools.product(lands, (2, 3, 6)):
    d = mp.DispersalMatrix.from_search(land, 0.25, half_distance=b)
    summary = d.potential_summary()
    eigenvalues.append((summary.mean, summary.approximate_eigenvalue, summary.eigenvalue))
    for R, rate in itertools.product((1.5, 1.8), (0.03, 0.25, 0.5)):
        model = mp.CatastropheModel(mp.BevertonHolt(R, K=200), d.replace(rate=rate), probability=0.05)
        run = model.simulate(500, burn_in=500, every=5, replicates=50, rng=1)
        found = [model.approximate(method=method) for method in METHODS]
        simulated.append(run.value)
        lasted.append(run.censored > 25)
        predicted.append([each.value for each in found])
        coefficients.append([each.survival_coefficient for each in found])
simulated, lasted, predicted, coefficients = map(np.array, (simulated, lasted, predicted, coefficients))

print(f"{len(lasted)} cases, of which {lasted.sum()} last in most runs")
figure, axes = plt.subplots(1, 4, figsize=(15, 4), layout="constrained")
for method, sizes, coefficient, axis in zip(METHODS, predicted.T, coefficients.T, axes, strict=False):
    error = sizes - simulated
    print(
        f"{method:12} bias {error.mean():+.1f}, median |error| {np.median(abs(error)):.1f}, "
        f"largest {abs(error).max():.1f}, too high in {(error[lasted] > 0).sum()} that last; "
        f"above the threshold but lost {((coefficient > 1) & ~lasted).sum()}, "
        f"below it but lasting {((coefficient <= 1) & lasted).sum()}"
    )
    axis.plot([0, 170], [0, 170], color="0.7")
    axis.plot(sizes, simulated, ".")
    axis.set(title=method, xlabel="predicted mean size", ylabel="simulated mean size")
axes[3].axvline(1, color="0.7")
axes[3].semilogx(coefficients[:, 1], simulated, ".")
axes[3].set(title="the threshold", xlabel="d·v′(0)·(E + V/E)", ylabel="simulated mean size")
figure.savefig("catastrophes_approximations.png", dpi=100)
mean, estimate, exact = np.transpose(eigenvalues)
print(
    f"(E + V/E)/mu: {min(estimate / exact):.3f} to {max(estimate / exact):.3f}; "
    f"mu/E is at least {min(exact / mean):.4f}"
)

figure, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
for name, land, (above, below) in zip(("regular", "random", "clumped"), lands[::3], axes.T, strict=True):
    d = mp.DispersalMatrix.from_search(land, 0.25, half_distance=6)
    model = mp.CatastropheModel(mp.BevertonHolt(1.5, K=200), d, probability=0.05)
    full, potentials = model.approximate(), d.immigration_potential()
    for replicate, marker in enumerate("x+"):
        run = model.simulate(500, burn_in=500, replicates=[replicate], rng=2)
        above.plot(full.sizes, run.mean_sizes, marker)
        below.plot(potentials, run.immigration, marker, label=f"run {replicate + 1}")
        by_size, by_potential = (
            np.corrcoef(full.sizes, run.mean_sizes),
            np.corrcoef(potentials, run.immigration),
        )
        print(f"{name}: correlation of sizes {by_size[0, 1]:.2f}, of immigration {by_potential[0, 1]:.2f}")
    above.axline((full.value, full.value), slope=1, color="0.7")
    above.set(title=name, xlabel="size by the full approximation", ylabel="simulated size")
    below.plot(potentials, full.immigration, "ks", markersize=3, label="full")
    below.plot(potentials, model.approximate(method="averaged").immigration, color="0.7", label="averaged")
    below.set(xlabel="immigration potential", ylabel="immigrants a generation")
axes[1, 0].legend()
figure.savefig("catastrophes_immigration.png", dpi=100)
