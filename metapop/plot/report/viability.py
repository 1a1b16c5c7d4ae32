"""The report of a viability analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.wording import counted
from metapop.abundance.viability.result import Viability
from metapop.plot.report import charts, shell

_MEANINGS = {
    "risk": (
        "The share of runs in which the total is at or below the threshold in any year up to the horizon."
    ),
    "expected minimum": "The mean over the runs of each one's smallest total.",
    "95% interval": (
        "The error of the simulation. Errors in the rates and counts that went in are not part of it."
    ),
    "elasticity": (
        "The percentage by which the growth rate rises if a stage's births and survival rise by 1%."
    ),
}


def _tone(found: Viability) -> shell.Tone:
    if found.value >= shell.HIGH_RISK:
        return "bad"
    if found.exact:  # without chance, a risk of 0 is no good news: a decline may only be slow
        return "open"
    return "good" if found.interval[1] < shell.LOW_RISK else "warn"


def _charts(plans: Mapping[str, Viability]) -> str:
    by_year, by_threshold, totals = [], [], []
    for name, plan in plans.items():
        years, levels = plan.to_dict(), plan.by_threshold()
        by_year.append(charts.Line(name, years["year"], years["risk"], (years["low"], years["high"])))
        totals.append(charts.Line(name, years["year"], years["median"], (years["q05"], years["q95"])))
        steps = {key: np.repeat(column, 2) for key, column in levels.items()}  # the risk rises in steps
        risk, low, high = (steps[key][:-1] for key in ("risk", "low", "high"))
        by_threshold.append(charts.Line(name, steps["threshold"][1:], risk, (low, high)))
    return shell.figures(
        (charts.chart(by_year, "year", "risk"), "The risk so far, with its 95% interval."),
        (
            charts.chart(totals, "year", "total", shares=False),
            "The median total. Nine runs in ten are in the band.",
        ),
        (
            charts.chart(by_threshold, "threshold", "risk"),
            "The risk within the horizon, for other thresholds.",
        ),
    )


def viability_page(
    found: Viability,
    baseline: Viability | None,
    findings: Iterable[str],
    tables: Mapping[str, Columns],
    assumptions: Iterable[str],
    command: str | None,
) -> str:
    """A whole page. ``baseline`` is the same analysis without its actions, if it has any."""
    headline, *rest = findings
    plans = {"all runs": found} if baseline is None else {"with the plan": found, "without": baseline}
    parts = [
        shell.answer(headline, _tone(found)),
        shell.items(rest),
        shell.section("Risk and abundance", _charts(plans)),
        *(shell.section(title, shell.table(columns)) for title, columns in tables.items()),
        shell.section("Input and assumptions", shell.items(assumptions)),
        shell.section("Terms", shell.definitions(_MEANINGS)),
    ]
    scope = (
        f"{counted(len(found.model), 'patch')}, {counted(found.horizon, 'year')}, "
        f"{counted(len(found.totals), 'run')}"
    )
    return shell.page("Population viability", scope, "".join(parts), command=command, seed=found.seed)
