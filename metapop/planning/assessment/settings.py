"""The options of an assessment, checked once, so that two scenarios can share them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from metapop._core import checks
from metapop.habitat.landscape import Landscape
from metapop.local.base import LocalMap
from metapop.local.noise import Noise
from metapop.planning.assessment.groups import Grouping
from metapop.planning.assessment.populations import Populations, populations
from metapop.planning.subject import Subject, note_unused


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
        unused = {
            "individuals": individuals,
            "noise": None if isinstance(noise, (tuple, list)) and not noise else noise,
            "catastrophes": catastrophes,
        }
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

    @classmethod
    def checked(
        cls,
        subject: Subject,
        *,
        groups: Grouping | None = None,
        connectivity: bool = False,
        min_probability: float = 0.0,
        threshold: float | None = None,
        top: int = 10,
        link_distance: float | None = None,
        local: LocalMap | None = None,
        rate: float | None = None,
        individuals: float | None = None,
        noise: Noise | Sequence[Noise] = (),
        catastrophes: float | None = None,
        horizon: int = 100,
        replicates: int = 200,
        progress: bool | None = None,
    ) -> Settings:
        if subject.futures is None:
            note_unused("areas are reported for a species, not for a kernel alone", groups=groups)
            groups = None
        if subject.threshold is not None:
            note_unused("the species has its own", threshold=threshold)
            threshold = subject.threshold
        min_probability = checks.number("min_probability", min_probability, minimum=0, maximum=1)
        if not checks.flag("connectivity", connectivity):
            note_unused("connectivity was not asked for", min_probability=min_probability or None)
        return cls(
            reference=subject.land,
            groups=groups,
            min_probability=min_probability if connectivity else None,
            threshold=None if threshold is None else checks.number("threshold", threshold, minimum=0),
            top=checks.integer("top", top),
            link_distance=subject.habitat.link_distance(link_distance),
            populations=populations_for(
                subject, local, rate, individuals, noise, catastrophes, horizon, replicates
            ),
            replicates=checks.integer("replicates", replicates, minimum=1),
            progress=progress,
        )
