"""The assessment as one self-contained page."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import FilePath
from metapop._core.checks import Ints
from metapop._core.wording import counted, figure
from metapop.io import files
from metapop.planning.assessment.assess import Assessment
from metapop.plot._axes import expect, with_unit
from metapop.plot._places import places, value_range
from metapop.plot.report import shell
from metapop.plot.report.charts import Line, chart

#: The page holds this many patches, the most valuable, and as many networks, the largest.
_MOST_ROWS = 50_000
_WORDS = {
    "Capacity": (
        "How well the patches' sizes and positions support a species that lives by recolonising them. It "
        "can last only if the capacity is above its threshold, which is its ratio of local extinction to "
        "colonisation."
    ),
    "Value, and loss if removed": (
        "A patch's value is its share of the capacity. The loss is what would really go with that patch "
        "alone. It can be much smaller, when another cluster of patches would take over."
    ),
    "Network": "Patches that are joined by short steps.",
    "Moving in step": "Patches whose numbers rise and fall together can all be lost in one bad year.",
    "Risk of extinction": "The share of simulated populations that died out, with a 95% range.",
}


def _column(title: str, values: ArrayLike, kind: str = "number") -> dict[str, Any]:
    """A column for the page's script, to six digits, with null for what is missing."""
    listed = np.asarray(values).tolist()
    if kind == "text":
        listed = [("yes" if value else "no") if isinstance(value, bool) else str(value) for value in listed]
    elif kind != "count":
        listed = [float(f"{value:.6g}") if abs(value) < np.inf else None for value in listed]
    return {"title": title, "kind": kind, "values": listed}


def _patches(found: Assessment, shown: Ints) -> dict[str, Any]:
    land, table = found.landscape, found.to_dict()
    columns = {
        "rank": _column("Rank", table["rank"][shown], "count"),
        "id": _column("Patch", land.ids[shown], "text"),
        "area": _column(with_unit("Area", land.area_unit), land.areas[shown]),
        "network": _column("Network", found.network[shown], "count"),
        "value": _column(with_unit("Value", found.unit), found.patch_values[shown]),
        "share": _column("Share of capacity", found.patch_values[shown] / (found.value or 1), "share"),
        "loss": _column(with_unit("Loss if removed", found.unit), table["removal_loss"][shown]),
    }
    if found.expected_sizes is not None:
        columns["size"] = _column("Expected individuals", found.expected_sizes[shown])
    return columns


def _networks(found: Assessment) -> dict[str, Any]:
    table = found.networks.to_dict()
    described = {
        "network": ("Network", "count"),
        "patches": ("Patches", "count"),
        "area": (with_unit("Area", found.landscape.area_unit), "number"),
        "capacity": (with_unit("Capacity", found.unit), "number"),
        "persists": ("Above the threshold alone", "text"),
        "coherence": ("Moving in step is", "text"),
        "risk": ("Risk of extinction", "share"),
        "risk_low": ("95% range from", "share"),
        "risk_high": ("95% range to", "share"),
        "survival_coefficient": ("Survival coefficient", "number"),
        "expected_size": ("Expected individuals", "number"),
    }
    return {
        name: _column(title, table[name][:_MOST_ROWS], kind)
        for name, (title, kind) in described.items()
        if name in table
    }


def _map(found: Assessment, shown: Ints) -> dict[str, Any] | None:
    land = found.landscape
    if land.xy is None:
        return None
    xy, aspect = places(land)
    xy = (xy[shown] - xy[shown].min(axis=0)) * ([111.195 / aspect, 111.195] if land.geographic else 1)
    extent = float(xy.max()) or 1.0
    x, y = np.round(xy / extent, 7).T.tolist()
    unit = "km" if land.geographic else land.length_unit or "units"
    return {"x": x, "y": y, "extent": extent, "unit": unit, "logRange": value_range(found.patch_values)}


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
    risks = found.networks.risk
    if risks is not None:
        whole = found.risk_curve()
        lines = [Line("all networks", whole["generation"], whole["risk"], (whole["low"], whole["high"]))]
        threatened: Any = np.flatnonzero(risks > 0)[:3] + 1 if len(risks) > 1 else []
        for number in threatened:
            curve = found.risk_curve(int(number))
            lines.append(Line(f"network {number}", curve["generation"], curve["risk"]))
        caption = "The chance of having died out everywhere, with its 95% band"
        caption += ", and in the largest networks that are at risk." if len(threatened) else "."
        charts.append((chart(lines, "generations from now", "risk of extinction"), caption))
    return shell.section("Curves", shell.figures(*charts)) if charts else ""


def _page(found: Assessment, title: str, command: str | None) -> str:
    shown = np.argsort(-found.patch_values, kind="stable")[:_MOST_ROWS]
    data = {"patches": _patches(found, shown), "networks": _networks(found), "map": _map(found, shown)}
    count, (answer, *findings) = len(found.landscape), (text.replace("^2", "²") for text in found.findings)
    if count > _MOST_ROWS:
        findings.append(f"The map and tables hold the {_MOST_ROWS:,} most valuable of {count:,} patches.")
    area = figure(float(found.landscape.areas.sum()), found.landscape.area_unit or "units")
    parts = (
        shell.answer(answer, "bad" if found.persists is False else "open"),
        shell.items(findings),
        shell.asset("map.html"),
        shell.section("Patches", '<div id="patches"></div>'),
        shell.section("Networks", '<div id="networks"></div>'),
        _curves(found),
        shell.section("What the words mean", shell.definitions(_WORDS)),
        shell.section("Input and assumptions", shell.items(found.assumptions)),
    )
    scope = f"{counted(count, 'patch')}, {area} of habitat"
    return shell.page(title, scope, "".join(parts), command=command, seed=found.seed, data=data)


def write_report(
    assessment: Assessment, path: FilePath, *, title: str = "Landscape assessment", command: str | None = None
) -> None:
    """Write an assessment as one HTML page for a land manager, which needs no network.

    It has the answer in plain words, a map with zoom and each patch's details, sortable tables, the
    curves and the assumptions. Beyond 50,000 patches it shows the most valuable, and says so.

    Parameters
    ----------
    assessment : result of `metapop.assess`
    path : str or path
        The file, which is written whole or not at all.
    title : str
    command : str, optional
        The command that made it, to show at the end.
    """
    expect(assessment, Assessment, "assess")
    command = None if command is None else checks.instance("command", command, str)
    files.write_text(path, _page(assessment, checks.instance("title", title, str), command))
