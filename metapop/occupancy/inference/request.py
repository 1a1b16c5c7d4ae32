"""What a fit is asked to estimate, checked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from metapop._core import checks
from metapop._core.wording import option
from metapop.habitat.capacity.solution import EXPONENTS

EFFECTS = ("years", "patches", "background", "rescue")
ERRORS = ("auto", "model", "years")
TARGETS = ("colonization", "extinction", "detection", "initial")
#: One name or several.
Names = str | Iterable[str]


class Request(NamedTuple):
    """Saved files hold these fields by name: a new one needs a default."""

    fit_scale: bool = True
    exponents: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()
    detection: float | None = 1.0  # None: to be fitted
    covariates: tuple[tuple[str, str], ...] = ()  # what each acts on, and its name
    factors: tuple[str, ...] = ()
    #: Covariates that help to model the first survey, beside those of the rates. Fits that are compared
    #: must agree in them.
    first_covariates: tuple[str, ...] = ()
    step: float = 1.0
    spatial: bool = True
    errors: str = "auto"

    @property
    def fits_start(self) -> bool:
        """Whether the first survey leaves enough unknown that its occupancy needs a model of its own."""
        return self.detection != 1 or "patches" in self.effects or not self.spatial

    @property
    def is_basic(self) -> bool:
        return not (self.fits_start or self.effects or self.covariates)


def names(argument: str, given: Names | None) -> tuple[str, ...]:
    """One name or several, each once."""
    if given is None or isinstance(given, str):
        return () if given is None else (given,)
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [None]
    if not all(isinstance(name, str) for name in listed):
        raise TypeError(f"{argument} must be a list of names, got {checks.brief(given)}")
    return tuple(dict.fromkeys(map(str, listed)))


def checked_exponents(exponents: bool | Names) -> tuple[str, ...]:
    if isinstance(exponents, (bool, np.bool_)):
        return EXPONENTS if exponents else ()
    if not isinstance(exponents, (str, list, tuple, set)):
        raise TypeError(f"exponents must be True, False or a list of names, got {checks.brief(exponents)}")
    short = [name.removesuffix("_exponent") for name in EXPONENTS]
    listed = [exponents] if isinstance(exponents, str) else exponents
    asked = {checks.choice("exponents", str(name).removesuffix("_exponent"), short) for name in listed}
    return tuple(f"{name}_exponent" for name in short if name in asked)


def checked_effects(effects: Names) -> tuple[str, ...]:
    asked = {checks.choice("effects", name, EFFECTS) for name in names("effects", effects)}
    return tuple(name for name in EFFECTS if name in asked)


def checked_detection(detection: float | str) -> float | None:
    if isinstance(detection, str):
        checks.choice("detection, if not a probability,", detection, ["fit"])
        return None
    return checks.number("detection", detection, minimum=0.001, maximum=1)


def checked_covariates(covariates: Mapping[str, Names] | None) -> tuple[tuple[str, str], ...]:
    if covariates is None:
        return ()
    if not isinstance(covariates, Mapping):
        raise TypeError(
            "covariates must say what each acts on, as in {'extinction': ['grazing']}, "
            f"got {checks.brief(covariates)}"
        )
    pairs = [
        (
            checks.choice(
                "each key of covariates", str(key).replace("colonisation", "colonization"), TARGETS
            ),
            name,
        )
        for key, listed in covariates.items()
        for name in names("each value of covariates", listed)
    ]
    return tuple(dict.fromkeys(pairs))


def verified(request: Request) -> Request:
    """Raise unless the parts of a request go together."""
    targets, used = ({pair[k] for pair in request.covariates} for k in (0, 1))
    if "detection" in targets and request.detection is not None:
        raise ValueError(f"covariates of detection need {option('detection', 'fit')}")
    if "initial" in targets and not request.fits_start:
        raise ValueError(
            "covariates of the initial occupancy have no use here, where the first survey is taken as it was "
            "seen: they need imperfect detection, patch effects, or no space"
        )
    if unused := [name for name in request.factors if name not in used]:
        raise ValueError(f"factors names {checks.brief(unused[0])}, which is not among the covariates")
    if not request.spatial and (needy := [e for e in request.effects if e in ("background", "rescue")]):
        raise ValueError(
            f"the effect {needy[0]!r} needs colonisation between patches, which {option('spatial', False)} "
            "leaves out"
        )
    if "years" in request.effects and request.errors == "years":
        raise ValueError(
            f"the effect 'years' already widens the errors for years that differ: leave out "
            f"{option('errors', 'years')}"
        )
    return request
