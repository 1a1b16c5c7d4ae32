"""Series of observations, as they come from a file."""

from __future__ import annotations

from dataclasses import field
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from metapop._core import checks
from metapop._core.aliases import Columns, PatchIds
from metapop._core.checks import Bools, Floats, Ints
from metapop._core.result import Result, result
from metapop._core.value import evolve
from metapop.habitat import labels


@result
class ObservedSeries(Result):
    """Values at several sites through time. `read_series` makes it.

    Attributes
    ----------
    values : ndarray of shape (time, site)
        NaN where nothing was recorded; `gaps` is the mask.
    times : ndarray
        Rising numbers, as in the file. Dates are given as years with a fraction.
    dates : ndarray of datetime64, or None
        The dates themselves, if the file has dates.
    ids : ndarray of str
        The sites, in the order in which the file first has them. With groups, each is ``group/site``.
    groups : ndarray of str, or None
        Each site's metapopulation, if a column names them.
    xy : ndarray of shape (site, 2), or None
        Coordinates, if the file has them: longitude and latitude if ``geographic``. NaN for a site without.
    length_unit : str or None
        The unit of distances between the sites.
    notes : tuple of str
        How the file was read.
    visits : ndarray of shape (time, site, visit), or None
        The value at each visit, if sites were visited several times a season. ``values`` is their largest,
        unless ``aggregate`` was given.
    covariates : dict of ndarray
        The file's other columns, each of shape (time, site) or (time, site, visit): numbers with NaN for a
        gap, or text with "" for one.
    invented_ids : bool
        Whether the file names no sites, so that they were numbered. Such numbers match no real IDs.
    """

    values: Floats
    times: np.ndarray
    dates: np.ndarray | None
    ids: np.ndarray
    groups: np.ndarray | None
    xy: Floats | None
    geographic: bool
    length_unit: str | None
    notes: tuple[str, ...]
    visits: Floats | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    invented_ids: bool = False
    _added = {2: {"visits": None, "covariates": {}, "invented_ids": False}}

    @property
    def gaps(self) -> Bools:
        """True where nothing was recorded."""
        return np.isnan(self.values)

    def select(self, ids: PatchIds) -> Self:
        """Only these sites, in this order. A boolean mask serves in place of IDs."""
        return self._subset(labels.positions(self.ids, np.argsort(self.ids, kind="stable"), ids, "ids"))

    def split(self) -> dict[str, Self]:
        """One series for each group, with the sites under their own names."""
        if self.groups is None:
            raise ValueError("the series has no groups: read it with columns={'group': NAME}")
        parts = {}
        for group in dict.fromkeys(self.groups.tolist()):
            part = self._subset(np.flatnonzero(self.groups == group))
            names = [name[len(group) + 1 :] for name in part.ids.tolist()]
            parts[group] = evolve(part, ids=np.array(names), groups=None)
        return parts

    def to_dict(self) -> Columns:
        """Long form, without the gaps, as columns that ``pandas.DataFrame`` accepts."""
        time, site = np.nonzero(~self.gaps)
        columns = {"id": self.ids[site]} | ({} if self.groups is None else {"group": self.groups[site]})
        times = self.times if self.dates is None else self.dates
        return columns | {"time": times[time], "value": self.values[time, site]}

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def _subset(self, keep: Ints) -> Self:
        if not len(keep):
            raise ValueError(f"a series must keep at least one site, got {checks.brief(keep.tolist())}")
        parts = {name: getattr(self, name) for name in ("ids", "groups", "xy")}
        kept = {name: part[keep] for name, part in parts.items() if part is not None}
        visits = None if self.visits is None else self.visits[:, keep]
        covariates = {name: checks.frozen(column[:, keep]) for name, column in self.covariates.items()}
        return evolve(self, values=self.values[:, keep], visits=visits, covariates=covariates, **kept)
