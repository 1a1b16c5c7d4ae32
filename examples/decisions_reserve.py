"""A reserve chosen for its capacity, beside rankings by area and by value, on the synthetic example."""

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

land, kernel = mp.example_landscape(), mp.Exponential(scale=1.0)
budgets = land.areas.sum() * np.array([0.03, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3])
reserves = [mp.select_reserve(land, kernel, budget, curve=0) for budget in budgets]
shown = reserves[3]
print(f"{len(shown.ids)} patches give {shown.value:.2f} {shown.unit} for {shown.cost:.1f} ha")
print(f"by area: {shown.by_area:.2f}; by first-order value: {shown.by_value:.2f}")

figure, (plan, curve) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for chosen, colour, label in ((~shown.selected, "0.75", "lost"), (shown.selected, "#0072B2", "kept")):
    plan.scatter(*land.xy[chosen].T, s=25 * land.areas[chosen], color=colour, label=label)
plan.set(xlabel="x (km)", ylabel="y (km)", aspect="equal", title="A tenth of the area (synthetic patches)")
plan.legend()
for name, label, colour, marker in (
    ("value", "select_reserve", "#0072B2", "o"),
    ("by_value", "by first-order value", "#E69F00", "s"),
    ("by_area", "by area", "0.45", "^"),
):
    curve.plot(budgets, [getattr(each, name) for each in reserves], marker=marker, color=colour, label=label)
curve.axhline(shown.full_capacity, color="0.6", linestyle=":", label="all patches")
curve.set(xlabel="budget (ha)", ylabel="capacity (ha²)", title="Capacity against budget")
curve.legend(loc="lower right")
figure.savefig("decisions_reserve.png", dpi=130)
