"""The sentences of an assessment with a species: one verdict, its supporting evidence, and what to do."""

from __future__ import annotations

import numpy as np

from metapop._core.wording import counted, figure, option, percent
from metapop.planning.assessment.groups import Groups
from metapop.planning.assessment.networks import Networks
from metapop.planning.assessment.outlook import Outlook
from metapop.planning.assessment.result import Assessed
from metapop.planning.wording import about, chance, points

_OCCUPIED = 0.5  # an area that is expected to hold fewer patches than this counts as empty now
_WORRYING = 0.1  # a risk that deserves an action; the IUCN's for a vulnerable species


def _names(names: np.ndarray, most: int = 3) -> str:
    *rest, last = map(str, names[:most])
    return f"{', '.join(rest)} and {last}" if rest else last


def _share_of_runs(share: float) -> str:
    """Runs never show that a chance is 0 or 100%."""
    return "too small to measure" if share == 0 else "near 100%" if share == 1 else percent(share)


def _risk(found: Assessed, outlook: Outlook) -> str:
    assert found.risk is not None and found.risk_interval is not None
    span = counted(outlook.horizon, "year")
    if not outlook.chance_now.any():
        return f"The species is absent at the start, so without new arrivals it is still absent after {span}."
    return (
        f"The risk of losing the species from the whole landscape within {span} is "
        f"{chance(found.risk, found.risk_interval)}."
    )


def _occupancy(outlook: Outlook) -> list[str]:
    now = f"{about(outlook.present)} of {len(outlook.chance_now):,} patches are occupied at the start."
    if (
        outlook.past_occupied is not None
        and outlook.past_surveyed is not None
        and outlook.past_times is not None
    ):
        now = (
            f"The survey of {outlook.past_times[-1]:g} found it in {outlook.past_occupied[-1]:,} of the "
            f"{counted(outlook.past_surveyed[-1], 'patch')} visited"
        )
        now += (
            f"; the surveys' average is {about(outlook.past_occupied.mean())}."
            if len(outlook.past_times) > 1
            else "."
        )
    low, high = outlook.trend_interval
    trend = (
        "There is no clear trend"
        if low <= 0 <= high
        else f"The trend is {'upward' if low > 0 else 'downward'}"
    )
    return [
        now,
        f"In {counted(outlook.horizon, 'year')} about {about(outlook.value)} patches are expected to be "
        f"occupied, and from {about(outlook.low[-1])} to {about(outlook.high[-1])} in nine runs of ten.",
        f"{trend}: the chance that fewer are occupied then than the {about(outlook.present)} at the start "
        f"is {_share_of_runs(outlook.decline)}.",
    ]


def _is_occupied(table: Networks | Groups) -> np.ndarray:
    assert table.present is not None
    return (
        table.present >= _OCCUPIED if table.occupied is None else (table.occupied > 0) | (table.present >= 1)
    )


def _places(table: Networks | Groups, noun: str) -> str:
    assert table.risk is not None
    occupied = _is_occupied(table)
    held, at_risk = occupied.sum(), (occupied & (table.risk > 0.5)).sum()
    return (
        f"Of {counted(len(table), noun)}, {held:,} hold{'s' if held == 1 else ''} the species now, and "
        f"{at_risk:,} of those {'is' if at_risk == 1 else 'are'} more likely than not to be empty at the end."
    )


def _margin(found: Assessed) -> list[str]:
    """Capacity against the threshold, and why it disagrees with the risk, if it does."""
    if not found.threshold or found.risk is None:
        return []
    ends = found.ratio_interval
    known = (
        "" if ends is None else f" (95% interval {figure(ends[0], digits=2)} to {figure(ends[1], digits=2)})"
    )
    said = [
        f"The habitat's capacity is {figure(found.capacity / found.threshold, digits=3)} times the least at "
        f"which recolonisation keeps up with local losses{known}."
    ]
    if found.persists and found.risk > 0.5:
        why = "the best habitat is empty at the start, or small enough for chance and bad years to empty it"
        said.append(f"The risk is high all the same, because that measure is an average: {why}.")
    elif not found.persists and found.risk <= 0.5:
        why = (
            "a decline takes time, so the species can linger beyond the horizon, and good years or the "
            "rescue of crowded patches can hold it up"
        )
        said.append(f"The risk is below even all the same: {why}.")
    networks = found.networks
    if len(networks) > 1 and networks.persists is not None and networks.risk is not None:
        if helped := int((~networks.persists & (networks.risk <= 0.5)).sum()):
            said.append(
                f"{counted(helped, 'network')} with too little habitat to last alone will probably still be "
                "occupied, through immigrants or a slow decline."
            )
        if unlucky := int((networks.persists & (networks.risk > 0.5)).sum()):
            said.append(
                f"{counted(unlucky, 'network')} with enough habitat will probably be empty, for want of "
                "colonists or through bad years."
            )
    return said


