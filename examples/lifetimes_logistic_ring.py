"""A ring of four logistic patches at N₀ = 200: Fig. 2C of Ben Zion, Yaari & Shnerb (2010).

Its lifetimes reach 10⁸ generations. This is a hard case for splitting, and a run this short
can overestimate them severalfold: raise RUNS for better values.
"""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

RUNS = 8
model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(4, 0.1), noise=[mp.Demographic(200)])
rates = [0.03, 0.08, 0.15, 0.25, 0.35, 0.5]
best = model.optimal_rate(rates, method="splitting", replicates=RUNS, max_steps=130, refine=False, rng=1)
print(f"the best rate lies between {best.interval[0]} and {best.interval[1]}. {best.reason}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
known = np.isfinite(best.intervals[:, 1])
bars = abs(best.intervals[known].T - best.lifetimes[known])
left.errorbar(best.rates[known], best.lifetimes[known], bars, fmt="o", label="with its 95% interval")
left.plot(
    best.rates[~known],
    best.lifetimes[~known],
    "o",
    color="C0",
    fillstyle="none",
    label="too few events for one",
)
left.set(xlabel="dispersal rate D", ylabel="mean lifetime", yscale="log")
left.legend(loc="lower right")
right.plot(best.rates, best.constancy, "o-", color="C1")
right.set(xlabel="dispersal rate D", ylabel="mean² / (2·variance) of the total")
figure.savefig("lifetimes_logistic_ring.png", dpi=110)
