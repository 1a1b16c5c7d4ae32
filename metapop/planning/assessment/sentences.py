"""An assessment in plain sentences, for the text report and the page alike."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop._core.wording import counted, figure, percent
from metapop.habitat.kernels import DispersalKernel
from metapop.habitat.landscape import Landscape
from metapop.planning.assessment.populations import Populations
from metapop.planning.assessment.result import Assessed

_IN_STEP = {
    "inevitable": "must come to fluctuate as one",
    "possible": "may come to fluctuate as one",
    "impossible": "cannot stay in step",
}
_TIE = 1e-8  # losses within this share of the capacity count as equal


def _persistence(found: Assessed) -> str:
    unit, threshold = found.unit, found.threshold
    if threshold is None:
        meaning = "a species persists if its threshold is lower" if found.value else "no species persists"
        return f"The landscape's capacity is {figure(found.value, unit)}: {meaning}."
    digits = next((d for d in range(4, 17) if figure(found.value, None, d) != figure(threshold, None, d)), 4)
    return (
        f"The species {'persists' if found.persists else 'does not persist'}: the landscape's capacity, "
        f"{figure(found.value, unit, digits)}, is {'above' if found.persists else 'not above'} its "
        f"extinction threshold of {figure(threshold, None, digits)}."
    )


def _share(count: int, total: int) -> str:
    return f"{count:,} of {total:,} networks" if total > 1 else "the network" if count else "no network"


def findings(found: Assessed) -> tuple[str, ...]:
    """The answer in plain sentences, the main one first."""
    networks, top, options, said = found.networks, found.top_patches, found.populations, [_persistence(found)]
    total = len(networks)
    if found.reason:
        said.append(f"{found.reason[0].upper()}{found.reason[1:]}.")
    if len(top) and found.value > 0:
        worst = int(np.argmax(top.removal_loss >= top.removal_loss.max() - _TIE * found.value))
        loss = float(top.removal_loss[worst])
        fatal = found.persists and found.value - loss <= (found.threshold or 0)
        said.append(
            f"Of the top patches, losing {top.ids[worst]} would cost most: {percent(loss / found.value)} of "
            f"the capacity{', and the species would no longer persist' if fatal else ''}."
        )
    if total > 1:
        alone = (
            "" if networks.persists is None else f", of which {networks.persists.sum():,} could persist alone"
        )
        said.append(f"The {len(found.landscape):,} patches form {total:,} networks{alone}.")
    if networks.coherence is not None:
        counts = {phrase: int((networks.coherence == word).sum()) for word, phrase in _IN_STEP.items()}
        clauses = [f"{phrase} in {_share(count, total)}" for phrase, count in counts.items() if count]
        said.append(
            f"Patches {', and '.join(clauses)}." if clauses else "The coherence criteria apply to no network."
        )
    if options and found.risk is not None and found.risk_interval and networks.risk is not None:
        low, high = found.risk_interval
        said.append(
            f"The risk of extinction{' everywhere' if total > 1 else ''} "
            f"within {counted(options.horizon, 'generation')} "
            f"is {percent(found.risk)} (95% interval {percent(low)} to {percent(high)})"
            + (f"; it is over 50% in {_share((networks.risk > 0.5).sum(), total)}." if total > 1 else ".")
        )
    if networks.diverged is not None and networks.diverged.any():
        said.append(
            f"{counted(networks.diverged.sum(), 'run')} grew without bound, and counted as surviving."
        )
    if networks.survival_coefficient is not None and networks.expected_size is not None:
        lasting = (networks.survival_coefficient > 1).sum()
        said.append(
            f"Under catastrophes, recolonisation keeps up in {_share(lasting, total)}, "
            f"and about {figure(networks.expected_size.sum(), digits=3)} individuals are expected."
        )
    if networks.size_converged is not None and (rough := (~networks.size_converged).sum()):
        said.append(f"The expected size did not fully converge in {_share(rough, total)}.")
    return tuple(said)


def habitat_assumptions(land: Landscape, kernel: DispersalKernel, exponents: Mapping[str, Any]) -> list[str]:
    named = (("lengths", land.length_unit), ("areas", land.area_unit))
    units = [f"{what} in {unit}" for what, unit in named if unit]
    return [
        *land.notes,
        f"Dispersal falls with distance as {kernel!r}, "
        f"with {' and '.join(units) or 'the units of the input'}.",
        f"Local extinction falls with area to the power {exponents['extinction_exponent']:g}; "
        f"emigration rises with the power {exponents['emigration_exponent']:g} and immigration with "
        f"{exponents['immigration_exponent']:g}"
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
        "A network's figures leave out immigrants from the others."
    )
    if found.populations is not None:
        said += population_assumptions(found.populations, found.seed, found.median_leaving)
    return tuple(said)
