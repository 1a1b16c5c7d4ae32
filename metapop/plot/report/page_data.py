"""What the page's script draws: the tables of patches, networks and areas, and the map."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core.checks import Floats, Ints
from metapop._core.wording import counted, figure, percent
from metapop.habitat.geometry.distances import EARTH_RADIUS_KM
from metapop.habitat.patches import indices_of
from metapop.planning import wording
from metapop.planning.assessment.assess import Assessment
from metapop.planning.assessment.groups import Groups
from metapop.planning.assessment.networks import Networks
from metapop.plot._axes import BLUE, COLOURS, RED, with_unit
from metapop.plot._places import places

#: The page holds this many patches, the most valuable, and as many networks, the largest.
MOST_ROWS = 50_000
_MOST_POINTS = 100_000  # of the background's outlines
_KM_A_DEGREE = np.radians(EARTH_RADIUS_KM)
#: From little to much. Both stay in order in grey and for colour-blind readers (ColorBrewer).
_BLUES = ("#d9dee3", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
_REDS = ("#d9dee3", "#fecc5c", "#fd8d3c", "#e31a1c", "#800026")
_CHANCES = (0.05, 0.25, 0.5, 0.75)
_IN_STEP = {"impossible": "no, which is safer", "possible": "they may", "inevitable": "yes, which is riskier"}
Table = dict[str, dict[str, Any]]


def _column(title: str, values: ArrayLike, kind: str = "number") -> dict[str, Any]:
    """To six digits, with null for what is missing."""
    listed = np.asarray(values).tolist()[:MOST_ROWS]
    if kind == "text":
        listed = [("yes" if value else "no") if isinstance(value, bool) else str(value) for value in listed]
    elif kind != "count":
        listed = [float(f"{value:.6g}") if abs(value) < np.inf else None for value in listed]
    return {"title": title, "kind": kind, "values": listed}


def _spans(low: Floats, high: Floats, show: Callable[[float], str] = figure) -> list[str]:
    pairs = zip(low[:MOST_ROWS], high, strict=False)
    return ["–" if np.isnan(a) else show(a) if a == b else f"{show(a)} to {show(b)}" for a, b in pairs]


def _patches(found: Assessment, shown: Ints) -> Table:
    land = found.landscape
    rows = {name: column[shown] for name, column in found.to_dict().items()}
    columns = {
        "rank": _column("Rank", np.arange(1, len(shown) + 1), "count"),
        "id": _column("Patch", rows["id"], "text"),
        "area": _column(with_unit("Area", land.area_unit), rows["area"]),
        "network": _column("Network", rows["network"], "count"),
    }
    if "last_seen" in rows:
        seen = np.where(
            rows["last_seen"] > 0, "found", np.where(rows["last_seen"] == 0, "not found", "not visited")
        )
        columns["seen"] = _column("Last survey", seen, "text")
    if found.outlook is not None:
        columns["chance"] = _column(
            f"Occupied in {counted(found.outlook.horizon, 'year')}", rows["chance_then"], "share"
        )
    if found.losses is not None:
        cost = np.where(rows["simulated"], rows["occupancy_loss"], rows["screened"])
        columns["cost"] = _column("Occupied patches lost with it", cost, "rough")
        if np.nan_to_num(rows["risk_change"]).any():
            columns["risk"] = _column("Added risk", rows["risk_change"], "share")
        columns["sure"] = _column(
            "Rank could be", _spans(rows["loss_rank_low"], rows["loss_rank_high"]), "text"
        )
        columns["basis"] = _column(
            "From", np.where(rows["simulated"], "simulation", "first estimate"), "text"
        )
    else:
        columns["share"] = _column("Share of capacity", rows["value"] / (found.value or 1), "share")
        columns["loss"] = _column("Capacity lost with it", rows["removal_loss"] / (found.value or 1), "share")
    if "dPC" in rows:
        columns["connectivity"] = _column("Connectivity lost with it", rows["dPC"] / 100, "share")
    if "expected_size" in rows:
        columns["size"] = _column("Expected individuals", rows["expected_size"])
    return columns


def _network_or_area(found: Assessment, table: Networks | Groups) -> Table:
    """The columns that networks and areas share."""
    columns = {"patches": _column("Patches", table.patches, "count")}
    columns["area"] = _column(with_unit("Habitat", found.landscape.area_unit), table.area)
    later = "" if found.outlook is None else f"in {counted(found.outlook.horizon, 'year')}"
    if table.surveyed is not None and table.occupied is not None:
        columns["surveyed"] = _column("Last survey: visited", table.surveyed, "count")
        columns["occupied"] = _column("Found in", table.occupied, "count")
    if table.expected is not None and table.expected_low is not None and table.expected_high is not None:
        columns["expected"] = _column(f"Occupied {later}", table.expected, "rough")
        columns["band"] = _column(
            "In nine runs of ten", _spans(table.expected_low, table.expected_high), "text"
        )
    if table.risk is not None and table.risk_low is not None and table.risk_high is not None:
        columns["risk"] = _column(f"Chance of being empty {later or 'at the end'}", table.risk, "share")
        columns["interval"] = _column(
            "95% interval", _spans(table.risk_low, table.risk_high, wording.share), "text"
        )
    if table.risk_unaided is not None:
        columns["unaided"] = _column("With no arrivals from outside", table.risk_unaided, "share")
    return columns


def _networks(found: Assessment) -> Table:
    networks = found.networks
    columns = {"network": _column("Network", np.arange(1, len(networks) + 1), "count")}
    columns |= _network_or_area(found, networks)
    if found.outlook is None:
        columns["capacity"] = _column(with_unit("Capacity", found.unit), networks.capacity)
    if networks.persists is not None:
        columns["persists"] = _column("Enough habitat on its own", networks.persists, "text")
    if networks.coherence is not None:
        words = [_IN_STEP.get(verdict, "–") for verdict in networks.coherence[:MOST_ROWS]]
        columns["coherence"] = _column("Patches rise and fall together", words, "text")
    if networks.expected_size is not None:
        columns["size"] = _column("Expected individuals", networks.expected_size)
    return columns


def _classes(title: str, codes: np.ndarray, colours: Sequence[str], labels: Sequence[str]) -> dict[str, Any]:
    """A way to colour the map. Later classes are drawn on top, and come first in the key."""
    return {"title": title, "codes": codes.tolist(), "colours": colours, "labels": labels}


def _graded(
    title: str, values: Floats, breaks: Sequence[float], colours: Sequence[str], *, share: bool = True
) -> dict[str, Any]:
    ends = [percent(end) if share else figure(end) for end in breaks]
    labels = [
        f"under {ends[0]}",
        *(f"{a} to {b}" for a, b in itertools.pairwise(ends)),
        f"over {ends[-1]}",
    ]
    return _classes(title, np.searchsorted(breaks, values), colours, labels)


def _colourings(found: Assessment, shown: Ints) -> list[dict[str, Any]]:
    outlook, network, schemes = found.outlook, found.network[shown], []
    if outlook is not None:
        if outlook.last_seen is not None:
            codes = np.where(outlook.last_seen > 0, 2, outlook.last_seen == 0)[shown]
            labels = ("not visited", "not found", "found")
            schemes.append(
                _classes(f"The survey of {outlook.start:g}", codes, ("#dde1e5", "#8c9aa6", RED), labels)
            )
        title = f"Chance of being occupied in {counted(outlook.horizon, 'year')}"
        schemes.append(_graded(title, outlook.chance_then[shown], _CHANCES, _BLUES))
    if (losses := found.losses) is not None and losses.screened.max() > 1e-6:
        cost = np.where(losses.simulated, losses.occupancy_loss, losses.screened)[: len(shown)]
        steps = np.outer(10.0 ** np.arange(-9, 9), [1, 3]).ravel()
        breaks = steps[steps < max(cost.max(), 1e-6)][-4:].tolist()
        schemes.append(_graded("Occupied patches lost with each", cost, breaks, _REDS, share=False))
    shares = found.patch_values[shown] / (found.value or 1)
    schemes.append(_graded("Share of the capacity", shares, (1e-4, 1e-3, 0.01, 0.1), _BLUES))
    if found.networks.risk is not None:
        schemes.append(
            _graded("Chance that its network is empty", found.networks.risk[network - 1], _CHANCES, _REDS)
        )
    count = min(len(found.networks), 6)
    names = ["the smaller ones", *(f"network {k}" for k in range(count, 0, -1))]
    colours = [_BLUES[0], *COLOURS[:count][::-1]]
    return [*schemes, _classes("Network", np.maximum(count + 1 - network, 0), colours, names)]


def _map(found: Assessment, shown: Ints, background: Sequence[Floats]) -> dict[str, Any] | None:
    land = found.landscape
    if land.xy is None:
        return None
    xy, aspect = places(land)
    origin = xy.min(axis=0)
    stretch = np.array([_KM_A_DEGREE / aspect, _KM_A_DEGREE] if land.geographic else [1, 1])
    extent = float(((xy - origin) * stretch).max()) or 1.0
    outlines, middle = [], xy[:, 0].mean()
    for line in background:
        if land.geographic:  # to the same turn of the globe as the patches
            line = line - [360 * np.round((line[:, 0].mean() - middle) / 360), 0]
        line = (line - origin) * stretch / extent
        if (line.max(axis=0) > -1).all() and (line.min(axis=0) < 2).all():
            outlines.append(line.clip(-5, 6))
    every = -(-sum(map(len, outlines)) // _MOST_POINTS)
    x, y = np.round((xy[shown] - origin) * stretch / extent, 7).T.tolist()
    has_leaders = found.value > 0 and (found.losses is None or found.losses.clear[0])
    return {
        "x": x,
        "y": y,
        "extent": extent,
        "unit": "km" if land.geographic else land.length_unit or "units",
        "outlines": [
            np.round(np.vstack([line[:-1:every], line[-1:]]), 5).ravel().tolist() for line in outlines
        ],
        "colourings": _colourings(found, shown),
        "named": 3 if has_leaders else 0,
        "highlight": BLUE,
    }


def page_data(found: Assessment, background: Sequence[Floats]) -> dict[str, Any]:
    order = np.argsort(-found.patch_values, kind="stable")
    if found.losses is not None:
        order = indices_of(found.landscape, found.losses.ids)
    shown, groups = order[:MOST_ROWS], found.groups
    return {
        "patches": _patches(found, shown),
        "networks": _networks(found),
        "areas": None
        if groups is None
        else {"name": _column("Area", groups.name, "text")} | _network_or_area(found, groups),
        "map": _map(found, shown, background),
    }
