"""Covariates of either table, as terms and their columns."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from metapop._core import checks
from metapop._core.checks import Bools, Floats
from metapop._core.wording import listing, option
from metapop.habitat.patches import Patches
from metapop.occupancy.surveys import Surveys, all_visits
from metapop.occupancy.terms import Term, encode, level_names

_TIME = ("year", "time")  # in any capitals, these name the surveys' own times
_MOST_LEVELS = 60


def check_names(wanted: Iterable[str], surveys: Surveys, land: Patches, offered: Collection[str]) -> None:
    """Raise unless every name is a column. ``offered`` lists those that the surveys came with."""
    for name in wanted:
        if name not in surveys.covariates and name not in land.attributes and name.lower() not in _TIME:
            known = [*offered, *land.attributes, "year"]
            raise ValueError(
                f"the covariate {checks.brief(name)} is a column of neither the surveys nor the patches, "
                f"which offer {listing(dict.fromkeys(known), 20)}.{checks.suggestion(name, known)}"
            )


def values_of(name: str, surveys: Surveys, land: Patches) -> np.ndarray:
    """A covariate as survey × patch × visit, with one visit if it is the same at them all."""
    if name in surveys.covariates:
        values = np.atleast_3d(surveys.covariates[name])
    elif name in land.attributes:
        values = land.attributes[name][None, :, None]
    else:
        values = surveys.times[:, None, None]
    return np.broadcast_to(values, (*surveys.values.shape, values.shape[2]))


def _is_gap(values: np.ndarray) -> Bools:
    return values == "" if values.dtype.kind == "U" else np.isnan(values)


def _used(acts_on: str, values: np.ndarray, surveys: Surveys) -> np.ndarray:
    """The values that bear on the fit: those of the visits made, or of the surveys at which a step starts."""
    if acts_on == "detection":
        made = ~np.isnan(all_visits(surveys))
        return np.broadcast_to(values[:, :, : made.shape[2]], made.shape)[made]
    used = values[:1] if acts_on == "initial" else values[:-1]
    # Spare slots for visits, which later surveys may have brought, must not weigh in a mean.
    return used[~_is_gap(used)]


def terms_of(acts_on: str, name: str, surveys: Surveys, land: Patches, *, factor: bool) -> list[Term]:
    """One term for a number, and one for each level of a factor but the first."""
    used = _used(acts_on, values_of(name, surveys, land), surveys)
    used = used[~_is_gap(used)]
    if not len(used):
        raise ValueError(f"the covariate {checks.brief(name)} has no value in the surveys that are fitted")
    base = Term(f"{acts_on}:{name}", acts_on, "number", low=-15.0, high=15.0, source=name)
    if not factor and used.dtype.kind != "U":
        if used.min() == used.max():
            return [base._replace(centre=float(used[0]))]
        size = float(np.abs(used).max())  # so that no square overflows
        return [
            base._replace(centre=float((used / size).mean() * size), spread=float((used / size).std() * size))
        ]
    distinct, counts = np.unique(used, return_counts=True)
    levels = tuple(level_names(distinct).tolist())
    if len(levels) > _MOST_LEVELS:
        raise ValueError(
            f"the covariate {checks.brief(name)} has {len(levels):,} categories, such as "
            f"{listing(levels, 2)}, over the limit of {_MOST_LEVELS}: group them, give numbers, or for "
            f"differences between patches use {option('effects', ['patches'])}"
        )
    return [
        base._replace(
            name=f"{base.name}={level}",
            kind="level",
            level=level,
            levels=levels,
            centre=float(count / len(used)),
        )
        for level, count in list(zip(levels, counts, strict=True))[len(levels) > 1 :]
    ]


def _mean(values: Floats, axis: int | tuple[int, ...], empty: float) -> Floats:
    known = ~np.isnan(values)
    count = known.sum(axis=axis)
    return np.where(count > 0, np.where(known, values, 0.0).sum(axis=axis) / np.maximum(count, 1), empty)


def patch_means(term: Term, surveys: Surveys, land: Patches) -> Floats:
    """Each patch's mean of a term's column; 0, the mean of them all, for a patch with no value."""
    return _mean(encode(term, values_of(term.source, surveys, land)), (0, 2), 0.0)


def column(term: Term, surveys: Surveys, land: Patches, usual: Floats) -> Floats:
    """Survey × patch, and for detection × visit, with each gap at the patch's ``usual`` value."""
    values = encode(term, values_of(term.source, surveys, land))
    if term.acts_on == "detection":
        return np.where(np.isnan(values), usual[:, None], values)
    values = _mean(values, 2, np.nan)
    return np.where(np.isnan(values), usual, values)


def gap_notes(pairs: Iterable[tuple[str, str]], surveys: Surveys, land: Patches) -> list[str]:
    """How many values of each covariate were filled, and which table it came from if both have it."""
    notes = {}
    for acts_on, name in pairs:
        values = values_of(name, surveys, land)
        if acts_on == "detection":
            missing = _is_gap(_used(acts_on, values, surveys))
        else:
            missing = np.asarray(_is_gap(values[: 1 if acts_on == "initial" else -1]).all(axis=2))
            missing = missing if name in surveys.covariates else missing[0]
        if missing.any():
            notes[name] = (
                f"Filled {missing.sum():,} of {missing.size:,} values of {checks.brief(name)} with the "
                "patch's mean, or where it has none the mean of all."
            )
        if name in surveys.covariates and name in land.attributes:
            notes[f"{name} twice"] = f"Both tables have {checks.brief(name)}: that of the surveys was used."
    return list(notes.values())
