"""Reading dispersal and distances between patches."""

from __future__ import annotations

import warnings
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks
from metapop._core.aliases import PatchIds, Rows, TableSource
from metapop._core.checks import Floats, Ints
from metapop._core.wording import counted, listing, option
from metapop.dispersal.matrix import DispersalMatrix
from metapop.habitat import labels, units
from metapop.habitat.patches import Patches, has_invented_ids
from metapop.io import distances
from metapop.io.tabular import pair_values
from metapop.io.tabular.table import ColumnRoles, Layout, Missing

#: What a file of distances takes from the options of its patches, unless it has its own.
SHARED_OPTIONS = ("rows", "length_unit", "encoding", "decimal", "missing")


def read_distances(
    source: TableSource,
    *,
    rows: Rows | None = None,
    symmetric: bool | None = None,
    length_unit: str | None = None,
    form: Literal["matrix", "list"] | None = None,
    columns: ColumnRoles = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
) -> distances.Distances:
    """Read distances from a square or triangular matrix, a from–to list or a Conefor connection file.

    `read_landscape` takes the result, or the file itself, as ``distances=``.

    Parameters
    ----------
    source : path or data frame
        A matrix may have labels or not. ``Inf``, and a pair that a list leaves out, mean unreachable.
    rows : {"source", "destination"}, optional
        What a row of a matrix is, or the first column of a list. Asymmetric distances need it, unless a
        list's header says ``from`` and ``to``.
    symmetric : bool, optional
        Whether a pair that is listed once holds both ways. By default it does, unless some pair is listed
        both ways with different distances.
    length_unit : str, optional
        What the file holds, if its header does not say.
    form : {"matrix", "list"}, optional
        By default the shape and the header tell.
    columns : dict, optional
        A list's columns for ``from``, ``to`` and ``value``.
    header : bool or int, optional
        Whether the first row holds labels, or the row that does. By default it is found out.
    sheet, encoding, separator, decimal, missing
        As for `read_landscape`.

    Examples
    --------
    >>> mp.read_distances({"from": ["a", "a"], "to": ["b", "c"], "km": [2, 5]}).toarray()[0].tolist()
    [0.0, 2.0, 5.0]
    """
    return distances_for(None, **locals())


def distances_for(
    count: int | None, source: TableSource, *, probabilities: bool = False, **options: object
) -> distances.Distances:
    """As `read_distances`. ``count``, the number of patches if it is known, tells labels from values."""
    given: dict[str, Any] = read_distances.__kwdefaults__ | options  # type: ignore[operator]
    layout = Layout(**{name: given[name] for name in Layout.__dataclass_fields__})
    symmetric = None if given["symmetric"] is None else checks.flag("symmetric", given["symmetric"])
    found = pair_values.read_links(
        source, layout, given["form"], given["columns"], distances=not probabilities, count=count
    )
    if probabilities:
        return distances.from_probabilities(found, given["rows"], symmetric)
    return distances.from_links(found, given["rows"], units.length_unit(given["length_unit"]), symmetric)


