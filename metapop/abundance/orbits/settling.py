"""Running many orbits until they settle, and telling what they settled on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from metapop._core import checks, memory
from metapop._core.aliases import PatchIds
from metapop._core.checks import Floats, Ints
from metapop._core.parallel import pool
from metapop._core.seeds import Keys
from metapop.abundance.engine import stepping
from metapop.abundance.lyapunov import Spectra, spectra
from metapop.abundance.orbits import phase, skeleton
from metapop.abundance.system import System, qualified_name
from metapop.local.interface import traits

CLOSED = 1e-9  # an orbit repeats if it returns this near, as a share of its largest density
SAME = 1e-5  # points of a cycle this near are one point
HUGE = 1e150
_ALMOST = 1e-2  # an orbit that returns this near may be converging on a cycle
_ROUNDS = 4
_COPIES = 16  # of a chaotic orbit, which share the steps that confirm it
_SERIES = 4096  # steps from which phase is judged
_BATCH = 2**21  # recorded values

Found = dict[str, np.ndarray]


class Options(NamedTuple):
    """The checked options of `attractor`. Each count of steps is a whole number of seasonal cycles."""

    steps: int
    burn_in: int
    confirm: int
    max_period: int
    k: int
    pair: tuple[int, int]

    @property
    def zero(self) -> float:
        """Exponents this near to 0 cannot be told from it."""
        return 10 / self.steps

    @property
    def window(self) -> int:
        return max(512, 2 * self.max_period)


def options(
    model: System,
    steps: int = 10_000,
    burn_in: int = 2_000,
    confirm: int = 1_000_000,
    max_period: int = 128,
    k: int | None = None,
    patches: PatchIds | None = None,
) -> Options:
    size = len(model) * model.local.species
    found = Options(
        skeleton.whole_years(model, checks.integer("steps", steps, minimum=500)),
        skeleton.whole_years(model, checks.integer("burn_in", burn_in)),
        checks.integer("confirm", confirm),
        skeleton.whole_years(model, checks.integer("max_period", max_period, minimum=1, maximum=100_000)),
        min(size, 16) if k is None else checks.integer("k", k, minimum=1, maximum=size),
        skeleton.pair(model, patches),
    )
    rows = max(_SERIES, _COPIES * found.window)
    memory.require(24 * rows * size, f"watching {len(model):,} patches", "use fewer, or lower max_period=")
    return found


class Orbits(NamedTuple):
    """Orbits that run side by side."""

    model: System
    keys: Keys
    states: Floats
    vary: Mapping[str, Any]

    def take(self, chosen: np.ndarray | list[int] | slice) -> Orbits:
        """A copy of some of them."""
        vary = {name: values[chosen] for name, values in self.vary.items()}
        return Orbits(self.model, self.keys[chosen].copy(), self.states[chosen].copy(), vary)

    def run(self, steps: int, every: int | None = None) -> Floats:
        steps = skeleton.whole_years(self.model, steps)
        return stepping.advance(self.model, self.keys, self.states, steps, every=every, vary=self.vary).record

    def watch(self, steps: int) -> Floats:
        """The next states, as orbit × species × patch × step, with any overflow as HUGE."""
        return np.fmin(self.run(steps, every=1).transpose(0, 3, 2, 1), HUGE, order="C")

    def exponents(self, steps: int, k: int, *, transverse: bool = False) -> Spectra:
        how: Any = {"burn_in": skeleton.whole_years(self.model, 200), "transverse": transverse}
        return spectra(self.model, self.keys, self.states, steps=steps, k=k, vary=self.vary, **how)


class Window:
    """What a stretch of each orbit, orbit × species × patch × step, shows."""

    def __init__(self, x: Floats, model: System, max_period: int) -> None:
        self.year, half = skeleton.seasons(model), x.shape[-1] // 2
        early, late = x[..., :half].max(axis=(2, 3)), x[..., half:].max(axis=(2, 3))
        top = np.maximum(early, late)
        self.diverged = (top >= HUGE).any(axis=1)
        self.gone = (x[..., -1] == 0).all(axis=2) | ((top < 1e-30) & (late < early))
        self.x = x * np.where(self.gone, 0, 1 / np.maximum(top, 1e-300))[..., None, None]
        self.level = np.where(self.gone, 0, top)
        # Compare the fullest recent state with those before it: nearly empty states all look alike.
        self.lags = np.arange(self.year, max_period + 1, self.year)
        peak = x.shape[-1] - max_period + self.x[..., -max_period:].sum(axis=(1, 2)).argmax(axis=1)
        rows = (peak[:, None] - np.r_[0, self.lags])[:, None, None]
        before = np.take_along_axis(self.x, rows, axis=3)
        self.gaps = np.abs(before[..., 1:] - before[..., :1]).max(axis=(1, 2))
        self.closed = self.repeats(CLOSED) > 0
        self.period = self.repeats(SAME) * self.closed

    def repeats(self, tolerance: float) -> Ints:
        """The shortest lag after which the whole stretch repeats itself, or 0."""
        found, possible = np.zeros(len(self.x), dtype=np.int64), self.gaps <= tolerance
        while (waiting := possible.any(axis=1)).any():
            lag = self.lags[column := int(possible.any(axis=0).argmax())]
            chosen = np.flatnonzero(waiting & possible[:, column])
            x = self.x[chosen]
            fits = chosen[np.abs(x[..., lag:] - x[..., :-lag]).max(axis=(1, 2, 3)) <= 10 * tolerance]
            found[fits], possible[fits], possible[:, column] = lag, False, False
        return found

    def change(self, lag: int, chosen: np.ndarray | list[int] | slice = slice(None)) -> Floats:
        """The root mean square change over ``lag`` steps."""
        x = self.x[chosen]
        return np.sqrt(np.square(x[..., lag:] - x[..., :-lag]).reshape(len(x), -1).mean(axis=1))

    def features(self) -> Floats:
        """Positive numbers that stay much the same along an orbit that has settled."""
        spread = np.square(self.x[:, :, 1:] - self.x[:, :, :-1]).reshape(len(self.x), -1).sum(axis=1)
        shapes = [self.change(min(lag * self.year, self.lags[-1])) for lag in (1, 2, 12)]
        return np.c_[np.transpose([*shapes, np.sqrt(spread / self.x[0].size)]) + 1e-3, self.level + 1e-300]


def _unlike(features: Floats, one: Floats, other: Floats) -> np.ndarray | np.bool_:
    """Whether any feature is beyond a factor of 2 from both of two earlier measurements."""
    return ((features < np.minimum(one, other) / 2) | (features > 2 * np.maximum(one, other))).any(axis=1)


def _escapes(orbits: Orbits, before: Floats, after: Floats, how: Options) -> np.ndarray:
    """Run near copies of chaotic orbits for long. Move an orbit to a copy that leaves for good."""
    escaped, size = np.zeros(len(orbits.keys), dtype=bool), orbits.states[0].size
    count = _COPIES
    if traits(orbits.model.local).calls_python:  # a call of Python costs the same for many copies as for one
        count = max(count, min(256, _BATCH // (how.window * size)))
    for part in pool.spans(len(escaped), max(1, _BATCH // 4 // (count * how.window * size))):
        source = np.repeat(np.arange(part.start, part.stop), count)
        copies = orbits.take(source)
        copies.states[:] *= 1 - 1e-10 * (np.arange(len(source)) % count)[:, None, None]
        for steps in (-(-how.confirm // count), how.steps):
            copies.run(steps)
            seen = Window(copies.watch(how.window), orbits.model, how.max_period)
            left = seen.closed | seen.diverged | _unlike(seen.features(), before[source], after[source])
            copies, source = copies.take(left), source[left]
            if not len(source):
                break
        source, first = np.unique(source, return_index=True)
        escaped[source], orbits.states[source] = True, copies.states[first]
    return escaped


def _is_held_by_rounding(orbits: Orbits, closed: np.ndarray, how: Options) -> np.ndarray:
    """Among orbits with a positive exponent, those that only exact equalities may keep where they are."""
    held = closed | skeleton.has_twins(orbits.states)
    level = held & ~closed & (orbits.states == orbits.states[:, :1]).all(axis=(1, 2))
    if level.any():
        held[level] = orbits.take(level).exponents(how.steps, 1, transverse=True).exponents[:, 0] > 0
    return held


def _round(orbits: Orbits, burn_in: int, how: Options, *, exact: bool, again: bool) -> Found:
    """Burn in, measure, and check that nothing is still changing."""
    model = orbits.model
    # A trend that slows down, as at a bifurcation, shows only across the ever longer burn-in.
    earliest = Window(orbits.watch(how.window), model, how.max_period) if again else None
    orbits.run(burn_in)
    first = Window(orbits.watch(how.window), model, how.max_period)
    earliest = earliest or first
    spectrum = orbits.exponents(how.steps, how.k)
    last = Window(orbits.watch(how.window), model, how.max_period)
    largest = np.nan_to_num(spectrum.exponents[:, 0], nan=0, neginf=-1e3)
    diverged = last.diverged | spectrum.diverged
    gone = last.gone.any(axis=1) if traits(model.local).ends_with_any else last.gone.all(axis=1)
    extinct = gone & ~diverged
    positive, wandering = (largest > how.zero) & ~diverged, ~(last.closed | diverged | extinct)
    chaotic = wandering & positive
    # An orbit that creeps towards a cycle has an exponent near 0, but comes ever closer to repeating itself.
    creeping, drifting, held, escaped = np.zeros((4, len(largest)), dtype=bool)
    nearest = last.repeats(_ALMOST) * (wandering & ~positive)
    lags = np.where(nearest > 0, nearest, last.lags[last.gaps.argmin(axis=1)])
    for lag in np.unique(lags[wandering & ~positive]):
        chosen = wandering & ~positive & (lags == lag)
        ratio = last.change(lag, chosen) / np.maximum(earliest.change(lag, chosen), 1e-300)
        creeping[chosen], drifting[chosen] = ratio < 0.9, ratio > 1.1
    converging = wandering & ((largest < -how.zero) | (creeping & (nearest > 0)))
    before, after = first.features(), last.features()
    changing = converging | creeping | drifting | _unlike(after, before, before)
    changing = np.where(wandering, changing, last.closed & (first.repeats(1e-4) == 0)) & ~diverged
    changing |= extinct & ~first.gone.any(axis=1) & (first.level.max(axis=1) > 1e-6)
    if exact and positive.any():
        held[positive] = _is_held_by_rounding(orbits.take(positive), ~wandering[positive], how)
    states = orbits.states.copy()
    if how.confirm and (tested := chaotic & ~changing & ~held).any():
        moved = orbits.take(tested)
        escaped[tested] = _escapes(moved, before[tested], after[tested], how)
        orbits.states[tested] = moved.states
    sizes = last.level.max(axis=1), earliest.level.max(axis=1)
    extinct |= wandering & ~positive & changing & (sizes[0] < sizes[1] / 2) & (nearest > 0)
    diverged |= wandering & changing & (sizes[0] / 2 > sizes[1]) & (last.x[..., -1] > 0.999).any(axis=(1, 2))
    period = np.where(converging, nearest * (creeping | (largest > -0.01)), last.period)
    kinds = {
        "diverged": diverged,
        "extinct": extinct,
        "fixed point": period == 1,
        "cycle": (period > 1) | converging,
        "chaotic": chaotic,
    }
    return {
        "kind": np.select(list(kinds.values()), list(kinds), "quasiperiodic"),
        "period": period * ~(diverged | extinct),
        "exponents": np.where(diverged[:, None], np.nan, spectrum.exponents),
        "stderrs": np.where(diverged[:, None], np.nan, spectrum.stderr),
        "states": np.where(last.gone[:, None], 0, states),
        "converging": converging,
        "unsettled": changing | escaped,
        "held": held,
    }


def _rounds(orbits: Orbits, how: Options, *, exact: bool) -> Found:
    found: Found = {}
    waiting, passed = np.arange(len(orbits.keys)), 0
    for turn in range(_ROUNDS):
        burn_in = 2 * how.steps * 4 ** (turn - 1) if turn else how.burn_in
        latest = _round(orbits, burn_in, how, exact=exact, again=turn > 0)
        latest["discarded"] = np.full(len(waiting), passed + burn_in)
        passed += burn_in + how.steps
        for name, values in latest.items():
            found.setdefault(name, values.copy())[waiting] = values
        again = latest["unsettled"] & ~latest["held"]
        orbits, waiting = orbits.take(again), waiting[again]
        if not len(waiting):
            break
    return found


def _phases(orbits: Orbits, found: Found, how: Options) -> None:
    """Fill in the phase and correlation of the chosen pair."""
    (a, b), model = how.pair, orbits.model
    moving = ~np.isin(found["kind"], ["diverged", "extinct", "fixed point"]) & (a != b)
    same = moving.any() and phase.alike(model, a, b, [qualified_name(model, name) for name in orbits.vary])
    periods = found["period"] * ~found["converging"]
    for period in np.unique(periods[moving]):
        chosen = np.flatnonzero(moving & (periods == period))
        length = int(period) or _SERIES
        for part in pool.spans(len(chosen), max(1, _BATCH // 8 // (length * orbits.states[0].size))):
            x = orbits.take(chosen[part]).run(length, every=1)[:, :length, :, 0]
            series = (np.fmin(x[:, :, patch], HUGE) for patch in (a, b))
            named = phase.patterns(*series, periodic=bool(period), same=bool(same))
            found["phase"][chosen[part]], found["correlation"][chosen[part]] = named


def _batch(orbits: Orbits, how: Options) -> Found:
    found = _rounds(orbits.take(slice(None)), how, exact=True)
    held = found["held"].copy()
    with_rounding_noise = orbits._replace(model=skeleton.with_rounding_noise(orbits.model))
    if held.any():
        for name, values in _rounds(with_rounding_noise.take(held), how, exact=False).items():
            found[name][held] = values
    found |= {"held": held, "phase": np.full(len(held), None), "correlation": np.full(len(held), None)}
    for chosen, these in ((~held, orbits), (held, with_rounding_noise)):
        if chosen.any():
            own = {name: values[chosen] for name, values in found.items()}
            _phases(these._replace(states=found["states"]).take(chosen), own, how)
            found["phase"][chosen], found["correlation"][chosen] = own["phase"], own["correlation"]
    return found


def settle(orbits: Orbits, how: Options, workers: int | None = 1, progress: bool | None = False) -> Found:
    """What each orbit of a model without noise comes to. No orbit's answer depends on the others."""
    parts = pool.spans(len(orbits.keys), max(1, _BATCH // 4 // (how.window * orbits.states[0].size)))
    found = pool.run(
        lambda part: _batch(orbits.take(part), how),
        parts,
        workers=workers,
        progress=progress,
        label="settling",
    )
    return {name: np.concatenate([part[name] for part in found]) for name in found[0]}
