"""Lifetime against dispersal, on two patches and a ring of four: Figs. 1, 2 and 4–7 of Ben Zion, Yaari &
Shnerb (2010), with the deterministic orbits, their exponent and the neighbours' correlation."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

EXACT, PLAIN = {"method": "exact"}, {"replicates": 600, "max_steps": 5_000}
SPLIT = {"method": "splitting", "replicates": 3, "walkers": 600, "max_steps": 80}
HOSTS = {"replicates": 10_000}
MODELS = {  # the map, the rates, and by number of patches each N₀ with its method
    "logistic, r = 4": (
        mp.Logistic(4),
        [0.02, 0.06, 0.1, 0.14, 0.18, 0.24, 0.32, 0.4, 0.5],
        {2: {100: EXACT, 500: PLAIN}, 4: {20: PLAIN}},
    ),
    "Ricker, $e^r$ = 17": (
        mp.Ricker(np.log(17)),
        [0.01, 0.04, 0.07, 0.1, 0.13, 0.17, 0.23, 0.3],
        {2: {20: SPLIT, 50: SPLIT}, 4: {20: SPLIT}},
    ),
    "Nicholson–Bailey hosts": (
        mp.NicholsonBailey(4, 1, 0.1),
        [0.002, 0.006, 0.01, 0.014, 0.018, 0.024, 0.03, 0.04, 0.06],
        {2: {1: HOSTS}, 4: {1: HOSTS}},
    ),
}

for patches in (2, 4):
    figure, axes = plt.subplots(4, 3, figsize=(12, 9), sharex="col", layout="constrained")
    for (orbits, exponent, lifetime, phase), (name, (local, rates, cases)) in zip(
        axes.T, MODELS.items(), strict=True
    ):
        calm = mp.Metapopulation(local, mp.DispersalMatrix.ring(patches, 0.1))
        hosts, fine = local.species > 1, np.linspace(0.001, rates[-1], 120)
        start = [[20, 10], [10, 15], [21, 9], [11, 16]][:patches] if hosts else None
        diagram = calm.orbit_diagram(
            rate=fine, points=30, initial=start, replicates=None if hosts else 4, rng=1
        )
        density = diagram.states[..., 0, 0] if hosts else diagram.states[..., 0]
        bounded = (density < 1e4).all(axis=1) & density.any(axis=1)  # elsewhere the hosts explode or vanish
        orbits.plot(fine[bounded], density[bounded], ".", color="0.2", markersize=0.7)
        orbits.set(title=name, ylabel="density in one patch")
        exponents = [calm.replace(rate=d).lyapunov(2_000, k=1, initial=start, rng=1).value for d in fine]
        exponent.plot(fine[bounded], np.array(exponents)[bounded], ".", color="0.2", markersize=3)
        exponent.set(ylabel="largest exponent")
        for n0, options in cases[patches].items():
            model = calm.replace(noise=[mp.Demographic(n0)])
            best = model.optimal_rate(rates, refine=False, proxies=False, rng=1, **options)
            bars = np.minimum(best.stderrs, 0.9 * best.lifetimes)
            lifetime.errorbar(best.rates, best.lifetimes, bars, marker=".", label=f"$N_0$ = {n0}")
            runs = {"steps": 50, "burn_in": 3, "replicates": 4_000} if hosts else {"burn_in": 500}
            found = [model.replace(rate=d).checkerboard(rng=1, **runs) for d in rates]
            phase.plot(rates, [each.neighbour_correlation for each in found], ".-")
            print(f"{name}, {patches} patches, N0 = {n0}: {best.lifetime:.3g} at D = {best.value:.3f}")
        lifetime.set(ylabel="mean lifetime ± s.e.", yscale="linear" if hosts else "log")
        lifetime.legend()
        phase.set(xlabel="dispersal rate D", ylabel="neighbour correlation", ylim=(-1, 1))
        for ax in (exponent, phase):
            ax.axhline(0, color="0.7", linewidth=0.8)
    figure.suptitle(f"{patches} patches")
    figure.savefig(f"lifetimes_dispersal_{patches}.png", dpi=110)
