"""The options of an assessment, checked once, so that two scenarios can share them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from metapop._core import checks
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.planning.assessment.groups import Grouping
from metapop.planning.assessment.populations import Populations, given_noise, populations
from metapop.planning.subject import Subject, either, note_unused

_OF_SUBJECT = ("horizon", "rng", "workers", "initial", "regional_sd", "regional_scale")


def populations_for(
    subject: Subject,
    local: LocalMap | None,
    rate: float | None,
    individuals: float | None,
    noise: Noise | Sequence[Noise],
    catastrophes: float | None,
    horizon: int,
    replicates: int,
) -> Populations | None:
    """Beside a species, a local map adds only the coherence verdicts, so that there is one risk."""
    if subject.futures is not None:
        unused = {"individuals": individuals, "noise": given_noise(noise), "catastrophes": catastrophes}
        note_unused("the risk comes from the species", **unused)
        individuals, noise, catastrophes = None, (), None
    return populations(len(subject.land), local, rate, individuals, noise, catastrophes, horizon, replicates)


class Settings(NamedTuple):
    #: The landscape that sets κ and the individuals of a unit of area.
    reference: Landscape
    groups: Grouping | None
    #: None if connectivity was not asked for.
    min_probability: float | None
    threshold: float | None
    top: int
    link_distance: float
    populations: Populations | None
    replicates: int
    progress: bool | None


def checked_arguments(given: Mapping[str, Any]) -> tuple[Subject, Settings]:
    """``given`` holds every argument of `assess` by name, so that only its signature has the defaults."""
    start = {name: given[name] for name in _OF_SUBJECT}
    subject = Subject(given["land"], either(given["kernel"], given["species"]), given["exponents"], **start)
    groups, threshold = given["groups"], given["threshold"]
    if subject.futures is None:
        note_unused("areas are reported for a species, not for a kernel alone", groups=groups)
        groups = None
    if subject.threshold is not None:
        note_unused("the species has its own", threshold=threshold)
        threshold = subject.threshold
    min_probability = checks.number("min_probability", given["min_probability"], minimum=0, maximum=1)
    if not checks.flag("connectivity", given["connectivity"]):
        note_unused("connectivity was not asked for", min_probability=min_probability or None)
    return subject, Settings(
        reference=subject.land,
        groups=groups,
        min_probability=min_probability if given["connectivity"] else None,
        threshold=None if threshold is None else checks.number("threshold", threshold, minimum=0),
        top=checks.integer("top", given["top"]),
        link_distance=subject.habitat.link_distance(given["link_distance"]),
        populations=populations_for(subject, **{name: given[name] for name in Populations._fields}),
        replicates=checks.integer("replicates", given["replicates"], minimum=1),
        progress=given["progress"],
    )
