"""How far the rankings of Åland's patches by dPC, by capacity and by risk agree, for docs/connectivity.md.

Run ``python -m bench.rankings``; it takes a few minutes. Each ranking is then judged by removing its leaders
together, in paired runs that share no draws with those that made the ranking by risk.
"""

from __future__ import annotations

import numpy as np
from scipy.stats import sem, spearmanr

import metapop as mp
from bench.case import data

LEADERS, HORIZON, RUNS = 100, 50, 800


def _with_interval(values: np.ndarray, draws: np.ndarray) -> str:
    """The mean over runs, and so over the uncertain parameters, with the 95% error of the simulation."""
    by_draw = [values[draws == draw].mean() for draw in np.unique(draws)]
    return f"{np.mean(by_draw):.1f} ± {1.96 * sem(by_draw):.1f}"


def main() -> None:
    patches = data("aland/patch_data.csv")
    land = mp.read_landscape(patches, length_unit="km", area_unit="m2", drop_incomplete=True).to_units(
        area="ha"
    )
    columns = {"id": "Patch", "time": "Year", "value": "MelC"}
    fit = mp.fit_species(land, mp.read_series(data("aland/TotalPatchDat.csv"), columns=columns), rng=1)
    found = mp.assess(land, fit, horizon=HORIZON, replicates=400, connectivity=True, rng=1).to_dict()
    kernel = mp.Exponential(fit.estimates["scale"])
    print({name: round(value, 3) for name, value in fit.estimates.items()})
    scores = {
        "area": land.areas,
        "dPC": found["dPC"],
        "capacity, default exponents": land.capacity(kernel).patch_values,
        "capacity, fitted": found["value"],
        "risk": found["screened"],
    }
    leaders = {name: np.argsort(-score, kind="stable")[:LEADERS] for name, score in scores.items()}
    for name, score in scores.items():
        for other in ("dPC", "risk"):
            agreement = spearmanr(score, scores[other])[0]
            shared = len(np.intersect1d(leaders[name], leaders[other]))
            print(f"{name} and {other}: Spearman {agreement:.2f}, {shared} leaders shared")

    def projected(kept: mp.Landscape) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        runs = fit.project(HORIZON, land=kept, replicates=RUNS, background=False, rng=2)
        return (
            runs.occupancy[:, 1:].mean(axis=1) * len(kept),
            100.0 * (runs.occupancy[:, -1] == 0),
            runs.draws,
        )

    occupied, lost, draws = projected(land)
    print(f"whole: {occupied.mean():.0f} patches occupied, risk {lost.mean():.1f}%")
    for name, chosen in leaders.items():
        left, now_lost, _ = projected(land.without(land.ids[chosen]))
        print(
            f"without the leaders by {name} ({land.areas[chosen].sum():.0f} ha): "
            f"{_with_interval(occupied - left, draws)} fewer patches occupied, "
            f"risk up by {_with_interval(now_lost - lost, draws)} points",
            flush=True,
        )


if __name__ == "__main__":
    main()
