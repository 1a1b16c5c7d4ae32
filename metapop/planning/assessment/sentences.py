"""An assessment in plain sentences, for the text report and the page alike."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop._core.wording import counted, figure, percent
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.planning.assessment import verdict
from metapop.planning.assessment.populations import Populations
from metapop.planning.assessment.result import Assessed

_IN_STEP = {
    "inevitable": "must come to fluctuate as one",
    "possible": "may come to fluctuate as one",
    "impossible": "cannot stay in step",
}
_TIE = 1e-8  # losses within this share of the capacity count as equal
_FEW_PAIRED_RUNS = 100  # with fewer, one run moves a risk by more than a point


def against_threshold(
    capacity: float, threshold: float, unit: str | None, whose: str = "The landscape's"
) -> str:
    """What the threshold shows, and no more: it knows nothing of chance."""
    digits = next((d for d in range(4, 17) if figure(capacity, None, d) != figure(threshold, None, d)), 4)
    side = "not above"
    meaning = "patches empty faster than they are recolonised, so it is expected to die out"
    if capacity > threshold:
        side, meaning = "above", "recolonisation can keep up on average, but it may still die out by chance"
    return (
        f"{whose} capacity, {figure(capacity, unit, digits)}, is {side} the species' "
        f"extinction threshold of {figure(threshold, None, digits)}: {meaning}."
    )


def _capacity(found: Assessed) -> str:
    if found.threshold is not None:
        return against_threshold(found.value, found.threshold, found.unit)
    meaning = "a species needs an extinction threshold below that" if found.value else "no species can last"
    return f"The landscape's capacity is {figure(found.value, found.unit)}: {meaning}."


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def unbounded(runs: int) -> str:
    return f"{counted(runs, 'run')} grew without bound, and counted as surviving."


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} networks" if total > 1 else "the network" if count else "no network"


def _by_capacity(found: Assessed) -> list[str]:
    networks, top, said = found.networks, found.top_patches, [_capacity(found)]
    if len(top) and found.value > 0:
        worst = int(np.argmax(top.removal_loss >= top.removal_loss.max() - _TIE * found.value))
        loss = float(top.removal_loss[worst])
        fatal = found.persists and found.value - loss <= (found.threshold or 0)
        said.append(
            f"Of the top patches, losing {top.ids[worst]} would cost most: {percent(loss / found.value)} of "
            f"the capacity{', and take it below the threshold' if fatal else ''}."
        )
    if len(networks) > 1:
        alone = ""
        if networks.persists is not None:
            alone = f", of which {networks.persists.sum():,} would be above the threshold alone"
        said.append(f"The {len(found.landscape):,} patches form {len(networks):,} networks{alone}.")
    return said


def findings(found: Assessed) -> tuple[str, ...]:
    """The answer in plain sentences, the main one first."""
    networks, options, total = found.networks, found.populations, len(found.networks)
    said = _by_capacity(found) if found.outlook is None else verdict.findings(found, found.outlook)
    if found.connected_area is not None and found.importance is not None:
        best = int(found.importance.argmax())
        said.append(
            "The habitat is as well connected as one patch of "
            f"{figure(found.connected_area, found.landscape.area_unit)}. By that index, losing "
            f"{found.landscape.ids[best]} would cost most: {percent(found.importance[best] / 100)}."
        )
    if networks.coherence is not None:
        counts = {phrase: int((networks.coherence == word).sum()) for word, phrase in _IN_STEP.items()}
        clauses = [f"{phrase} in {_share(count, total)}" for phrase, count in counts.items() if count]
        said.append(
            f"Patches {', and '.join(clauses)}." if clauses else "The coherence criteria apply to no network."
        )
    if (
        options
        and options.individuals
        and found.risk is not None
        and found.risk_interval
        and networks.risk is not None
    ):
        low, high = found.risk_interval
        said.append(
            f"The risk of extinction{' everywhere' if total > 1 else ''} "
            f"within {counted(options.horizon, 'generation')} "
            f"is {percent(found.risk)} (95% interval {percent(low)} to {percent(high)})"
            + (f"; it is over 50% in {_share((networks.risk > 0.5).sum(), total)}." if total > 1 else ".")
        )
        said += _disagreement(found.persists, found.risk)
    if networks.survival_coefficient is not None and networks.expected_size is not None:
        lasting = (networks.survival_coefficient > 1).sum()
        said.append(
            f"Under catastrophes, about {figure(networks.expected_size.sum(), digits=3)} individuals are "
            "expected once the species is established. Taken alone, a rare species would spread in "
            f"{_share(lasting, total)}."
        )
    if found.outlook is None or found.outlook.past_times is None:
        said.append(verdict.unknown(found))
    return (*said, *warnings(found))


def _disagreement(above_threshold: bool | None, risk: float) -> list[str]:
    if above_threshold is None or above_threshold != (risk > 0.5):
        return []
    return [
        "The threshold and the risk disagree because they come from different models: the threshold weighs "
        "colonisation against extinction in the long run, and the risk follows individuals for a limited "
        "time."
    ]


def warnings(found: Assessed) -> tuple[str, ...]:
    """What the parts of the assessment warn of. Every summary of it repeats these."""
    networks, total = found.networks, len(found.networks)
    said = [sentence(found.reason), *found.cautions] if found.reason else list(found.cautions)
    if networks.marginal is not None and (close := networks.marginal.sum()):
        said.append(f"The coherence verdict is too close to call in {_share(close, total)}.")
    if networks.diverged is not None and networks.diverged.any():
        said.append(unbounded(networks.diverged.max()))
    fragile = 0 if networks.bistable is None else networks.bistable.sum()
    if found.bistable or fragile:
        where = "The landscape is" if found.bistable else f"Taken alone, {_share(fragile, total)} would be"
        said.append(
            f"{where} bistable under catastrophes: an established population can last, but a rare one dies "
            "out, so it would not recover from a crash."
        )
    if found.size_caveat:
        said.append(found.size_caveat)
    caveats = Counter(text for text in networks.size_caveat or () if text and text != found.size_caveat)
    said += [f"In {_share(count, total)}: {text}" for text, count in caveats.most_common(3)]
    if networks.size_converged is not None and not networks.size_converged.all():
        said.append("The expected sizes did not fully converge.")
    return tuple(said)


def _rounded(text: str) -> str:
    """A fitted parameter has more digits than a reader can use."""
    return re.sub(r"(?<==)\d+\.\d{5,}(?:e[-+]\d+)?", lambda number: figure(float(number[0])), text)


def habitat_assumptions(land: Landscape, kernel: DispersalKernel, exponents: Mapping[str, Any]) -> list[str]:
    named = (("lengths", land.length_unit), ("areas", land.area_unit))
    units = [f"{what} in {unit}" for what, unit in named if unit]
    return [
        *land.notes,
        f"Dispersal falls with distance as {_rounded(repr(kernel))}, "
        f"with {' and '.join(units) or 'the units of the input'}.",
        f"Local extinction falls with area to the power {exponents['extinction_exponent']:.3g}; "
        f"emigration rises with the power {exponents['emigration_exponent']:.3g} and immigration with "
        f"{exponents['immigration_exponent']:.3g}"
        f"{'; a patch can recolonise itself' if exponents['self_colonization'] else ''}"
        " (Hanski & Ovaskainen 2000).",
    ]


def population_assumptions(options: Populations, seed: int, median: float | None = None) -> list[str]:
    said = [
        f"Each patch grows as {options.local!r}. "
        f"At most {percent(options.rate)} of a patch's individuals leave "
        f"it in a generation{'' if median is None else f', and {percent(median)} from the median patch'}; "
        "none die on the way."
    ]
    if options.catastrophes is not None:
        said.append(
            f"A catastrophe empties each patch with a chance of {percent(options.catastrophes)} a generation."
        )
    if options.individuals is not None:
        said.append(
            f"A patch of mean area has N0 = {figure(options.individuals)}, and others in proportion. "
            f"Risks come from {counted(options.replicates, 'run')} from random starts, with seed {seed}, "
            f"and chance in births and moves{''.join(f', and {kind!r}' for kind in options.noise)}."
        )
    return said


def assumptions(found: Assessed) -> tuple[str, ...]:
    """What the answer rests on, in plain sentences."""
    land = found.landscape
    said = habitat_assumptions(land, found.kernel, found.exponents)
    said.append(
        f"Steps of at most {figure(found.link_distance, land.length_unit)} join patches into a network. "
        "That only groups the results: risks and sizes are those within the whole landscape. A network's "
        "capacity, coherence and survival coefficient describe it alone."
    )
    if found.populations is not None:
        said += population_assumptions(found.populations, found.seed, found.median_leaving)
    if found.outlook is not None:
        said += found.outlook.notes
    if (losses := found.losses) is not None:
        said.append(
            f"Every patch was screened, and the loss of each of the first {losses.simulated.sum():,} was "
            f"simulated in {counted(losses.replicates, 'paired run')}. They are ranked by their effect on "
            f"{losses.ranked_by}."
        )
        if losses.replicates < _FEW_PAIRED_RUNS:
            said.append("With so few paired runs, the order of close patches is noisy: raise the replicates.")
    return tuple(dict.fromkeys([*said, *found.notes]))
