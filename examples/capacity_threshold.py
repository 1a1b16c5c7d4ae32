"""Occupancy against capacity across Åland's networks: Fig. 3 of Hanski & Ovaskainen (2000).

The paper used a survey of 1993. This uses the surveys of the Glanville fritillary from 2000 to 2018
(Opedal et al. 2020, doi:10.1002/ecy.3186), from the folder that METAPOP_DATA names.
"""

import csv
import os
import sys
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import metapop as mp

folder = Path(os.environ.get("METAPOP_DATA", ""), "aland")
if not folder.is_dir():
    print("Skipped: METAPOP_DATA does not name a folder that holds the Åland files.")
    sys.exit()

land = mp.read_landscape(folder / "patch_data.csv", length_unit="km", area_unit="m2", drop_incomplete=True)
land = land.to_units(area="ha")
known, visits = set(land.ids), defaultdict(list)
with open(folder / "TotalPatchDat.csv") as file:
    for row in csv.DictReader(file):
        if row["Patch"] in known and row["MelC"] != "NA":
            visits[row["Patch"]].append(float(row["MelC"]) > 0)

occupied = {patch: np.mean(seen) for patch, seen in visits.items()}
estimate = land.capacity(mp.Exponential(alpha=1.0)).estimate_threshold(occupied, link_distance=0.75)
shown = estimate.surveyed & (estimate.sizes >= 5)

figure, ax = plt.subplots(figsize=(7.5, 5), layout="constrained")
for which, fill, label in (
    (estimate.used, "#0072B2", "used for δ"),
    (shown & ~estimate.used, "white", "others"),
):
    points = estimate.capacities[which], estimate.occupancy[which]
    ax.scatter(*points, s=8 * np.sqrt(estimate.sizes[which]), color=fill, edgecolor="#0072B2", label=label)
capacities = np.geomspace(1e-4, 30, 400)
ax.plot(
    capacities, np.maximum(1 - estimate.value / capacities, 0), "k", label=f"δ = {estimate.value:.2f} ha²"
)
for limit in estimate.spread:
    ax.plot(capacities, np.maximum(1 - limit / capacities, 0), "k--", linewidth=0.8)
ax.set(xscale="log", xlabel="capacity of the network (ha²)", ylabel="occupancy, weighted by patch value")
ax.set_title("Glanville fritillary, 2000–2018: networks linked at 0.75 km\nData: Opedal et al. 2020")
ax.legend()
figure.savefig("capacity_threshold.png", dpi=110)

low, high = estimate.spread
print(f"threshold {estimate.value:.2f} ± {estimate.stderr:.2f} ha², from {estimate.used.sum()} networks")
print(f"Their own estimates run from {low:.2f} to {high:.2f}, without the two extremes")
above = estimate.capacities > estimate.value
for name, side in (("above", shown & above), ("below", shown & ~above)):
    print(f"{side.sum()} networks {name} the threshold: mean occupancy {estimate.occupancy[side].mean():.2f}")
