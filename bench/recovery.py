"""How well fits recover a known species: the tables of the manual's page on surveys.

    python bench/recovery.py terms --patches 100 --fits 200
    python bench/recovery.py selection --patches 100 --fits 100
    python bench/recovery.py risk --patches 60 --fits 200

The surveys come from the plain NumPy simulation that the tests use.
"""

import argparse
import collections
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import metapop as mp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from survey_reference import World

YEARS = {"year_sd": (0.5, 0.5), "year_correlation": -0.5}
COVARIATES = {"food": 0.5, "drought": 0.4}
ON_RATES = {"colonization": ["food"], "extinction": ["drought"]}
EVERY_TERM = (
    YEARS | COVARIATES | {"patch_sd": 0.6, "background": 0.05, "rescue": 1.5, "detection": 0.7, "effort": 0.5}
)
#: For each case: the world, the surveys, and the fit.
CASES: dict[str, tuple[dict, dict, dict]] = {
    "basic": ({}, {}, {}),
    "30% not visited": ({}, {"missing": 0.3}, {}),
    "exponents": ({"exponents": (0.5, 0.5, 0.4)}, {}, {"exponents": True}),
    "covariates": (COVARIATES, {}, {"covariates": ON_RATES}),
    "years": (YEARS, {}, {"effects": ["years"]}),
    "patches": ({"patch_sd": 0.6}, {}, {"effects": ["patches"]}),
    "background": ({"background": 0.05, "colonization": 0.05}, {}, {"effects": ["background"]}),
    "rescue": ({"rescue": 1.5, "extinction": 0.45}, {}, {"effects": ["rescue"]}),
    "detection 0.5, 3 visits": ({"detection": 0.5}, {"visits": 3}, {"detection": "fit"}),
    "detection 0.9, 2 visits": ({"detection": 0.9}, {"visits": 2}, {"detection": "fit"}),
    "detection 0.7, known, 1 visit": ({"detection": 0.7}, {}, {"detection": 0.7}),
    "detection 0.5, known, 1 visit": ({"detection": 0.5}, {}, {"detection": 0.5}),
    "gaps of 3 years": ({}, {"gap": 3}, {}),
    "gaps of 5 years": ({}, {"gap": 5}, {}),
    "all together": (
        EVERY_TERM | {"extinction": 0.45},
        {"visits": 3},
        {
            "effects": ["years", "patches", "background", "rescue"],
            "detection": "fit",
            "covariates": ON_RATES | {"detection": ["effort"]},
        },
    ),
}


def worlds(case: str, args: argparse.Namespace) -> Iterator[tuple[World, object]]:
    """Those in which the species lasted through the surveys."""
    truth, plan, _ = CASES[case]
    seed, made = 0, 0
    while made < args.fits:
        world, seed = World(args.patches, seed, **truth), seed + 1
        surveys = world.surveys(**plan)
        if world.states[-1].sum() >= args.patches / 20:
            made += 1
            yield world, surveys


def terms(case: str, args: argparse.Namespace) -> str:
    """For each parameter: the median relative error, its Monte Carlo error, and the coverage."""
    errors, covered = collections.defaultdict(list), collections.defaultdict(list)
    for world, surveys in worlds(case, args):
        fit, truth = mp.OccupancyModel.fit(world.land, surveys, workers=1, **CASES[case][2]), world.truth()
        for name, (low, high) in fit.interval.items():
            errors[name].append(fit.estimates[name] / truth[name] - 1)
            covered[name].append(low <= truth[name] <= high)
    lines = []
    for name, found in errors.items():
        low, middle, high = np.quantile(found, 0.5 + np.array([-0.5, 0, 0.5]) / len(found) ** 0.5)
        lines.append(f"{name} {middle:+.0%} ±{(high - low) / 2:.0%} {np.mean(covered[name]):.0%}")
    return "; ".join(lines)


def selection(case: str, args: argparse.Namespace) -> str:
    """The share of the fits that keep each term."""
    kept: collections.Counter[str] = collections.Counter()
    for world, surveys in worlds(case, args):
        tried = mp.fit_species(world.land, surveys, covariates=["food"], workers=1).comparison
        kept.update(term for term, chosen in zip(tried.terms, tried.kept, strict=True) if chosen)
        kept["any"] += bool(tried.kept.any())
    return "; ".join(f"{term} {count / args.fits:.0%}" for term, count in kept.most_common())


def risk(case: str, args: argparse.Namespace) -> str:
    """How often the interval of a 50-year risk holds the true one, after 60% of the habitat is lost."""
    rows = []
    for world, surveys in worlds(case, args):
        fit = mp.OccupancyModel.fit(world.land, surveys, workers=1, **CASES[case][2])
        left = np.argsort(np.argsort(world.land.xy[:, 0])) < 0.4 * args.patches
        future = fit.project(50, land=world.land.select(left), rng=world.seed, workers=1)
        world.attract, world.background = world.attract * left, 0.0
        runs = np.tile(world.states[-1] * left, (500, 1))
        for _ in range(50):
            runs = world.step(runs)
        rows.append([np.mean(~runs.any(axis=1)), future.value, *future.interval])
    true, value, low, high = np.transpose(rows)
    middling, covered = (true > 0.05) & (true < 0.95), (low <= true) & (true <= high)
    return (
        f"true {true.mean():.2f}, projected {value.mean():.2f}; covered {covered.mean():.0%}, and "
        f"{covered[middling].mean():.0%} of the {middling.sum()} between 5% and 95%; width "
        f"{np.mean(high - low):.2f}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=("terms", "selection", "risk"))
    parser.add_argument("--patches", type=int, default=100)
    parser.add_argument("--fits", type=int, default=100)
    parser.add_argument("--cases", nargs="*", default=[""], help="the first letters of some cases")
    arguments = parser.parse_args()
    for label in CASES:
        if label.startswith(tuple(arguments.cases)):
            print(f"{label}: {globals()[arguments.study](label, arguments)}", flush=True)
