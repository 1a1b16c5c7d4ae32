"""An assessment as text, and as JSON."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._commands import _report
from metapop._commands._printing import say
from metapop._core.wording import figure, percent
from metapop.habitat.patches import indices_of
from metapop.planning.wording import about, points

if TYPE_CHECKING:
    from metapop.planning.assessment.assess import Assessment
    from metapop.planning.assessment.groups import Groups
    from metapop.planning.assessment.losses import PatchLosses
    from metapop.planning.assessment.networks import Networks

_OPTIONAL = (
    *("local_exponent", "max_slope", "median_leaving", "risk", "risk_interval", "survival_coefficient"),
    *("bistable", "threshold_interval", "ratio_interval", "connected_area"),
)


def summary(found: Assessment) -> dict[str, Any]:
    """The JSON keys of one assessment."""
    keys = {"patches": len(found.landscape), "area": found.landscape.areas.sum(), "capacity": found.value}
    keys |= {"capacity_bounds": found.bounds} | _report.attributes(found, "threshold", "persists")
    keys |= _report.attributes_given(found, *_OPTIONAL)
    keys |= _report.attributes(found, "findings", "warnings", "actions")
    keys.update(
        top_patches=_report.records(found.top_patches.to_dict()),
        networks=_report.records(found.networks.to_dict()),
    )
    if (outlook := found.outlook) is not None:
        keys |= _report.attributes(
            outlook, "horizon", "start", "present", "trend", "trend_interval", "decline"
        )
        keys.update(
            expected=outlook.value,
            expected_interval=outlook.interval,
            projection=_report.records(outlook.to_dict()),
        )
        if outlook.past_occupied is not None:
            past = {
                "time": outlook.past_times,
                "surveyed": outlook.past_surveyed,
                "occupied": outlook.past_occupied,
            }
            keys.update(occupied=outlook.past_occupied[-1], past=_report.records(past))
    if found.groups is not None:
        keys["groups"] = _report.records(found.groups.to_dict())
    if found.losses is not None:
        keys["losses"] = _report.records(found.losses.to_dict(), int(found.losses.simulated.sum()))
    if found.importance is not None:
        best = np.argsort(-found.importance, kind="stable")[: len(found.top_patches)]
        keys["importance"] = _report.records({"id": found.landscape.ids[best], "dPC": found.importance[best]})
    return keys


def _prospects(table: Networks | Groups, horizon: int, most: int) -> dict[str, Any]:
    expected = _report.spans(table.expected, table.expected_low, table.expected_high, about, most)
    return {
        "visited": table.surveyed,
        "found in": table.occupied,
        "occupied now": table.present if table.occupied is None else None,
        f"in {horizon} years (9 runs in 10)": expected,
        "empty then (95% interval)": _report.risks(table.risk, table.risk_low, table.risk_high, most),
        "without arrivals": None
        if table.risk_unaided is None
        else list(map(percent, table.risk_unaided[:most])),
    }


def _print_losses(found: Assessment, losses: PatchLosses, most: int) -> None:
    rows, land = range(min(most, int(losses.simulated.sum()))), found.landscape
    at, patches = indices_of(land, losses.ids[: len(rows)]), found.to_dict()
    columns = {
        "id": losses.ids[: len(rows)],
        _report.headed("area", land.area_unit): land.areas[at],
        "network": losses.network,
        "occupied patches lost": _report.spans(
            losses.occupancy_loss, losses.occupancy_loss_low, losses.occupancy_loss_high, about, len(rows)
        ),
        "points of risk": [points(losses.risk_change[k]) for k in rows]
        if losses.risk_change[: len(rows)].any()
        else None,
        "rank could be": [f"{losses.rank_low[k]:.0f} to {losses.rank_high[k]:.0f}" for k in rows],
        "rank by capacity": patches["rank"][at],
        "by dPC": patches["dPC_rank"][at] if "dPC_rank" in patches else None,
    }
    _report.table("Patches whose loss would cost most, in paired runs (95% intervals)", columns, len(rows))


def _print_top(found: Assessment) -> None:
    top, land = found.top_patches, found.landscape
    columns = {"id": top.ids, _report.headed("area", land.area_unit): top.area, "network": top.network}
    columns |= {"value": top.value, "removal loss": top.removal_loss}
    if found.importance is not None:
        columns["rank by dPC"] = found.to_dict()["dPC_rank"][indices_of(land, top.ids)]
    _report.table("Top patches: first-order value, and the exact loss of capacity if one is removed", columns)


def _print_networks(found: Assessment, most: int) -> None:
    networks, verdicts = found.networks, None
    if networks.coherence is not None and networks.marginal is not None:
        marked = zip(networks.coherence[:most], networks.marginal[:most], strict=True)
        verdicts = [f"{verdict} (marginal)" if marginal else verdict for verdict, marginal in marked]
    columns: dict[str, Any] = {"network": range(1, len(networks) + 1), "patches": networks.patches}
    columns[_report.headed("area", found.landscape.area_unit)] = networks.area
    if found.outlook is None:
        columns.update({"capacity": networks.capacity, "above threshold": networks.persists})
    else:
        columns |= _prospects(networks, found.outlook.horizon, most)
    columns |= {
        "coherence": verdicts,
        "|lambda|": _report.moduli(networks.subdominant, most),
        "growth": networks.growth,
        "risk (95% interval)": None
        if found.outlook
        else _report.risks(networks.risk, networks.risk_low, networks.risk_high, most),
        "survival coefficient": networks.survival_coefficient,
        "expected size": networks.expected_size,
        "bistable": networks.bistable if networks.bistable is not None and networks.bistable.any() else None,
    }
    _report.table("Networks", columns, most)
    if found.local_exponent is not None and most:
        slope = (
            "" if found.max_slope is None else f", and inevitable if {figure(found.max_slope)} x |lambda| < 1"
        )
        rule = (
            f"Coherence is impossible if growth = exp({figure(found.local_exponent)}) x |lambda| > 1{slope}."
        )
        _report.paragraphs([rule], "  ")


def print_report(found: Assessment, most: int) -> None:
    _report.paragraphs(found.findings)
    if (outlook := found.outlook) is not None:
        say("", "What to do")
        _report.paragraphs(found.actions, "  ")
        if (groups := found.groups) is not None:
            columns = {"area": groups.name, "patches": groups.patches}
            _report.table("Your areas", columns | _prospects(groups, outlook.horizon, len(groups)))
    if found.losses is not None:
        _print_losses(found, found.losses, most)
    elif outlook is None:
        _print_top(found)
    if found.importance is not None:
        best = np.argsort(-found.importance, kind="stable")[:most]
        shares = [percent(value / 100) for value in found.importance[best]]
        _report.table(
            "Patches by the share of connectivity lost with each",
            {"id": found.landscape.ids[best], "dPC": shares},
        )
    _print_networks(found, most)
