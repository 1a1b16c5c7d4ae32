"""Distances between patches that come from a file, and matching them to a table of patches."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import exact, memory
from metapop._core.aliases import SparseMatrix
from metapop._core.checks import Floats, Ints
from metapop._core.result import Result, result
from metapop._core.wording import counted, listing
from metapop.habitat import units
from metapop.habitat.geometry.distances import DenseDistances, SparseDistances, given_distances
from metapop.habitat.labels import refuse_invented_join
from metapop.io.patches import PatchRows
from metapop.io.tabular import pair_values
from metapop.io.tabular.headers import DEGREES
from metapop.io.tabular.positions import settled_unit


@result
class Distances(Result):
    """Distances between patches, from `read_distances`. Pass it to `read_landscape` as ``distances=``.

    Attributes
    ----------
    ids : ndarray of str, or None
        The file's labels, if it has any.
    length_unit : str or None
        The unit, if it is known.
    notes : tuple of str
        How the file was read.
    """

    ids: np.ndarray | None
    length_unit: str | None
    notes: tuple[str, ...]
    _name: str
    _geometry: DenseDistances | SparseDistances

    def __len__(self) -> int:
        return len(self._geometry)

    def toarray(self) -> Floats:
        """The dense matrix, in the order of ``ids``. Rows are destinations; infinity is unreachable."""
        memory.require(8 * len(self) ** 2, f"a dense matrix of {len(self):,} patches", "use to_dict")
        return self._geometry.rows(slice(None))

    def to_dict(self) -> dict[str, Any]:
        """The reachable pairs, as columns that ``pandas.DataFrame`` accepts."""
        if isinstance(geometry := self._geometry, SparseDistances):
            to, source = geometry.ends
        else:
            to, source = np.nonzero(np.isfinite(geometry.matrix) & ~np.eye(len(self), dtype=bool))
        ids = np.arange(len(self)) if self.ids is None else self.ids
        return {"from": ids[source], "to": ids[to], "distance": geometry.between(to, source)}


def _differ(a: Floats, b: Floats) -> np.ndarray:
    return np.asarray(np.maximum(a, b) > np.minimum(a, b) * (1 + 1e-12))


def _from_square(found: pair_values.Square, rows: str | None) -> DenseDistances | SparseDistances:
    values, table = found.values, found.table
    upper = ~np.tri(len(values), dtype=bool)
    lower_only = len(values) > 1 and np.isnan(values[upper]).all()
    if found.ids is None and lower_only and (values.diagonal() > 0).all():
        values = np.pad(values, ((1, 0), (0, 1)), constant_values=np.nan)  # a triangle without its diagonal
        upper = ~np.tri(len(values), dtype=bool)
    if (wrong := (values.diagonal() > 0) & (values.diagonal() < np.inf)).any():
        at = int(np.argmax(wrong))
        raise found.error(at, at, f"the distance from a patch to itself must be 0, got {values[at, at]:g}")
    np.fill_diagonal(values, 0.0)
    for side in (values, values.T):
        half, other = side[upper], side.T[upper]
        if len(half) and (np.isnan(half).all() or (len(half) > 1 and not half.any() and other.all())):
            side[upper] = other
            table.notes.append(f"{table.name} holds one triangle, which was used both ways.")
            break
    gaps = np.isnan(values)
    if rows is None and (gaps & ~gaps.T).any():
        i, j = np.argwhere(gaps & ~gaps.T)[0]
        raise found.error(
            i, j, "the distance is missing, though it is given the other way; Inf is unreachable"
        )
    if gaps.any():
        table.notes.append(f"{counted(int(gaps.sum()), 'gap')} in {table.name} stand for unreachable pairs.")
        values[gaps] = np.inf
    if rows is None and _differ(values, values.T).any():
        raise pair_values.unoriented(found)
    return given_distances(values, rows)


def _from_list(found: pair_values.Listed, rows: str | None, symmetric: bool | None) -> SparseDistances:
    table, back = found.table, found.reverse()
    values = np.where(np.isnan(found.values), np.inf, found.values)
    if (wrong := (found.first == found.second) & (values > 0) & (values < np.inf)).any():
        raise table.error(int(np.argmax(wrong)), None, "the distance from a patch to itself must be 0")
    uneven = (back >= 0) & _differ(values, values[back])
    if symmetric and uneven.any():
        at = int(np.argmax(uneven))
        raise table.error(
            at, None, f"the distance differs from that of the same pair in {table.place(back[at])}"
        )
    first, second = found.first, found.second
    if symmetric or (symmetric is None and not uneven.any()):
        values, once = np.where(back >= 0, np.minimum(values, values[back]), values), back < 0
        first, second = np.append(first, second[once]), np.append(second, first[once])
        values = np.append(values, values[once])
        if once.any():
            table.notes.append(f"Each distance in {table.name} was used both ways.")
    elif rows is None:
        raise pair_values.unoriented(found)
    kept = (first != second) & (values < np.inf)
    if kept.sum() < len(found.ids) * (len(found.ids) - 1):
        table.notes.append(f"Pairs that {table.name} does not list are unreachable.")
    to, source = (second, first) if rows == "source" else (first, second)
    return SparseDistances.from_pairs(len(found.ids), to[kept], source[kept], values[kept])


def from_links(
    found: pair_values.Links, rows: str | None, unit: str | None, symmetric: bool | None
) -> Distances:
    rows, table = pair_values.orientation(found, rows), found.table
    geometry: DenseDistances | SparseDistances
    if isinstance(found, pair_values.Square):
        geometry, stated = _from_square(found, rows), next(iter(table.cell_units.values()), None)
    else:
        geometry, stated = _from_list(found, rows, symmetric), found.unit
    unit = settled_unit(
        table.name, "length_unit", unit, stated if stated in units.LENGTHS else None, "the file"
    )
    ids = None if found.ids is None else np.array(found.ids)
    return Distances(
        ids=ids, length_unit=unit, notes=tuple(table.notes), _name=table.name, _geometry=geometry
    )


def from_probabilities(found: pair_values.Links, rows: str | None, symmetric: bool | None) -> Distances:
    """Distances of −log p, from which an exponential kernel of scale 1 gives the probabilities back."""
    values, table = found.values, found.table
    for place in np.argwhere(values > 1)[:1].tolist():
        cause = f"a probability must be from 0 to 1, got {values[tuple(place)]:g}"
        if isinstance(found, pair_values.Square):
            raise found.error(place[0], place[1], cause)
        raise table.error(place[0], None, cause)
    lengths = np.where(values == 0, np.inf, np.nan)
    lengths[values > 0] = 0.0 - exact.log(values[values > 0])
    if isinstance(found, pair_values.Listed):
        lengths[found.first == found.second] = 0.0
        found = dataclasses.replace(found, values=lengths, unit=None)
    else:
        np.fill_diagonal(lengths, 0.0)
        found = dataclasses.replace(found, values=lengths)
    table.notes.append(
        f"Distances are -log of the probabilities in {table.name}: Exponential(scale=1) gives them back."
    )
    return from_links(found, rows, None, symmetric)


def _renumbered(geometry: SparseDistances, places: Ints, count: int) -> SparseDistances:
    to, source = (places[end] for end in geometry.ends)
    kept = (to >= 0) & (source >= 0)
    return SparseDistances.from_pairs(count, to[kept], source[kept], geometry.values[kept])


def matched(
    given: Distances | ArrayLike | SparseMatrix, patches: PatchRows, rows: str | None, unit: str | None
) -> tuple[DenseDistances | SparseDistances, str | None]:
    """The distances between the kept patches, in their order, and their unit."""
    if not isinstance(given, Distances):
        given = Distances(
            ids=None, length_unit=unit, notes=(), _name="distances", _geometry=given_distances(given, rows)
        )
    name, geometry, table = given._name, given._geometry, patches.table
    if unit and given.length_unit and patches.xy is not None and patches.unit is None:
        patches.unit, unit = unit, None  # each file has its own unit
    unit = settled_unit(name, "length_unit", unit, given.length_unit, "its unit")
    if patches.unit != DEGREES:
        patches.unit = patches.unit or unit
    table.notes += given.notes
    if given.ids is None:
        if len(given) != len(table):
            raise ValueError(
                f"{name} has no labels, so it must have a row for each of the {len(table):,} rows of "
                f"{table.name}, but it has {len(given):,}"
            )
        table.notes.append(f"Distances come from {name}, which has no labels and was matched by position.")
        return geometry.subset(patches.kept), unit
    labels, dense = given.ids.tolist(), isinstance(geometry, DenseDistances)
    refuse_invented_join(table.name, patches.invented_ids, name, False)
    places = pair_values.places_of(name, labels, patches.ids, all_of_them=dense)
    table.notes.append(f"Distances come from {name}, matched by ID.")
    among_all = pair_values.places_of(name, labels, patches.all_ids, all_of_them=False)
    strangers = given.ids[among_all < 0].tolist()
    if strangers and not dense:
        raise ValueError(
            f"{name} names {listing(strangers, 5)}, which {table.name} lacks: IDs match as exact text"
        )
    if strangers:
        table.notes.append(f"Left out {counted(len(strangers), 'patch')} of {name} that {table.name} lacks.")
    if isinstance(geometry, SparseDistances):
        return _renumbered(geometry, places, len(patches.kept)), unit
    return geometry.subset(np.argsort(places)[np.sum(places < 0) :]), unit