def _top_loss(found: Assessed) -> list[str]:
    if (losses := found.losses) is None:
        return []
    if not losses.clear[0]:
        return ["No one patch's loss changes the outcome by more than the noise of the runs."]
    said = (
        f"Losing patch {losses.ids[0]} would cost most: {about(losses.occupancy_loss[0])} occupied patches "
        "in an average year"
    )
    if losses.ranked_by == "persistence":
        said += f", and {points(losses.risk_change[0]).removeprefix('+')} percentage points more risk"
    place = "" if losses.rank_high[0] == 1 else f" Its rank could be as low as {losses.rank_high[0]:.0f}."
    return [f"{said}.{place}"]


def findings(found: Assessed, outlook: Outlook) -> list[str]:
    said = [_risk(found, outlook), *_occupancy(outlook)]
    if outlook.arrivals:
        said.append(
            "The numbers of patches, and the risks of networks and areas, include arrivals from outside "
            "the map. The risk for the whole does not."
        )
    if found.groups is not None:
        said.append(_places(found.groups, "area"))
    if len(found.networks) > 1:
        said.append(_places(found.networks, "network"))
    return [*said, *_top_loss(found), *_margin(found)]


def _threatened(found: Assessed) -> str | None:
    for table, noun in (
        (found.groups, "area"),
        (found.networks if len(found.networks) > 1 else None, "network"),
    ):
        if table is None or table.risk is None or table.present is None:
            continue
        at_stake = np.where(_is_occupied(table) & (table.risk >= _WORRYING), table.risk * table.present, 0.0)
        if at_stake.any():
            k = int(at_stake.argmax())
            name = table.name[k] if isinstance(table, Groups) else k + 1
            return (
                f"Watch {noun} {name}. It holds the species in about {about(table.present[k])} of its "
                f"{counted(table.patches[k], 'patch')}, "
                f"and its chance of being empty at the end is {_share_of_runs(table.risk[k])}."
            )
    return None


def actions(found: Assessed) -> tuple[str, ...]:
    """The three things most worth doing, in plain sentences."""
    said, losses, outlook = [], found.losses, found.outlook
    if losses is not None and not losses.clear[0]:
        said.append(
            "Protect clusters, since no one patch stands out. The command 'metapop reserve' chooses them."
        )
    elif losses is not None:
        leaders = losses.ids[: int(losses.simulated.sum())]
        said.append(
            f"Protect {'patches' if len(leaders) > 1 else 'patch'} {_names(leaders)}, whose loss would cost "
            "the species most."
        )
    elif outlook is None and len(top := found.top_patches) and found.value > 0:
        said.append(
            f"Protect {'patches' if len(top) > 1 else 'patch'} {_names(top.ids)}, the core of the best "
            "cluster of habitat."
        )
    if losses is not None and losses.enlargement_gain.max() > 0:
        best = losses.ids[np.argsort(-losses.enlargement_gain, kind="stable")]
        said.append(
            f"Enlarge {'patches' if len(best) > 1 else 'patch'} {_names(best)}, where a first estimate says "
            "that more habitat adds most occupied patches. The command 'metapop restore' makes a full plan."
        )
    if outlook is None or outlook.past_times is None:
        said.append(
            "Survey which patches are occupied, in three or more years. That turns this into a risk in "
            "years and chances."
        )
    elif threatened := _threatened(found):
        said.append(threatened)
    else:
        said.append("Keep surveying the same patches: each further year narrows these estimates.")
    return tuple(said)


def unknown(found: Assessed) -> str:
    """Without surveys, what the assessment cannot know, and what data would tell."""
    cannot = "where the species lives now, or its chance of lasting a given number of years"
    if found.risk is not None:
        cannot = "where the species lives now, or whether the rates that were given describe it"
    how = option("surveys") if option("surveys").startswith("--") else "fit_species"
    return (
        f"Without surveys this cannot tell {cannot}. Presence or absence in each patch, over three or more "
        f"years, would tell: see {how}."
    )
