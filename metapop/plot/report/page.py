"""The assessment as one self-contained page, for a reader who is no modeller."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import FilePath
from metapop._core.checks import Floats
from metapop._core.wording import counted, figure, percent
from metapop.io import files
from metapop.planning.assessment.assess import Assessment
from metapop.planning.assessment.outlook import Outlook
from metapop.plot._axes import expect
from metapop.plot.report import shell
from metapop.plot.report.charts import Line, chart
from metapop.plot.report.page_data import MOST_ROWS, page_data

_WORDS = {
    "Patch and network": (
        "A patch is a piece of habitat. A network is a group of patches joined by short steps."
    ),
    "Run": (
        "One simulated future. Each has its own good and bad years and its own luck, so a chance is the "
        "share of the runs in which something happened."
    ),
    "95% interval": "The range in which the true figure very probably lies, if the model is right.",
    "Capacity": (
        "How well the sizes and positions of the patches let a species recolonise those that it loses. It "
        "needs a certain capacity, its threshold. Even with more, a run of bad years can end it."
    ),
    "Rising and falling together": (
        "Patches whose numbers keep in step can all be lost in one bad year. It is safer when they cannot."
    ),
}


def _tone(found: Assessment) -> shell.Tone:
    """Only a risk from surveys or rates, with its whole interval low, is good news."""
    if found.risk is None or found.risk_interval is None:
        return "bad" if found.persists is False else "open"
    if found.risk >= shell.HIGH_RISK:
        return "bad"
    return "open" if found.outlook is None else "good" if found.risk_interval[1] < shell.LOW_RISK else "warn"


def _future(outlook: Outlook) -> str:
    years, axis = outlook.times + (outlook.start or 0), "years from now" if outlook.start is None else "year"
    lines = [Line("projected", years, outlook.mean, (outlook.low, outlook.high))]
    caption = "The line is the average of the runs, and nine runs in ten stay in the band in any one year."
    if outlook.past_times is not None and outlook.past_occupied is not None:
        lines.append(Line("found in the surveys", outlook.past_times, outlook.past_occupied, dots=True))
        if outlook.past_estimated is not None:
            lines.append(Line("allowing for patches missed", outlook.past_times, outlook.past_estimated))
    risk = Line("risk", years, outlook.risk, (outlook.risk_low, outlook.risk_high))
    charts = shell.figures(
        (chart(lines, axis, "patches occupied", shares=False), caption),
        (
            chart([risk], axis, "risk of being lost"),
            "The chance of having lost it everywhere, with its 95% interval.",
        ),
    )
    return shell.section("The past and the projection", charts)


def _skill(found: Assessment) -> str:
    title = "How well did the model forecast years that it had not seen?"
    if (held := getattr(found.species, "checks", None)) is None:
        why = "there are too few surveys to hold some back, or the fit was made without that check"
        if found.outlook is None or found.outlook.past_times is None:
            why = "there are no surveys"
        return shell.section(title, shell.paragraph(f"It has not been tested, because {why}."))
    gain = 1 - held.brier / held.brier_last if held.brier_last else 0.0
    said = [
        f"The model was fitted again to the surveys up to {held.fitted_until:g} only, and tested on the "
        f"{counted(len(held.times), 'later one')}.",
        f"Run forward with no further information, its band held {held.inside} of the "
        f"{counted(len(held.times), 'yearly total')}. A sound model holds about nine in ten.",
        f"Forecasting each patch one survey ahead, its errors were {percent(abs(gain))} "
        f"{'smaller' if gain > 0 else 'larger'} than those of simply expecting no change (Brier scores of "
        f"{figure(held.brier, digits=3)} and {figure(held.brier_last, digits=3)}).",
    ]
    lines = [
        Line("projected", held.times, held.projected, (held.low, held.high)),
        Line("found", held.times, held.observed, dots=True),
    ]
    picture = (
        chart(lines, "year", "visited patches occupied", shares=False),
        f"Projected from {held.fitted_until:g}.",
    )
    return shell.section(
        title, f'<div class="figures"><div>{shell.items(said)}</div>{shell.figures(picture)}</div>'
    )


def _curves(found: Assessment) -> str:
    charts = []
    if found.value > 0 and len(found.landscape) > 1:
        held = np.minimum(np.sort(found.patch_values)[::-1].cumsum() / found.value, 1)
        line = Line("", np.arange(1, len(held) + 1), held)
        caption = (
            f"The best {np.searchsorted(held, 0.9) + 1:,} of {len(held):,} patches hold 90% of the capacity."
        )
        charts.append(
            (chart([line], "number of patches, best first", "share of capacity", log_x=True), caption)
        )
    if (risks := found.networks.risk) is not None:
        whole = found.risk_curve()
        lines = [Line("all networks", whole["generation"], whole["risk"], (whole["low"], whole["high"]))]
        for number in np.flatnonzero(risks > 0)[: 3 if len(risks) > 1 else 0] + 1:
            curve = found.risk_curve(int(number))
            lines.append(Line(f"network {number}", curve["generation"], curve["risk"]))
        caption = "The chance of having died out everywhere, with its 95% band"
        caption += ", and in the largest networks that are at risk." if len(lines) > 1 else "."
        charts.append((chart(lines, "generations from now", "risk of extinction"), caption))
    return shell.section("Curves", shell.figures(*charts)) if charts else ""


def _patch_note(found: Assessment) -> str:
    said = "Ranked by their share of the capacity, which sees only the best cluster of habitat."
    if found.losses is not None:
        said = (
            f"Ranked by what losing each one alone would do to the species' {found.losses.ranked_by}. "
            f"The first {found.losses.simulated.sum():,} were simulated with and without the patch; the "
            "rest have a first estimate."
        )
    if len(found.landscape) > MOST_ROWS:
        said += f" The map and this table hold the first {MOST_ROWS:,} of {len(found.landscape):,}."
    return shell.paragraph(said, quiet=True)


def _page(found: Assessment, title: str, command: str | None, background: list[Floats]) -> str:
    answer, *findings = (text.replace("^2", "²") for text in found.findings if text not in found.warnings)
    brief = findings[:3] if found.outlook else []
    cautions = f'<div class="cautions">{shell.items(found.warnings)}</div>' if found.warnings else ""
    beside = f"<h2>What to do</h2>{shell.items(found.actions, numbered=True)}{cautions}"
    beside += f"<h2>In brief</h2>{shell.paragraph(' '.join(brief))}" if brief else ""
    details = '<div id="details" aria-live="polite"></div>'
    parts = [
        shell.answer(answer, _tone(found)),
        f'<div class="beside"><div>{shell.asset("map.html")}{details}</div><aside>{beside}</aside></div>',
        shell.section("More findings", shell.items(findings[len(brief) :])),
        _curves(found) if found.outlook is None else _future(found.outlook),
        "" if found.groups is None else shell.section("Your areas", '<div id="areas"></div>'),
        shell.section("Networks", '<div id="networks"></div>'),
        shell.section("Patches", _patch_note(found), '<div id="patches"></div>'),
        "" if found.outlook is None else _skill(found),
        shell.section("Input and assumptions", shell.items(found.assumptions)),
        shell.section("What the words mean", shell.definitions(_WORDS)),
    ]
    land = found.landscape
    scope = f"{counted(len(land), 'patch')}, {figure(land.areas.sum(), land.area_unit or 'units')} of habitat"
    data = page_data(found, background)
    return shell.page(title, scope, "".join(parts), command=command, seed=found.seed, data=data)


def _outlines(found: Assessment, background: FilePath | Iterable[ArrayLike]) -> list[Floats]:
    if files.is_path(background) or hasattr(background, "geometry"):
        from metapop.io.gis.overlays import read_polygons

        return read_polygons(background, found.landscape, keyword="background", lines=True).rings()
    lines = [checks.array("background", line, ndim=2) for line in background]  # type: ignore[union-attr]
    if any(line.shape[1] != 2 or not len(line) for line in lines):
        raise ValueError("background must hold lines, each of shape (points, 2)")
    return lines


def write_report(
    assessment: Assessment,
    path: FilePath,
    *,
    title: str = "Landscape assessment",
    command: str | None = None,
    background: FilePath | Iterable[ArrayLike] = (),
) -> None:
    """Write an assessment as one HTML page for a land manager, which needs no network.

    Its first screen has the verdict, a map and the three most useful actions. Then come the past and the
    projection, the areas, the patches, the model's record on years that it had not seen, and the assumptions.
    Beyond 50,000 patches it shows the most valuable, and says so.

    Parameters
    ----------
    assessment : result of `metapop.assess`
    path : str or path
        The file, which is written whole or not at all.
    title : str
    command : str, optional
        The command that made it, to show at the end.
    background : path, GeoDataFrame or sequence of array_like, optional
        A coastline or borders to draw behind the patches: a GIS layer, or lines in the landscape's
        coordinates.
    """
    expect(assessment, Assessment, "assess")
    command = None if command is None else checks.instance("command", command, str)
    title = checks.instance("title", title, str)
    files.write_text(path, _page(assessment, title, command, _outlines(assessment, background)))
