"""Fit the Glanville fritillary's surveys of 2000–2012, and forecast each of 2013–2018 from the year before.

Data: Opedal et al. (2020), doi:10.1002/ecy.3186, in the folder that METAPOP_DATA names.
"""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import metapop as mp

folder = Path(os.environ.get("METAPOP_DATA", ""), "aland")
if not folder.is_dir():
    print("skipped: METAPOP_DATA holds no aland folder")
    sys.exit()

land = mp.read_landscape(folder / "patch_data.csv", length_unit="km", area_unit="m2", drop_incomplete=True)
surveys = mp.read_series(folder / "TotalPatchDat.csv", columns={"value": "MelC"})

figure, (counts, scores) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for label, exponents in (("the paper's area exponents", False), ("fitted exponents", True)):
    fit = mp.OccupancyModel.fit(land.to_units(area="ha"), surveys, until=2012, exponents=exponents)
    forecast = fit.forecast()
    counts.plot(forecast.times, forecast.expected, "o-", label=f"forecast, {label}")
    scores.plot(forecast.times, forecast.scores[:, 0], "o-", label=f"{label}: {forecast.brier:.4f}")
    print(f"{label}: scale {fit.estimates['scale']:.2f} km, Brier score {forecast.brier:.4f}")

counts.plot(forecast.times, forecast.observed, "ks-", label="observed")
scores.plot(forecast.times, forecast.scores[:, 1], "k:", label=f"as last year: {forecast.brier_last:.4f}")
scores.plot(
    forecast.times, forecast.scores[:, 2], "k--", label=f"constant rates: {forecast.brier_constant:.4f}"
)
counts.set(xlabel="year", ylabel="patches occupied", title="No forecast foresees the crash of 2018", ylim=0)
scores.set(xlabel="year", ylabel="Brier score", title="Error of the forecasts (lower is better)", ylim=0)
counts.legend()
scores.legend()
figure.savefig("occupancy_aland_forecast.png", dpi=120)
