"""A ranking of corridors in plain sentences."""

from __future__ import annotations

import numpy as np

from metapop._core.wording import counted, figure, option, percent
from metapop.planning.assessment.sentences import habitat_assumptions, population_assumptions
from metapop.planning.corridors.result import RankedCorridors
from metapop.planning.subject import SIMULATED
from metapop.planning.wording import about


def _move(before: float, after: float) -> str:
    old, new = percent(before), percent(after)
    return f"stays at {old}" if old == new else f"goes from {old} to {new}"


def _risk(found: RankedCorridors, at: int) -> str:
    before, after, options = found.risk_before, found.risk_after, found.populations
    if options is None or found.horizon is not None or before is None or after is None:
        return ""
    if np.isnan(before[at]):
        return "; its risk was not simulated"
    said = f", and its network's risk of extinction within {counted(options.horizon, 'generation')} "
    said += _move(before[at], after[at])
    old, new = found.whole_risk_before, found.whole_risk_after
    if old is not None and new is not None and (old[at], new[at]) != (before[at], after[at]):
        said += f" (the whole landscape's {_move(old[at], new[at])})"
    return said


def _effect(found: RankedCorridors, at: int) -> str:
    gain = float(found.capacity_gain[at])
    share = f" ({percent(abs(gain) / found.capacity)})" if found.capacity and gain else ""
    verb = "rises" if gain > 0 else "falls"
    change = f"{verb} by {figure(abs(gain), found.unit)}" if gain else "does not change"
    effects = [f"capacity {change}{share}{_risk(found, at)}"]
    if found.objective == "connectivity" and found.gain is not None:
        area = figure(found.gain[at], found.landscape.area_unit)
        effects.insert(0, f"the equivalent connected area changes by {area}")
    if (
        found.horizon is not None
        and found.occupancy_change is not None
        and not np.isnan(found.occupancy_change[at])
    ):
        assert found.risk_before is not None and found.risk_after is not None
        risk = (
            f"the risk within {counted(found.horizon, 'year')} "
            f"{_move(found.risk_before[at], found.risk_after[at])}"
        )
        runs = [
            risk,
            f"the patches occupied in an average year change by {about(found.occupancy_change[at])}",
        ]
        effects = runs if found.objective in SIMULATED else effects + runs
    return f"between {found.a[at]} and {found.b[at]}: {'; '.join(effects)}."


def findings(found: RankedCorridors) -> tuple[str, ...]:
    """The answer in plain sentences, the main one first."""
    noun, pest = "barrier" if found.factor > 1 else "corridor", found.goal == "eradicate"
    if found.best is not None:
        at = int(np.argmax((found.a == found.best[0]) & (found.b == found.best[1])))
        purpose = " against the pest" if pest else ""
        said = [f"The best {noun}{purpose}, of {len(found):,}, is {_effect(found, at)}"]
    elif found.objective in SIMULATED and not (pest and found.factor <= 1):
        said = [f"No {noun} that was simulated helps by more than the noise of the runs."]
    elif pest and found.populations is None and found.factor <= 1:
        said = [
            f"No corridor lowers the pest's capacity. Try barriers, as with {option('factor', 4)}, or give "
            f"{option('local')} and {option('rate')} to find corridors that bring its patches into step."
        ]
    else:
        said = [f"None of the {noun}s that were examined can be shown to serve the goal."]
    if found.raises_both is not None and not pest:
        flagged = np.flatnonzero(found.raises_both)
        said += [
            f"Beware the {noun} {_effect(found, at)} That is beyond sampling error." for at in flagged[:3]
        ]
    if found.coherence_before is not None and (
        changed := int((found.coherence_before != found.coherence_after).sum())
    ):
        said.append(f"{counted(changed, 'candidate')} would change a network's coherence verdict.")
    said.append(f"With no {noun}, the capacity is {figure(found.capacity, found.unit)}.")
    if found.marginal is not None and (close := int(found.marginal.sum())):
        said.append(f"The coherence verdict is too close to call for {counted(close, 'candidate')}.")
    return (*said, *found.warnings)


def assumptions(found: RankedCorridors) -> tuple[str, ...]:
    """What the answer rests on, in plain sentences."""
    land = found.landscape
    said = habitat_assumptions(land, found.kernel, found.exponents)
    said.append(
        f"Each candidate multiplies the distance between its two patches by {found.factor:g}, "
        f"and changes nothing else. Of {len(found):,}, {found.exact.sum():,} were computed exactly."
    )
    if found.populations is not None and found.link_distance is not None:
        said.append(
            "Coherence and risk are those of the one or two networks that a candidate touches, with "
            f"steps of at most {figure(found.link_distance, land.length_unit)} joining patches "
            "into a network. Risks come from runs of the whole landscape."
        )
        said += population_assumptions(found.populations, found.seed)
    return (*said, *found.notes)
