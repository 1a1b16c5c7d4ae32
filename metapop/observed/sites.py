"""The sites of an observed series: their names, the distances between them, and who neighbours whom."""

from __future__ import annotations

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory
from metapop._core.aliases import Frame, SparseMatrix
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.wording import option
from metapop.dispersal.matrix import DispersalMatrix
from metapop.habitat import labels
from metapop.habitat.labels import distinct_text, locate
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import has_invented_ids
from metapop.io.observed import ObservedSeries
from metapop.occupancy.survey_forms import numbers

#: Time × site: an array, a frame, or the result of `read_series`.
Series = ArrayLike | Frame | ObservedSeries
#: Whether the sites have real names, numbers that a reader made up, or are the columns of a bare array.
Naming = Literal["real", "invented", "none"]
#: Pairs of IDs, a matrix of links, "chain" or "ring".
Neighbours = ArrayLike | SparseMatrix | DispersalMatrix


def site_table(series: Series, ids: ArrayLike | None) -> tuple[Floats, np.ndarray, Naming]:
    """The values, the sites' names, and where those came from."""
    invented = ids is None and isinstance(series, ObservedSeries) and series.invented_ids
    if isinstance(series, ObservedSeries):
        if series.groups is not None and len(set(series.groups)) > 1:
            raise ValueError(
                f"series holds {len(set(series.groups)):,} separate groups: pass each of series.split(), or "
                "series.values to pool them"
            )
        ids, series = series.ids if ids is None else ids, series.values
    elif hasattr(series, "columns") and hasattr(series, "index"):
        series, ids = numbers(series), np.asarray(series.columns) if ids is None else ids
    values = checks.array("series", series, ndim=2, gaps=True)
    sites = values.shape[1]
    memory.require(64 * sites**2, f"comparing {sites:,} sites", "use fewer sites, with time down the rows")
    if ids is None:
        return values, np.arange(sites), "none"
    text = distinct_text(ids, sites)
    return (
        values,
        np.array(ids) if np.asarray(ids).dtype.kind in "iu" else text,
        "invented" if invented else "real",
    )


def site_distances(
    series: Series,
    positions: ArrayLike | Landscape | None,
    distances: ArrayLike | None,
    names: np.ndarray,
    naming: Naming,
) -> tuple[Floats | None, str | None]:
    """The distances between all sites and their unit, where known.

    A site with no position is infinitely far from every site, itself included.
    """
    sites, unit = len(names), None
    if positions is not None and distances is not None:
        raise ValueError("give positions or distances, not both")
    if positions is None and distances is None:
        return _own_distances(series)
    if isinstance(positions, Landscape):
        land, placed = _matched(positions, names, naming)
        distances, unit = _with_unplaced(land, placed), land.length_unit
    elif positions is not None:
        xy = checks.array("positions", positions, ndim=(1, 2), gaps=True)
        if xy.shape not in ((sites,), (sites, 1), (sites, 2)):
            raise ValueError(f"positions must have shape ({sites},) or ({sites}, 2), got {xy.shape}")
        x, y = xy.T if xy.shape == (sites, 2) else (xy.ravel(), np.zeros(sites))
        if (np.isnan(x) | np.isnan(y)).all():
            raise ValueError("positions must place some of the sites, got only NaN")
        return np.nan_to_num(np.hypot(x[:, None] - x, y[:, None] - y), nan=np.inf, posinf=np.inf), None
    apart = checks.array("distances", distances, ndim=2, minimum=0, finite=False)
    if apart.shape != (sites, sites):
        raise ValueError(f"distances must have shape ({sites}, {sites}), got {apart.shape}")
    if not np.allclose(apart, apart.T, rtol=1e-6, atol=0):
        raise ValueError("distances must be symmetric, as correlations are: average the two directions")
    return apart, unit


def _numbered_from_zero(ids: np.ndarray) -> bool:
    return ids.dtype.kind in "iu" and np.array_equal(ids, np.arange(len(ids)))


