"""Correlation against distance in the larch budmoth, and between neighbouring patches of spider mites.

Data: Bjørnstad et al. (2002), doi:10.1126/science.1075182, and De Roissart et al. (2015),
doi:10.1111/1365-2656.12400, in the folder that METAPOP_DATA names.
"""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import metapop as mp

folder = Path(os.environ.get("METAPOP_DATA", ""))
if not ((folder / "budmoth").is_dir() and (folder / "mites").is_dir()):
    print("skipped: METAPOP_DATA holds no budmoth and mites folders")
    sys.exit()

figure, (moths, mites) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")

found = mp.synchrony(mp.read_series(folder / "budmoth/lbm.csv", length_unit="m"), rng=1)
curve = found.correlogram
print(f"budmoth: {found.verdict}; {found.reason}")
moths.fill_between(curve.distance / 1000, curve.low, curve.high, alpha=0.25)
moths.plot(curve.distance / 1000, curve.correlation, "o-")
moths.set(xlabel="distance (km)", ylabel="correlation", title="Budmoth, with a 95% band")

series = mp.read_series(
    folder / "mites/prior_data.csv", columns={"id": "P", "value": "AvgFem", "group": "MP"}
)
for name, part in series.split().items():
    grid = [("ABC".index(patch[0]), int(patch[1])) for patch in part.ids]  # A1 to C3, read as a 3 × 3 grid
    found = mp.synchrony(part, positions=grid, transform="growth", rng=1)
    print(f"mites, {name}: {found.verdict}; {found.reason}")
    mites.plot([name, name], found.neighbour_interval, color="C0")
    mites.plot([name], [found.neighbour_correlation], "o", color="C0")
mites.set(
    xlabel="metapopulation", ylabel="correlation of growth", title="Neighbouring mites, with 95% intervals"
)

for axes in figure.axes:
    axes.axhline(0, color="grey", linewidth=0.8)
figure.savefig("synchrony_observed.png", dpi=120)
