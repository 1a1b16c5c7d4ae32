"""Dispersers' success mirrors the variation among patch sizes (Adler & Nuernberger 1994, Fig. 4.5).

The landscape is synthetic: 50 random patches on a torus of side 20.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

land = mp.Landscape.random(50, size=20, torus=True, clumping=0.0, area_sd=0, rng=1)
search = mp.DispersalMatrix.from_search(land, 0.25, half_distance=3)
model = mp.CatastropheModel(mp.BevertonHolt(R=1.5, K=200), search, probability=0.05)

rates = np.concatenate([[0.001, 0.002, 0.005, 0.01], np.arange(0.02, 0.441, 0.02)])
found = [model.replace(rate=rate).approximate(method="averaged") for rate in rates]
rates, found = rates[[each.persists for each in found]], [each for each in found if each.persists]
success = np.array([each.success for each in found])
variation = np.array([each.sizes.std() / each.value for each in found])
runs = [
    model.replace(rate=rate).simulate(1_000, burn_in=200, every=5, replicates=48, rng=1)
    for rate in rates[5::2]
]

summary = search.potential_summary()
figure, (above, below) = plt.subplots(2, figsize=(7, 7), layout="constrained", sharex=True)
above.plot(rates, success, label="averaged approximation")
above.axhline(summary.approximate_eigenvalue, color="k", linestyle="--", label="E + V/E")
above.axhline(summary.mean, color="k", linestyle=":", label="E")
above.set(ylabel="share of dispersers that succeed", title="R = 1.5, b = 3, a random pattern")
below.plot(rates, variation, label="averaged approximation")
below.plot(rates[5::2], [run.mean_sizes.std() / run.value for run in runs], "k.", label="simulation")
below.set(xlabel="dispersal rate, d", ylabel="coefficient of variation of mean sizes", ylim=(0, None))
above.legend(loc=(0.15, 0.62))
below.legend()
figure.savefig("catastrophes_variation.png", dpi=110)
for at in (0, variation.argmin(), -1):
    print(f"d = {rates[at]:.3g}: coefficient of variation {variation[at]:.3f}, success {success[at]:.3f}")
print(f"by simulation at d = {rates[5::2][-1]:.3g}: {runs[-1].mean_sizes.std() / runs[-1].value:.3f}")
print(f"the two curves have a correlation of {np.corrcoef(success, variation)[0, 1]:.3f}")
