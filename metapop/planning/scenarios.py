"""How the answer changes with the landscape: before and after a development or a restoration."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from metapop._core import checks
from metapop._core.aliases import Columns
from metapop._core.checks import Ints
from metapop._core.intervals import paired_risks
from metapop._core.result import RandomResult, result
from metapop._core.wording import counted, figure, option, percent
from metapop.habitat.kernels import KernelLike
from metapop.habitat.labels import positions, refuse_invented_join
from metapop.habitat.landscape import Landscape
from metapop.habitat.patches import has_invented_ids
from metapop.occupancy.species import SpeciesLike
from metapop.planning import wording
from metapop.planning.assessment.assess import Assessment, assess, assessed
from metapop.planning.assessment.groups import Grouping, is_layer, members_of
from metapop.planning.assessment.outlook import Projected
from metapop.planning.assessment.settings import checked_arguments
from metapop.planning.futures import Difference, difference, lost, mean_occupied
from metapop.planning.subject import Objective

#: By whether the capacity is above the threshold before, and after.
_SIDES = {
    (False, False): "is above the {} neither before nor after",
    (False, True): "rises above the {}",
    (True, False): "falls below the {}",
    (True, True): "is above the {} both before and after, which does not rule out extinction by chance",
}


def warnings_of(assessments: Mapping[str, Assessment]) -> list[str]:
    """The warnings of several assessments, each once, with the names of those that it applies to."""
    names: dict[str, list[str]] = {}
    for name, found in assessments.items():
        for text in found.warnings:
            names.setdefault(text, []).append(name)
    return [
        text if len(some) == len(assessments) else f"({', '.join(some)}) {text}"
        for text, some in names.items()
    ]


@result
class ScenarioComparison(RandomResult):
    """Two landscapes assessed for one species. What was not asked for is None.

    Attributes
    ----------
    value : float
        The capacity after, less the capacity before.
    relative_change : float or None
        That, as a share of the capacity before; None if that is 0.
    before, after : Assessment
    lost, added, resized : ndarray
        The IDs of patches only in the first, only in the second, and whose area × quality differs.
    risk_change : float
        The change in the chance of dying out everywhere within the horizon.
    risk_change_interval : tuple of float
        Its 95% interval.
    occupancy_before, occupancy_change, occupancy_change_interval
        With a species: the patches occupied, averaged over the years; its change; and a 95% interval.
    risk_change_clear, occupancy_change_clear : bool
        With a species: whether each change is beyond the noise of the paired runs.
    group_changes : dict
        With ``groups``, as columns: each area's risk before and after, the change and its interval, and
        ``clear``.
    objective : str
        Which change the findings give first.
    """

    value: float
    relative_change: float | None
    before: Assessment
    after: Assessment
    lost: np.ndarray
    added: np.ndarray
    resized: np.ndarray
    risk_change: float | None = None
    risk_change_interval: tuple[float, float] | None = None
    risk_change_clear: bool | None = None
    occupancy_before: float | None = None
    occupancy_change: float | None = None
    occupancy_change_interval: tuple[float, float] | None = None
    occupancy_change_clear: bool | None = None
    group_changes: Columns | None = None
    objective: str = "capacity"
    _added = {
        2: dict.fromkeys(("risk_change_clear", "occupancy_before", "occupancy_change", "group_changes"))
        | dict.fromkeys(("occupancy_change_interval", "occupancy_change_clear"))
        | {"objective": "capacity"}
    }

    @property
    def connected_area_change(self) -> float | None:
        """The change in the equivalent connected area, if that was asked for."""
        before, after = self.before.connected_area, self.after.connected_area
        return None if before is None or after is None else after - before

    def to_dict(self) -> dict[str, Any]:
        """One row a patch of either landscape. Where it is absent, its area, value and network are 0."""
        (old, new), count = _shared(self.before.landscape, self.after.landscape), len(self.before.landscape)
        rows = np.full(len(self.after.landscape), -1)
        rows[new] = old
        rows[rows < 0] = count + np.arange(len(self.added))
        columns = {"id": np.concatenate([self.before.landscape.ids, self.added])}
        for side, found, at in (("before", self.before, slice(count)), ("after", self.after, rows)):
            named = {"area": found.landscape.areas, "value": found.patch_values, "network": found.network}
            if found.outlook is not None:
                named["chance"] = found.outlook.chance_then
            for name, values in named.items():
                columns[f"{name}_{side}"] = np.zeros(len(columns["id"]), dtype=values.dtype)
                columns[f"{name}_{side}"][at] = values
        return columns | {"value_change": columns["value_after"] - columns["value_before"]}

    def network_changes(self) -> dict[str, Any]:
        """One row for each network before, beside the network after that holds most of its patches.

        ``pieces`` counts the networks that its patches are now in. If that is 0, so is ``network_after``;
        its size and capacity after are 0, its risk is 1, and its coherence is "not applicable".
        """
        before, after = self.before, self.after
        old, new = _shared(before.landscape, after.landscape)
        pairs, shared = np.unique(
            np.stack([before.network[old], after.network[new]]), axis=1, return_counts=True
        )
        count = len(before.networks)
        heirs, order = np.zeros(count, dtype=np.int64), np.lexsort((-shared, pairs[0]))
        sources, first = np.unique(pairs[0, order], return_index=True)
        heirs[sources - 1] = pairs[1, order[first]]
        columns = {"network_before": np.arange(1, count + 1), "network_after": heirs}
        columns["pieces"] = np.bincount(pairs[0] - 1, minlength=count)
        gone = {"patches": 0, "capacity": 0.0, "persists": False, "coherence": "not applicable", "risk": 1.0}
        gone |= {
            "survival_coefficient": 0.0,
            "expected_size": 0.0,
            "bistable": False,
            "marginal": False,
            "expected": 0.0,
        }
        for name, nothing in gone.items():
            if (column := getattr(before.networks, name)) is not None:
                columns[f"{name}_before"] = column
                columns[f"{name}_after"] = np.append([nothing], getattr(after.networks, name))[heirs]
        return columns

    def _by_capacity(self) -> list[str]:
        before, after, said = self.before, self.after, []
        if before.threshold is not None:
            verdict = _SIDES[bool(before.persists), bool(after.persists)]
            said.append(
                f"The capacity {verdict.format(f'threshold of {figure(before.threshold, before.unit)}')}."
            )
        share = f", by {percent(abs(self.relative_change))}" if self.relative_change else ""
        said.append(
            f"Capacity {'rises' if self.value > 0 else 'falls'} from {figure(before.value)} to "
            f"{figure(after.value, after.unit)}{share}."
            if abs(self.value) > 2e-9 * before.value
            else f"Capacity stays at {figure(before.value, before.unit)}."
        )
        return said

    def _difference(self, name: str) -> Difference:
        value, (low, high), clear = (
            getattr(self, f"{name}_change{part}") for part in ("", "_interval", "_clear")
        )
        return Difference(value, low, high, clear)

    @property
    def findings(self) -> tuple[str, ...]:
        """The comparison in plain sentences, the main one first."""
        before, after, parts = self.before, self.after, {}
        if (
            before.outlook
            and before.risk is not None
            and after.risk is not None
            and self.occupancy_before is not None
        ):
            parts["persistence"] = [
                wording.risk_move(before.risk, after.risk, self._difference("risk"), before.outlook.horizon)
            ]
            parts["occupancy"] = [
                wording.occupancy_move(self.occupancy_before, self._difference("occupancy"))
            ]
        parts["capacity"] = self._by_capacity()
        if before.connected_area is not None and after.connected_area is not None:
            areas = figure(before.connected_area), figure(after.connected_area, after.landscape.area_unit)
            parts["connectivity"] = [f"The equivalent connected area goes from {areas[0]} to {areas[1]}."]
        said = [*parts.pop(self.objective), *itertools.chain(*parts.values())]
        if (groups := self.group_changes) is not None:
            said.append(
                f"The risk changes beyond the noise of the runs in {groups['clear'].sum():,} of "
                f"{counted(len(groups['name']), 'area')}."
            )
        if (
            before.outlook is None
            and self.risk_change_interval
            and before.risk is not None
            and after.risk is not None
        ):
            low, high = self.risk_change_interval
            said.append(
                f"The risk of extinction everywhere "
                f"goes from {percent(before.risk)} to {percent(after.risk)}, "
                f"a change {'beyond' if low > 0 or high < 0 else 'within'} sampling error "
                f"(95% interval {percent(low)} to {percent(high)})."
            )
        said.append(
            f"Patches lost: {len(self.lost):,}; added: {len(self.added):,}; resized: {len(self.resized):,}. "
            f"Networks: {len(before.networks):,} before and {len(after.networks):,} after."
        )
        return (*said, *warnings_of({"before": before, "after": after}))


def _shared(before: Landscape, after: Landscape) -> tuple[Ints, Ints]:
    old, new = np.intersect1d(before.ids, after.ids, assume_unique=True, return_indices=True)[1:]
    return np.sort(old), new[np.argsort(old)]


def _areas(
    before: Landscape, after: Landscape, groups: Grouping | None
) -> tuple[dict[str, Ints], dict[str, Ints]]:
    """The same areas in both landscapes. Labels are those of ``before``, and listed IDs may be of either."""
    if groups is None or isinstance(groups, str) or is_layer(groups, before):
        old, new = members_of(before, groups), members_of(after, groups)
        empty = dict.fromkeys(old | new, np.empty(0, dtype=np.int64))
        return empty | old, empty | new
    if not isinstance(groups, Mapping):
        groups = {name: before.ids[each] for name, each in members_of(before, groups).items()}
    known = np.union1d(before.ids, after.ids)
    ids = {
        str(name): known[positions(known, np.arange(len(known)), each, f"the group {name!r}")]
        for name, each in groups.items()
    }
    old, new = (
        {name: np.flatnonzero(np.isin(land.ids, each)) for name, each in ids.items()}
        for land in (before, after)
    )
    return old, new


def _paired(before: Projected, after: Projected, names: list[str]) -> dict[str, Any]:
    """The fields of a comparison that need a species."""
    found: dict[str, Any] = {"occupancy_before": float(mean_occupied(before.runs).mean())}
    draw = before.runs.draw
    for name, old, new in (
        ("risk", lost(before.unaided), lost(after.unaided)),
        ("occupancy", mean_occupied(before.runs), mean_occupied(after.runs)),
    ):
        value, low, high, clear = difference(old, new, draw)
        found |= {
            f"{name}_change": value,
            f"{name}_change_interval": (low, high),
            f"{name}_change_clear": clear,
        }
    if names:
        old, new = (side.by_area()[:, -1] == 0 for side in (before, after))
        changes = zip(*(difference(a, b, draw) for a, b in zip(old.T, new.T, strict=True)), strict=True)
        columns = {"name": np.array(names), "risk_before": old.mean(axis=0), "risk_after": new.mean(axis=0)}
        titles = ("risk_change", "risk_change_low", "risk_change_high", "clear")
        found["group_changes"] = columns | dict(zip(titles, map(np.array, changes), strict=True))
    return found


def _refuse_unlike(before: Landscape, after: Landscape) -> None:
    checks.instance("before", before, Landscape), checks.instance("after", after, Landscape)
    for name in ("length_unit", "area_unit"):
        if (own := getattr(before, name)) != (other := getattr(after, name)):
            advice = "convert one of them"
            if own is None or other is None:
                advice = (
                    "give it when reading, with "
                    f"{option(name, own or other, prefix='' if own is None else 'after')}"
                )
            raise ValueError(
                f"before and after must have the same {name}, got {own!r} and {other!r}: {advice}"
            )
    invented = has_invented_ids(before), has_invented_ids(after)
    refuse_invented_join(
        "the landscape before", invented[0], "the landscape after", invented[1], prefixes=("", "after")
    )
    if before.ids.dtype.kind != after.ids.dtype.kind:
        raise ValueError("before and after must both have IDs that are text, or both IDs that are numbers")


def compare_scenarios(
    before: Landscape,
    after: Landscape,
    kernel: KernelLike | SpeciesLike | None = None,
    *,
    species: KernelLike | SpeciesLike | None = None,
    objective: Objective | None = None,
    **options: Any,  # noqa: ANN401, RUF100
) -> ScenarioComparison:
    """Assess a landscape before and after a development or a restoration.

    Patches are matched by ID. With a species the runs are paired: each has the same rates, years and luck in
    both, and new patches start empty. The dispersal constant κ and the individuals that a unit of area holds
    are set from ``before``.

    Parameters
    ----------
    before, after : Landscape
        In the same units.
    kernel, species : DispersalKernel, function of distance, fit or OccupancyModel
        Two names for one argument.
    objective : {"persistence", "occupancy", "capacity", "connectivity"}, optional
        The change to give first. The last also adds the equivalent connected area.
    **options
        Those of `assess`.

    Returns
    -------
    ScenarioComparison

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> found = mp.compare_scenarios(land, land.without("a"), mp.Exponential(1.0))
    >>> round(found.relative_change, 2)
    -0.98
    """
    _refuse_unlike(before, after)
    if isinstance(objective, str) and objective == "connectivity":
        options["connectivity"] = True
    call = inspect.signature(assess).bind(before, kernel, species=species, **options)
    call.apply_defaults()
    subject, settings = checked_arguments(call.arguments)
    goal = subject.objective(objective)
    by_patch = settings.populations is not None and settings.populations._by_patch
    if by_patch and not np.array_equal(before.ids, after.ids):
        raise ValueError(
            "parameters with one value a patch need the same patches, in the same order, in both"
        )
    areas = _areas(before, after, settings.groups)
    first, earlier = assessed(subject, settings, areas[0], ranked=False)
    second, later = assessed(subject.on(after), settings, areas[1], ranked=False)
    old, new = _shared(before, after)
    one, other = first.networks.extinction_times, second.networks.extinction_times
    changes: dict[str, Any] = {}
    if earlier is not None and later is not None:
        changes = _paired(earlier, later, list(areas[0]))
    elif one is not None and other is not None:
        change, low, high = paired_risks(one.min(axis=0) >= 0, other.min(axis=0) >= 0)[2:].tolist()
        changes.update(risk_change=change, risk_change_interval=(low, high))
    return ScenarioComparison(
        value=second.value - first.value,
        relative_change=second.value / first.value - 1 if first.value else None,
        objective=goal,
        before=first,
        after=second,
        lost=np.delete(before.ids, old),
        added=np.delete(after.ids, new),
        resized=before.ids[
            old[~np.isclose(before.effective_areas[old], after.effective_areas[new], 1e-9, 0)]
        ],
        seed=first.seed,
        **changes,
    )