def _matched(land: Landscape, names: np.ndarray, naming: Naming) -> tuple[Landscape, Bools]:
    """The patches in the order of the sites, and which sites have one. Real IDs match, or else positions."""
    # Numbers from 0, as in a frame or a landscape that was made without IDs, are no real IDs either.
    if has_invented_ids(land) and _numbered_from_zero(names):
        naming = "none"
    if naming == "real" or (naming == "invented" and not _numbered_from_zero(land.ids)):
        labels.refuse_invented_join(
            "the series",
            naming == "invented",
            "the positions",
            has_invented_ids(land),
            prefixes=("", "positions"),
        )
    labels.refuse_namesakes(names, land.ids)
    at = locate(names, land.ids)
    if naming != "real" or (land.ids.dtype.kind in "iu" and (at < 0).all()):  # one side has no names
        if len(land) != len(names):
            raise ValueError(f"positions must hold the {len(names):,} sites, got {len(land):,} patches")
        return land, np.ones(len(names), dtype=bool)
    if (at < 0).mean() > 0.5:
        lacking = names[at < 0][:20].tolist()
        raise ValueError(
            f"positions lacks {(at < 0).sum():,} of the sites, such as {checks.brief(names[at.argmin()])}: "
            f"use the same IDs in both, or read the series with {option('exclude', lacking)}"
        )
    return land.select(land.ids[at[at >= 0]]), at >= 0


def _with_unplaced(land: Landscape, placed: Bools) -> Floats:
    apart = np.full((len(placed), len(placed)), np.inf)
    apart[np.ix_(placed, placed)] = land.distances()
    return apart


def _own_distances(series: Series) -> tuple[Floats | None, str | None]:
    """From the coordinates that came with the series."""
    if not isinstance(series, ObservedSeries) or series.xy is None or np.isnan(series.xy).any(axis=1).all():
        return None, None
    placed = ~np.isnan(series.xy).any(axis=1)
    xy = series.xy[placed]
    if series.geographic:
        land = Landscape.from_lonlat(xy[:, 0], xy[:, 1], 1.0)
    else:
        land = Landscape(xy, 1.0, length_unit=series.length_unit)
    return _with_unplaced(land, np.asarray(placed)), land.length_unit


def neighbour_pairs(
    neighbours: Neighbours | None,
    link_distance: float | None,
    apart: Floats | None,
    names: np.ndarray,
    used: Bools,
) -> tuple[Ints | None, str]:
    """Pairs of positions among the used sites (None for all pairs), and the rule in words."""
    sites = len(names)
    if neighbours is not None and link_distance is not None:
        raise ValueError("give neighbours or link_distance, not both")
    if link_distance is not None:
        link_distance = checks.number("link_distance", link_distance, minimum=0)
        if apart is None:
            raise ValueError("link_distance needs distances: give positions= or distances=")
        linked, rule = apart <= link_distance * (1 + 1e-9), f"sites within {link_distance:g}"
    elif isinstance(neighbours, str):
        rule = f"along the {checks.choice('neighbours', neighbours, ('chain', 'ring'))}"
        linked = np.eye(sites, k=1, dtype=bool)
        linked[0, -1] |= neighbours == "ring"
    elif neighbours is not None:
        linked, rule = _given_links(neighbours, names), "as given"
    elif apart is None:
        return None, "all pairs, since no positions were given"
    else:
        # Among all sites, used or not: on a chain, the site beyond an empty one is no neighbour.
        others = np.where(np.eye(sites, dtype=bool), np.inf, apart)
        linked = np.isfinite(others) & (others <= others.min(axis=1, keepdims=True) * (1 + 1e-6))
        rule = "each site's nearest"
    return np.argwhere(np.triu((linked | linked.T)[np.ix_(used, used)], 1)).astype(np.int64), rule


def _given_links(neighbours: Neighbours, names: np.ndarray) -> Bools:
    sites = len(names)
    is_matrix = hasattr(neighbours, "toarray")
    rule = f"neighbours must be pairs of IDs or a {sites} × {sites} matrix"
    shape = getattr(neighbours, "shape", (sites, sites))
    if shape != (sites, sites) and (is_matrix or shape[1:] != (2,)):
        raise ValueError(f"{rule}, got shape {shape}")
    given = (
        np.asarray(neighbours.toarray())
        if hasattr(neighbours, "toarray")
        else np.asarray(neighbours, dtype=object)
    )
    # With two sites, a 2 × 2 array links them whether it is read as pairs or as a matrix.
    if given.shape == (sites, sites) and not any(isinstance(entry, str) for entry in given[0]):
        return checks.array("neighbours", given, minimum=0) > 0
    if is_matrix or given.ndim != 2 or given.shape[1] != 2:
        raise ValueError(f"{rule}, got shape {given.shape}")
    at = locate(given.ravel(), names)
    if (at < 0).any():
        raise ValueError(f"neighbours names {checks.brief(given.ravel()[at.argmin()])}, which is not a site")
    linked = np.zeros((sites, sites), dtype=bool)
    linked[at[0::2], at[1::2]] = True
    return linked
