"""The attractors found so far, and recognising which of them an orbit is on."""

from __future__ import annotations

import numpy as np

from metapop._core import exact, seeds
from metapop._core.checks import Floats, Ints
from metapop.abundance.engine import stepping
from metapop.abundance.engine.plans import workload
from metapop.abundance.orbits import attractor, settling, skeleton
from metapop.abundance.system import System

_NEAR = 1e-5  # of an attractor's largest density
_ROWS = 16  # successive states by which an orbit is recognised
_CLOUD = 2**16  # states that stand for an attractor that never repeats
UNKNOWN = -1


class _Projection:
    """The cells of a fine grid that an attractor's states, projected on two axes, cover or touch."""

    def __init__(self, views: Floats, cells: int) -> None:
        self.cells, self.low = cells, views.min(axis=1)
        width = np.ptp(views, axis=1)
        self.width = np.maximum(width, max(1e-3 * width.max(), 1e-300)) / (cells - 5)
        self.covered = np.zeros(cells * cells, dtype=bool)
        self.add(views)

    def index(self, views: Floats) -> Ints:
        i, j = (
            np.clip((v - low) * (1 / width) + 2.5, 0, self.cells - 1).astype(np.int32)
            for v, low, width in zip(views, self.low, self.width, strict=True)
        )
        return i * self.cells + j

    def add(self, views: Floats) -> None:
        grid = np.zeros((self.cells, self.cells), dtype=bool)
        grid.reshape(-1)[self.index(views)] = True
        for axis in (0, 1):
            grid |= np.roll(grid, 1, axis) | np.roll(grid, -1, axis)
        grid[[0, -1]] = grid[:, [0, -1]] = False  # the border stands for everything beyond it
        self.covered |= grid.reshape(-1)


class _Cloud:
    """An attractor that never repeats, as its projections."""

    def __init__(self, views: Floats, cells: int) -> None:
        self.views = views[:, :: len(views[0]) // 4096]
        self.projections = [_Projection(views[v : v + 2], cells) for v in range(0, len(views), 2)]

    @property
    def area(self) -> float:
        return sum(float(s.covered.sum() * s.width.prod()) for s in self.projections)

    def holds(self, views: Floats) -> np.ndarray:
        inside = [s.covered[s.index(views[2 * v : 2 * v + 2])] for v, s in enumerate(self.projections)]
        return np.all(inside, axis=0)


class Catalogue:
    """Distinct attractors, numbered as they are added."""

    def __init__(self, model: System, how: settling.Options, seed: int) -> None:
        self.model, self.plain, self.how, self.seed = model, model._without(), how, seed
        self.attractors: list[attractor.Attractor] = []
        self.cycles: dict[int, Floats] = {}
        self.clouds: dict[int, _Cloud] = {}
        self.ends: dict[str, int] = {}
        self.size = workload(self.plain).size
        self.typical = skeleton.domain(model)[1].max(axis=0)

    def _views(self, states: Floats) -> Floats:
        """States as seen along a few fixed axes, the axis first: their own two, or six mixtures."""
        flat = np.fmin(states, settling.HUGE).reshape(*states.shape[:-2], self.size)
        if self.size <= 2:
            return np.array([flat[..., 0], flat[..., -1]])
        weights = exact.normal(seeds.keys(0, np.arange(6 * self.size))).reshape(6, -1, len(self.typical))
        return np.einsum("vi,...i->v...", (weights / self.typical).reshape(6, -1), flat)

    def _cloud(self, found: settling.Found, index: int) -> Floats:
        own, views = {name: values[[index]] for name, values in found.items()}, []
        steps = skeleton.whole_years(self.model, max(64, min(_CLOUD, 2**21 // self.size)))
        for _ in range(-(-_CLOUD // steps)):
            states = attractor.sample(self.model, own, 0, steps + 1)
            own["states"] = states[-1:]
            views.append(self._views(states))
        return np.concatenate(views, axis=1)

    def add(self, found: settling.Found, index: int) -> int:
        """The number of an attractor that `settle` found, which is new unless it is known already."""
        kind, number = str(found["kind"][index]), len(self.attractors)
        if kind in ("extinct", "diverged"):
            number = self.ends.setdefault(kind, number)
        elif found["period"][index]:
            if (known := self._on_cycles(found["states"][[index]])[0]) != UNKNOWN:
                return int(known)
            cycle = attractor.sample(self.model, found, index, 0)
            self.cycles[number] = cycle[:: skeleton.seasons(self.model)]
        else:
            views = self._cloud(found, index)
            new = _Cloud(views, 512 if self.size <= 2 else 128)
            for known, old in self.clouds.items():
                if old.holds(new.views).mean() > 0.5 and new.holds(old.views).mean() > 0.5:
                    for v, projection in enumerate(old.projections):
                        projection.add(views[2 * v : 2 * v + 2])
                    return known
            self.clouds[number] = new
        if number == len(self.attractors):
            self.attractors.append(attractor.described(self.model, found, index, self.how, self.seed))
        return number

    def _on_cycles(self, states: Floats) -> Ints:
        labels = np.full(len(states), UNKNOWN)
        flat = states.reshape(len(states), -1)
        for number, points in self.cycles.items():
            top = points.max(axis=(0, 1))
            near = np.resize(_NEAR * np.where(top > 0, top, self.typical), self.size)
            lead = int(points[0].argmax())
            column = flat[:, lead].copy()
            for point in points.reshape(len(points), -1):
                chosen = np.flatnonzero(np.abs(column - point[lead]) <= near[lead])
                labels[chosen[(np.abs(flat[chosen] - point) <= near).all(axis=1)]] = number
        return labels

    def _in_clouds(self, states: Floats) -> Ints:
        views = self._views(skeleton.trajectories(self.plain, states, _ROWS))
        # A cycle that is not yet known may lie within a projection.
        repeats = np.abs(views[0, :, :-1] - views[0, :, -1:]) <= 1e-12 * np.abs(views[0, :, -1:])
        numbers = sorted(self.clouds, key=lambda number: self.clouds[number].area)
        scores = np.array([self.clouds[number].holds(views).sum(axis=1) for number in numbers])
        fits = (scores.max(axis=0) >= _ROWS - 2) & ~repeats.any(axis=1)
        return np.where(fits, np.array(numbers)[scores.argmax(axis=0)], UNKNOWN)

    def recognise(self, states: Floats) -> Ints:
        """The number of the known attractor that each state is on, or UNKNOWN."""
        with np.errstate(all="ignore"):
            labels = self._on_cycles(states)
            if "diverged" in self.ends:
                labels[~(states < settling.HUGE).all(axis=(1, 2))] = self.ends["diverged"]
            if "extinct" in self.ends:
                stable = self.attractors[self.ends["extinct"]].exponents[0] < 0
                emptied = np.where(states < (1e-9 * self.typical if stable else 0), 0, states)
                labels[stepping.is_extinct(self.plain, emptied) & (labels == UNKNOWN)] = self.ends["extinct"]
            if self.clouds and len(left := np.flatnonzero(labels == UNKNOWN)):
                labels[left] = self._in_clouds(states[left])
        return labels
