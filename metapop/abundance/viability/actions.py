"""What a manager can do. Actions come at the end of a year, in the order listed, just before its census."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchId, PatchIds
from metapop._core.value import Value, fields_of, shown
from metapop.local.interface import Parameter
from metapop.local.stages.life_cycle import StageNames, listed_stages

MOST_YEARS = 1_000_000
Years = int | Iterable[int]


def _patches(name: str, given: PatchIds | None) -> tuple[PatchId, ...] | None:
    if given is None:
        return None
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    plain = tuple(patch.item() if isinstance(patch, np.generic) else patch for patch in listed)
    if not plain or not all(isinstance(patch, (str, int)) for patch in plain):
        raise TypeError(f"{name} must be a patch's ID or a list of them, got {checks.brief(given)}")
    return plain


def _years(given: Years | None) -> tuple[int, ...] | None:
    if given is None:
        return None
    if isinstance(given, range):
        checks.integer("the number of years", len(given), maximum=MOST_YEARS)
    listed = given if isinstance(given, Iterable) else [given]
    years = tuple(checks.integer("each of years", year) for year in listed)
    if not years or len(set(years)) < len(years):
        raise ValueError(f"years must list at least one year, and none twice; got {checks.brief(given)}")
    return years


def _stages(given: StageNames | None) -> tuple[str | int, ...] | None:
    return None if given is None else listed_stages("stages", given)


def _number(number: float) -> float:
    return checks.number("number", number, minimum=0, maximum=1e12)


def _amount(kind: str, number: float | None, share: float | None) -> dict[str, float | None]:
    if (number is None) == (share is None):
        raise ValueError(f"a {kind} needs either a number or a share, and not both")
    return {
        "number": None if number is None else _number(number),
        "share": None if share is None else checks.number("share", share, minimum=0, maximum=1),
    }


class Action(Value):
    """The base of every kind of management."""

    years: tuple[int, ...] | None

    def replace(self, **changes: Any) -> Self:  # noqa: ANN401  (those of the constructor)
        """A copy with other values of some arguments."""
        return type(self)(**(fields_of(self) | changes))

    def __repr__(self) -> str:
        given = (f"{name}={shown(value)}" for name, value in fields_of(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"


class Harvest(Action):
    """Take individuals out of some patches. A patch that has too few gives what it has.

    Parameters
    ----------
    patches : ID or list of IDs, or None for all
    number : float, optional
        How many to take from each patch, from the stages in proportion to their numbers.
    share : float, optional
        In place of ``number``, the chance that each individual is taken.
    stages : name, position or list of them, optional
        By default all.
    years : int or list of int, optional
        By default every year from 1 to the horizon. Year 0 acts on the start.

    Examples
    --------
    >>> mp.Harvest(["a", "b"], share=0.1, stages="adult", years=range(1, 4))
    Harvest(patches=('a', 'b'), share=0.1, stages=('adult',), years=(1, 2, 3))
    """

    _fields = ("patches", "number", "share", "stages", "years")
    patches: tuple[PatchId, ...] | None
    number: float | None
    share: float | None
    stages: tuple[str | int, ...] | None

    def __init__(
        self,
        patches: PatchIds | None,
        number: float | None = None,
        share: float | None = None,
        stages: StageNames | None = None,
        years: Years | None = None,
    ) -> None:
        self._assign(patches=_patches("patches", patches), stages=_stages(stages), years=_years(years))
        self._assign(**_amount("harvest", number, share))


class Release(Action):
    """Add individuals from outside, such as those bred in captivity.

    Parameters
    ----------
    patches, stages, years
        As for `Harvest`.
    number : float
        How many go to each patch, shared equally among the stages.

    Examples
    --------
    >>> mp.Release("a", 20, years=0)
    Release(patches=('a',), number=20, years=(0,))
    """

    _fields = ("patches", "number", "stages", "years")
    patches: tuple[PatchId, ...] | None
    number: float
    stages: tuple[str | int, ...] | None

    def __init__(
        self,
        patches: PatchIds | None,
        number: float,
        stages: StageNames | None = None,
        years: Years | None = None,
    ) -> None:
        self._assign(patches=_patches("patches", patches), stages=_stages(stages), years=_years(years))
        self._assign(number=_number(number))


class Translocation(Action):
    """Move individuals to another patch, where they keep their stage.

    Parameters
    ----------
    source : ID or list of IDs
        Each gives ``number`` or ``share``, or what it has.
    destination : ID
    number, share, stages, years
        As for `Harvest`.
    survival : float
        The chance that one who is moved arrives.

    Examples
    --------
    >>> mp.Translocation("a", "b", 20, survival=0.8)
    Translocation(source=('a',), destination='b', number=20, survival=0.8)
    """

    _fields = ("source", "destination", "number", "share", "survival", "stages", "years")
    source: tuple[PatchId, ...]
    destination: PatchId
    number: float | None
    share: float | None
    survival: float
    stages: tuple[str | int, ...] | None

    def __init__(
        self,
        source: PatchIds,
        destination: PatchId,
        number: float | None = None,
        share: float | None = None,
        survival: float = 1.0,
        stages: StageNames | None = None,
        years: Years | None = None,
    ) -> None:
        sources, ends = _patches("source", source), _patches("destination", destination)
        if sources is None or ends is None or len(ends) > 1:
            raise ValueError(
                "a translocation needs a source and one destination; list one for each destination"
            )
        self._assign(source=sources, destination=ends[0], stages=_stages(stages), years=_years(years))
        self._assign(survival=checks.number("survival", survival, minimum=0, maximum=1))
        self._assign(**_amount("translocation", number, share))


class HabitatChange(Action):
    """Multiply the capacity K of some patches in some years. In other years it is as the model has it.

    It needs a local map with a parameter ``K``. Changes that overlap multiply.

    Parameters
    ----------
    patches : ID or list of IDs, or None for all
    factor : float or array_like
        One number, or one for each of ``years``.
    years : int or list of int, optional
        The years, from 1, whose growth it applies to; by default all.

    Examples
    --------
    A loss of 2% a year:

    >>> mp.HabitatChange(None, 0.98 ** np.arange(1, 51), years=range(1, 51))
    HabitatChange(factor=<50 values>, years=<50 items>)
    """

    _fields = ("patches", "factor", "years")
    patches: tuple[PatchId, ...] | None
    factor: Parameter

    def __init__(self, patches: PatchIds | None, factor: ArrayLike, years: Years | None = None) -> None:
        factors, listed = checks.number_or_array("factor", factor, minimum=0, maximum=1e12), _years(years)
        if not isinstance(factors, float) and len(factors) != len(listed or ()):
            raise ValueError(f"factor has {len(factors):,} values, so years must list as many years")
        if listed and 0 in listed:
            raise ValueError("years of a HabitatChange count from 1, as nothing grows before the start")
        self._assign(patches=_patches("patches", patches), factor=factors, years=listed)
