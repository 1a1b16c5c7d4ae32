"""Surveys, once they are matched to a landscape."""

from __future__ import annotations

from dataclasses import field

import numpy as np

from metapop._core.aliases import Columns
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import evolve


@result
class Surveys(Result):
    """Which patches were occupied when.

    Attributes
    ----------
    values : ndarray
        Survey × patch, in the landscape's order: 1, 0, or NaN where not visited.
    times : ndarray
        Increasing. Dates have become decimal years. Times at which no patch was visited are left out.
    ids : ndarray
        The landscape's IDs.
    unknown_ids : ndarray
        Surveyed patches that the landscape lacks. They are neither fitted nor counted as sources.
    visits : ndarray or None
        Survey × patch × visit, if patches were visited several times a survey. ``values`` is their largest.
    covariates : dict of ndarray
        Those of the surveys' columns that a fit asked for, as survey × patch, or survey × patch × visit.
    """

    values: Floats
    times: Floats
    ids: np.ndarray
    unknown_ids: np.ndarray
    visits: Floats | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    _added = {2: {"visits": None, "covariates": {}}}

    def to_dict(self) -> Columns:
        """One row for each survey of a patch."""
        when, where = np.nonzero(~np.isnan(self.values))
        return {"patch": self.ids[where], "year": self.times[when], "occupied": self.values[when, where] > 0}


def gaps(shape: tuple[int, ...], like: np.ndarray) -> np.ndarray:
    """An array of missing values, for numbers or for text."""
    return np.full(shape, "" if like.dtype.kind == "U" else np.nan, like.dtype)


def all_visits(surveys: Surveys) -> Floats:
    """Survey × patch × visit, even if there is one visit."""
    return surveys.values[:, :, None] if surveys.visits is None else surveys.visits


def up_to(surveys: Surveys, time: float) -> Surveys:
    """The surveys up to this time, with no trace of the later ones."""
    count = int(np.searchsorted(surveys.times, time, side="right"))
    if not count:
        raise ValueError(
            f"until must be at least {surveys.times[0]:g}, the time of the first survey, got {time:g}"
        )
    return evolve(
        surveys,
        values=surveys.values[:count],
        times=surveys.times[:count],
        visits=None if surveys.visits is None else surveys.visits[:count],
        covariates={name: column[:count] for name, column in surveys.covariates.items()},
    )


def transition_counts(surveys: Surveys) -> Ints:
    """How often each state (row) was followed by each state (column) at the next survey."""
    codes = (2 * surveys.values[:-1] + surveys.values[1:]).ravel()
    return np.bincount(codes[~np.isnan(codes)].astype(np.int64), minlength=4).reshape(2, 2)


def joined(old: Surveys, new: Surveys) -> Surveys:
    """Both sets of surveys, which must agree wherever both visited a patch at the same time."""
    times = np.union1d(old.times, new.times)
    width = max(all_visits(old).shape[2], all_visits(new).shape[2])

    def on_grid(part: Surveys, values: np.ndarray) -> np.ndarray:
        found = gaps((len(times), len(old.ids), width), values)
        slots = slice(None) if values.ndim == 2 else slice(values.shape[2])
        found[np.searchsorted(times, part.times), :, slots] = np.atleast_3d(values)
        return found

    a, b = (on_grid(part, part.values)[:, :, 0] for part in (old, new))
    if (differ := a + b == 1).any():
        raise ValueError(
            f"these surveys contradict the fitted ones at time {times[differ.any(axis=1).argmax()]:g}: "
            "give later surveys their own times, with years= if they are a bare array"
        )
    known = ~np.isnan(a[:, :, None])
    covariates = {name: on_grid(old, column) for name, column in old.covariates.items()}
    for name in covariates.keys() & new.covariates.keys():
        if covariates[name].dtype.kind != new.covariates[name].dtype.kind:
            raise ValueError(
                f"the covariate {name!r} holds text in one set of surveys, and numbers in the other"
            )
        covariates[name] = np.where(known, covariates[name], on_grid(new, new.covariates[name]))
    return Surveys(
        values=np.fmax(a, b),
        times=times,
        ids=old.ids,
        unknown_ids=np.union1d(old.unknown_ids, new.unknown_ids),
        visits=np.where(known, *(on_grid(part, all_visits(part)) for part in (old, new)))
        if width > 1
        else None,
        covariates=covariates,
    )
