"""The best dispersal rate for two patches: Figs. 10 and 11 of Ben Zion, Yaari & Shnerb (2010)."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
pair = mp.DispersalMatrix.equal(2, 0.1)

logistic = mp.Metapopulation(mp.Logistic(4), pair, noise=[mp.Demographic(500)])
best = logistic.optimal_rate(np.linspace(0.025, 0.3, 12), replicates=1_000, refine=False, rng=1)
print(f"logistic: {best.value:.3f} ± {best.stderr:.3f}; the proxies choose", end=" ")
print(f"{best.constancy_rate:.3f} and {best.lowest_total_rate:.3f}")
left.errorbar(best.rates, best.lifetimes, best.stderrs, fmt="o", color="k", label="simulated")
for name, proxy in (("constancy", best.constancy), ("lowest total", best.lowest_total)):
    fitted = np.polyval(np.polyfit(proxy, np.log(best.lifetimes), 1), proxy)
    left.plot(best.rates, np.exp(fitted), label=f"A·exp(B·{name}), fitted")
left.set(title="logistic, $N_0$ = 500", xlabel="dispersal rate D", ylabel="mean lifetime", ylim=(0, 17_000))
left.legend()

splitting = {"method": "splitting", "replicates": 4, "walkers": 600, "max_steps": 80}
for n0 in (1, 2, 3, 5, 7, 10, 20, 30):
    ricker = mp.Metapopulation(mp.Ricker(np.log(17)), pair, noise=[mp.Demographic(n0)])
    if n0 <= 7:
        best = ricker.optimal_rate([0.02, 0.1, 0.2, 0.35, 0.5], method="exact", proxies=False)
    else:
        best = ricker.optimal_rate(
            np.linspace(0.06, 0.13, 7), refine=False, proxies=False, rng=1, **splitting
        )
    order = ricker.replace(rate=best.value).checkerboard(burn_in=10, replicates=200, rng=1).value
    print(f"Ricker, N0 = {n0}: best rate {best.value:.3f}, lifetime {best.lifetime:.4g}, psi {order:.2f}")
    right.plot([n0, n0], best.interval, color="0.4", zorder=1)
    dots = right.scatter(n0, best.value, c=order, vmin=-1, vmax=1, cmap="coolwarm", edgecolor="k", s=60)
figure.colorbar(dots, label="checkerboard order ψ at that rate")
right.set(title="Ricker, $e^r$ = 17", xlabel="$N_0$", ylabel="best dispersal rate", ylim=(0, None))
figure.savefig("lifetimes_optimal_rate.png", dpi=110)
