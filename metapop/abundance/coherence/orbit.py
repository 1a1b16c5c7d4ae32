"""The orbit that coherent patches share, which is that of one isolated patch."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from metapop._core import seeds
from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._kernels import plan
from metapop.abundance.engine import stepping
from metapop.abundance.lyapunov import Spectra, spectra
from metapop.abundance.system import System
from metapop.dispersal.matrix import DispersalMatrix
from metapop.local.base import LocalMap
from metapop.local.interface import seasons_of, traits
from metapop.local.maps import NicholsonBailey

# Fixed starts, as shares of the domain, so that a model always gets the same verdict.
_STARTS = np.array([0.5318, 0.4621, 0.6137, 0.3719, 0.7293, 0.2543, 0.8677, 0.1129]) + math.pi * 1e-5
_FIRST_STRETCH, _LONGEST_STRETCH = 64, 1024  # steps between looks for divergence
_UNBOUNDED = 1e120  # far above any domain
_GROWING = 0.05  # an exponent that one short stretch tells from 0


class Orbit(NamedTuple):
    """The coherent attractor that is most stable."""

    exponent: float
    stderr: float
    state: Floats
    extinct: bool


def _runs_away(lone: System, states: Floats, steps: int, burn_in: int) -> bool:
    """Whether no start of an isolated patch has a bounded orbit, found as soon as that shows.

    Stretches double in length, and go on past the burn-in only while the densities are still climbing.
    """
    keys, states = seeds.keys(0, np.arange(len(states))), states.copy()
    done, highest, climbing = 0, float(states.max()), True
    gone = np.zeros(len(states), dtype=bool)
    while done < burn_in + steps and (climbing or done < burn_in):
        length = min(max(done, _FIRST_STRETCH), _LONGEST_STRETCH)
        record = stepping.advance(lone, keys, states, length, start=done, every=1).record
        done += length
        gone |= ~(record < _UNBOUNDED).all(axis=(1, 2, 3))
        states[gone] = 0
        if (gone | stepping.is_extinct(lone, states)).all():
            if gone.any() or lone.local.species == 1:
                return bool(gone.any())
            # Swings that end in underflow leave a state from which the lost species would grow.
            after = spectra(lone, keys, states, steps=_FIRST_STRETCH, burn_in=_FIRST_STRETCH, k=1, start=done)
            return bool((after.exponents > _GROWING).any())
        peak = float(record[~gone].max())
        climbing, highest = peak > 2 * highest, max(peak, highest)
    return False


def _isolated(local: LocalMap, survival: tuple[float, ...]) -> System:
    return System(local, [DispersalMatrix.from_densities([[share]]) for share in survival])


def _starts(local: LocalMap) -> Floats:
    return np.stack([low + _STARTS * (high - low) for low, high in traits(local).limits], axis=-1)[:, None]


def _may_run_away(local: LocalMap) -> bool:
    return not traits(local).bounded and not traits(local).scalar


def _follow(local: LocalMap, survival: tuple[float, ...], steps: int, burn_in: int) -> Orbit | None:
    """Follow x′ = survival·f(x) from several starts. None if it diverges."""
    if isinstance(local, NicholsonBailey) and local.c * survival[0] > 1:  # however slowly it spirals out
        return None
    lone, states = _isolated(local, survival), _starts(local)
    if _may_run_away(local) and _runs_away(lone, states, steps, burn_in):
        return None
    found = spectra(lone, seeds.keys(0, np.arange(len(states))), states, steps=steps, burn_in=burn_in, k=1)
    return _most_stable(found, stepping.is_extinct(lone, states), local, survival, steps, burn_in)


def _most_stable(
    found: Spectra, extinct: Bools, local: LocalMap, survival: tuple[float, ...], steps: int, burn_in: int
) -> Orbit | None:
    exponents, errors, states = found.exponents[:, 0], found.stderr[:, 0], found.states
    alive = ~extinct & ~found.diverged
    if not alive.any():
        if found.diverged.any() or (local.species > 1 and (exponents > 0).any()):
            return None
        if (exponents > 0).any() and survival == (1.0,):  # rounding or clipping, which the map can tell apart
            exponent = local.lyapunov(steps, burn_in=burn_in, workers=1, progress=False)
            return Orbit(exponent, 0.0, states[0], exponent == -math.inf)
        return Orbit(-math.inf if exponents[0] > 0 else float(exponents[0]), 0.0, states[0], True)
    best = int(np.where(alive, exponents, np.inf).argmin())
    if exponents[best] < -30 and survival == (1.0,):
        lone_exponent = local.lyapunov(
            steps, burn_in=burn_in, initial=states[best, 0], workers=1, progress=False
        )
        return Orbit(lone_exponent, 0.0, states[best], False)
    same = alive & (exponents <= exponents[best] + 6 * errors[alive].max() + 1e-9)  # on one attractor
    stderr = math.sqrt((errors[same] ** 2).sum()) / int(same.sum())
    return Orbit(float(exponents[same].mean()), stderr, states[best], False)


def _is_remembered(local: LocalMap) -> bool:
    """A Python function may change what it does between calls."""
    return all(traits(season).codes[0] != plan.CALLBACK for season in seasons_of(local))


@functools.lru_cache(maxsize=4096)
def _memory(local: LocalMap, survival: tuple[float, ...], steps: int, burn_in: int) -> list[Orbit | None]:
    """A list that holds the orbit once it is found. A sweep over rates asks for the same one often."""
    return []


def coherent_orbit(local: LocalMap, survival: tuple[float, ...], steps: int, burn_in: int) -> Orbit | None:
    """The most stable attractor of x′ = survival·f(x), or None if that diverges."""
    known = _memory(local, survival, steps, burn_in) if _is_remembered(local) else []
    if not known:
        known.append(_follow(local, survival, steps, burn_in))
    return known[0]


def follow_together(
    maps: Iterable[LocalMap], names: Collection[str], survival: tuple[float, ...], steps: int, burn_in: int
) -> None:
    """Find and remember `coherent_orbit`, bit for bit, for maps that differ only in the named parameters.

    One map's starts are too few to keep the processor busy, as each step waits for the last.
    """
    suited = (m for m in dict.fromkeys(maps) if _is_remembered(m) and not _may_run_away(m))
    waiting = [local for local in suited if not _memory(local, survival, steps, burn_in)]
    if len(waiting) < 2:
        return
    lone, each = _isolated(waiting[0], survival), len(_STARTS)
    vary = {f"local__{name}": np.repeat([m.parameters[name] for m in waiting], each) for name in names}
    keys = seeds.keys(0, np.tile(np.arange(each), len(waiting)))
    states = np.concatenate([_starts(local) for local in waiting])
    found = spectra(lone, keys, states, steps=steps, burn_in=burn_in, k=1, vary=vary)
    extinct = stepping.is_extinct(lone, states)
    for local, rows in zip(waiting, pool.spans(len(states), each), strict=True):
        own = Spectra(*(field[rows].copy() for field in found))
        orbit = _most_stable(own, extinct[rows], local, survival, steps, burn_in)
        _memory(local, survival, steps, burn_in).append(orbit)