def read_dispersal(
    source: TableSource,
    *,
    rows: Rows | None = None,
    ids: Patches | PatchIds | None = None,
    sizes: ArrayLike | None = None,
    rate: float | None = None,
    normalize: bool = False,
    rest_stay: bool = False,
    symmetric: bool = False,
    form: Literal["matrix", "list"] | None = None,
    columns: ColumnRoles = None,
    header: bool | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    missing: Missing = (),
) -> DispersalMatrix:
    """Read the shares of individuals that move between patches, from a matrix or a from–to list.

    The shares from one patch, with those that stay, must sum to at most 1; the rest die on the way.
    Flows, counts and Conefor's probabilities are not shares, and need ``rate`` or ``normalize``.

    Parameters
    ----------
    source : path or data frame
        A square matrix, with labels or without, or a list.
    rows : {"source", "destination"}, optional
        What a row of a matrix is, or the first column of a list. Needed unless the values are symmetric
        or a list's header says ``from`` and ``to``.
    ids : Landscape or sequence, optional
        The patches, in the order wanted. Labels are matched to them as text.
    sizes : array_like, optional
        Patch sizes, in the order of the result.
    rate : float, optional
        Multiply all flows between different patches by one factor, so that the largest share leaving a
        patch is ``rate``. The rest stay.
    normalize : bool
        Divide each source's flows, its diagonal included, by their sum. A patch with none keeps everyone.
    rest_stay : bool
        The file holds only those that move: whoever does not, stays.
    symmetric : bool
        A pair that is listed once holds both ways, as in Conefor's files.
    form, columns, header, sheet, encoding, separator, decimal, missing
        As for `read_distances`.

    Examples
    --------
    >>> movers = {"from": ["a"], "to": ["b"], "share": [0.25]}
    >>> mp.read_dispersal(movers, rest_stay=True).toarray().tolist()
    [[0.75, 0.0], [0.25, 1.0]]
    """
    from scipy import sparse

    ways = {"rate": rate is not None, "normalize": checks.flag("normalize", normalize)}
    ways["rest_stay"] = checks.flag("rest_stay", rest_stay)
    if sum(ways.values()) > 1:
        raise ValueError(f"give only one of {' and '.join(option(name) for name in ways if ways[name])}")
    layout = Layout(header, sheet, encoding, separator, decimal, missing)
    wanted = None if ids is None else labels.listed(getattr(ids, "ids", ids), "ids")
    found = pair_values.read_links(
        source, layout, form, columns, distances=False, count=None if wanted is None else len(wanted)
    )
    if found.ids is not None:
        invented = has_invented_ids(ids) if isinstance(ids, Patches) else getattr(ids, "invented_ids", False)
        labels.refuse_invented_join("the patches", invented, found.table.name, False)
    first, second, values, stated = _entries(found, checks.flag("symmetric", symmetric))
    names, order = _order(found, wanted)
    count = len(order) if names is None else len(names)
    matrix: Any = sparse.csr_array((values, (order[first], order[second])), shape=(count, count))
    way, name = pair_values.orientation(found, rows), found.table.name
    if way is None and (abs(matrix - matrix.T) > 1e-12 * matrix).nnz:
        raise pair_values.unoriented(found)
    matrix = matrix.T.tocsr() if way == "source" else matrix
    moving = matrix - sparse.diags_array(matrix.diagonal())
    if rate is not None:
        most = moving.sum(axis=0).max()
        moving = moving / (most or 1.0) * checks.number("rate", rate, minimum=0, maximum=1)
    if rate is not None or rest_stay:
        matrix = moving + sparse.diags_array(np.maximum(1 - moving.sum(axis=0), 0))
    totals = matrix.sum(axis=0)
    if normalize:
        matrix = matrix / np.where(totals > 0, totals, 1)[None, :] + sparse.diags_array(1.0 * (totals == 0))
    elif totals.max() > 1 + 1e-9:
        worst = int(np.argmax(totals))
        turned = f"; or check {option('rows')}, as they would be shares the other way round"
        raise ValueError(
            f"{name} does not hold shares: those from patch {checks.brief(names[worst] if names else worst)} "
            f"sum to {totals[worst]:.6g}, over 1. Scale them with {option('rate', 0.1)} (the largest share "
            f"that leaves a patch) or {option('normalize', True)} (each source's sum becomes 1)"
            + (turned if way and (matrix.sum(axis=1) <= 1 + 1e-9).all() else "")
        )
    elif not stated and not any(ways.values()):
        advice = f"{option('rest_stay', True)} keeps those that do not move"
        warnings.warn(
            f"{name} does not say what share stays in each patch, so nobody does; {advice}", stacklevel=2
        )
    return DispersalMatrix(matrix, rows="destination", sizes=sizes, ids=names)


def _entries(found: pair_values.Links, symmetric: bool) -> tuple[Ints, Ints, Floats, bool]:
    """Rows, columns and values, and whether the file has a diagonal."""
    if isinstance(found, pair_values.Square):
        square = found.values
        stated = not np.isnan(square.diagonal()).all()
        if not stated:
            np.fill_diagonal(square, 0.0)
        if symmetric:
            square = np.where(np.isnan(square), square.T, square)
        for i, j in np.argwhere(~np.isfinite(square))[:1]:
            raise found.error(i, j, "the value is missing or infinite; write 0 where nothing moves")
        first, second = np.nonzero(square)
        return first, second, square[first, second], stated
    first, second, values, table = found.first, found.second, found.values, found.table
    if not np.isfinite(values).all():
        raise table.error(int(np.argmin(np.isfinite(values))), None, "the value is missing or infinite")
    once = (found.reverse() < 0) & symmetric
    ends = np.append(first, second[once]), np.append(second, first[once])
    return *ends, np.append(values, values[once]), bool((first == second).any())


def _order(found: pair_values.Links, wanted: list[Any] | None) -> tuple[list[Any] | None, np.ndarray]:
    """The result's IDs, and the place among them of each of the file's patches."""
    name = found.table.name
    count = len(found.values) if found.ids is None else len(found.ids)
    if wanted is None:
        return found.ids, np.arange(count)
    if found.ids is None:
        if len(wanted) != count:
            raise ValueError(f"{name} has no labels and {count:,} patches, but ids names {len(wanted):,}")
        return wanted, np.arange(count)
    order = pair_values.places_of(
        name, found.ids, list(map(str, wanted)), all_of_them=isinstance(found, pair_values.Square)
    )
    if strangers := [found.ids[at] for at in np.flatnonzero(order < 0)]:
        raise ValueError(
            f"{name} has {counted(len(strangers), 'patch')} that ids lacks: {listing(strangers, 5)}"
        )
    return wanted, order
