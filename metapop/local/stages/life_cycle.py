"""A stack of stage matrices, and its split into births and survival: A = F + U."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.checks import Floats
from metapop._core.wording import listing, option

MOST_STAGES = 100
_MOST_LISTED = 1_000  # the most species of any map
_EXCESS = 1e-9  # survival may sum to this much over 1, as rounding

#: One stage or several, each by its name or by its position from 0.
StageNames = str | int | Iterable[str | int]


def checked_matrices(name: str, given: ArrayLike) -> Floats:
    """One square matrix, or a stack of them."""
    matrices = checks.array(name, given, ndim=(2, 3), minimum=0, maximum=1e30)
    if matrices.shape[-1] != matrices.shape[-2] or not matrices.size:
        raise ValueError(f"{name} must be square, or a list of square matrices; got shape {matrices.shape}")
    checks.integer("the number of stages", matrices.shape[-1], maximum=MOST_STAGES)
    return matrices


def checked_names(names: Iterable[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"stage {at}" for at in range(count))
    listed = (
        ()
        if isinstance(names, str) or not isinstance(names, Iterable)
        else tuple(map(str, itertools.islice(names, count + 1)))
    )
    if len(listed) != count or len(set(listed)) < count:
        raise ValueError(f"names must list {count} different names, one a stage, got {checks.brief(names)}")
    return listed


def listed_stages(argument: str, stages: StageNames) -> tuple[str | int, ...]:
    """Stages as a user names them, before any map is at hand."""
    listed = (
        list(itertools.islice(stages, _MOST_LISTED + 1))
        if isinstance(stages, Iterable) and not isinstance(stages, str)
        else [stages]
    )
    if not 0 < len(listed) <= _MOST_LISTED or not all(
        isinstance(s, (str, numbers.Integral)) and not isinstance(s, bool) for s in listed
    ):
        raise TypeError(f"{argument} must list stages by name or by position, got {checks.brief(stages)}")
    return tuple(str(stage) if isinstance(stage, str) else int(stage) for stage in listed)


def stage_mask(argument: str, stages: StageNames | None, names: Sequence[str]) -> np.ndarray:
    """True for the stages that are named; for all, if none is."""
    mask = np.full(len(names), stages is None)
    for stage in () if stages is None else listed_stages(argument, stages):
        if stage in names:
            mask[names.index(stage)] = True
        elif isinstance(stage, int) and -len(names) <= stage < len(names):
            mask[stage] = True
        else:
            raise ValueError(
                f"{argument} names no stage with {checks.brief(stage)}: the stages are {listing(names)}."
                + checks.suggestion(str(stage), names)
            )
    return mask


def _is_matrix(given: object) -> bool:
    if isinstance(given, (list, tuple)):
        return bool(given) and isinstance(given[0], Iterable) and not isinstance(given[0], str)
    return getattr(given, "ndim", 0) > 1


def births_of(matrices: Floats, fecundity: ArrayLike | StageNames, names: Sequence[str]) -> Floats:
    """F, from a matrix of births or from the fertile stages."""
    if not _is_matrix(fecundity):
        fertile = stage_mask("fecundity", fecundity, names)  # type: ignore[arg-type]
        young = np.arange(len(names)) < max(int(fertile.argmax()), 1)
        return checks.frozen(matrices * (young[:, None] & fertile))
    births = checked_matrices("fecundity", fecundity)  # type: ignore[arg-type]
    if births.shape not in (matrices.shape, matrices.shape[-2:]):
        raise ValueError(f"fecundity must have the shape of matrix, {matrices.shape}, got {births.shape}")
    births = np.broadcast_to(births, matrices.shape)
    for at in map(tuple, np.argwhere(births > matrices * (1 + _EXCESS))[:1]):
        raise ValueError(
            f"fecundity is the part of the matrix that is births, so it cannot be larger; but from "
            f"{names[at[-1]]!r} to {names[at[-2]]!r} it is {births[at]:g}, and the matrix has "
            f"{matrices[at]:g}"
        )
    return checks.frozen(np.minimum(births, matrices))


def require_survival(survival: Floats, names: Sequence[str], purpose: str, assumed: bool) -> None:
    """Raise if a stage's transitions, the births apart, add up to more than 1."""
    totals = survival.sum(axis=-2).reshape(-1, len(names))
    which, stage = np.unravel_index(totals.argmax(), totals.shape)
    if totals[which, stage] > 1 + _EXCESS:
        where = f" in matrix {which + 1}" if len(totals) > 1 else ""
        cause = "with the first row taken as the births" if assumed else "without the births"
        raise ValueError(
            f"{purpose} needs births apart from survival, but {cause} the survival of "
            f"{names[stage]!r}{where} "
            f"is {totals[which, stage]:.6g}, over 1. Say which entries are births with "
            f"{option('fecundity')}: "
            "a matrix of them, or the names of the fertile stages"
        )
