"""The coherence criteria for a model."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from metapop._core import checks, seeds
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.wording import figure
from metapop._kernels import plan
from metapop.abundance.coherence.criteria import Coherence, judge
from metapop.abundance.engine import stepping
from metapop.abundance.lyapunov import spectra
from metapop.abundance.system import System, is_random
from metapop.dispersal.matrix import DispersalMatrix
from metapop.dispersal.shares import links_of
from metapop.dispersal.spectrum import spectrum_of
from metapop.local.base import LocalMap
from metapop.local.interface import seasons_of, slope_reach, traits
from metapop.local.maps import NicholsonBailey

# Fixed starts, as shares of the domain, so that a model always gets the same verdict.
_STARTS = np.array([0.5318, 0.4621, 0.6137, 0.3719, 0.7293, 0.2543, 0.8677, 0.1129]) + math.pi * 1e-5
_FIRST_STRETCH, _LONGEST_STRETCH = 64, 1024  # steps between looks for divergence
_UNBOUNDED = 1e120  # far above any domain
_GROWING = 0.05  # an exponent that one short stretch tells from 0


class _Orbit(NamedTuple):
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


def _orbit(local: LocalMap, survival: tuple[float, ...], steps: int, burn_in: int) -> _Orbit | None:
    """Follow x′ = survival·f(x) from several starts. None if it diverges."""
    if isinstance(local, NicholsonBailey) and local.c * survival[0] > 1:  # however slowly it spirals out
        return None
    lone = System(local, [DispersalMatrix.from_densities([[share]]) for share in survival])
    states = np.stack([low + _STARTS * (high - low) for low, high in traits(local).limits], axis=-1)[:, None]
    if not traits(local).bounded and not traits(local).scalar and _runs_away(lone, states, steps, burn_in):
        return None
    found = spectra(lone, seeds.keys(0, np.arange(len(states))), states, steps=steps, burn_in=burn_in, k=1)
    exponents, errors = found.exponents[:, 0], found.stderr[:, 0]
    extinct = stepping.is_extinct(lone, states)
    alive = ~extinct & ~found.diverged
    if not alive.any():
        if found.diverged.any() or (local.species > 1 and (exponents > 0).any()):
            return None
        if (exponents > 0).any() and survival == (1.0,):  # rounding or clipping, which the map can tell apart
            exponent = local.lyapunov(steps, burn_in=burn_in, workers=1, progress=False)
            return _Orbit(exponent, 0.0, states[0], exponent == -math.inf)
        return _Orbit(-math.inf if exponents[0] > 0 else float(exponents[0]), 0.0, states[0], True)
    best = int(np.where(alive, exponents, np.inf).argmin())
    if exponents[best] < -30 and survival == (1.0,):
        lone_exponent = local.lyapunov(
            steps, burn_in=burn_in, initial=states[best, 0], workers=1, progress=False
        )
        return _Orbit(lone_exponent, 0.0, states[best], False)
    same = alive & (exponents <= exponents[best] + 6 * errors[alive].max() + 1e-9)  # on one attractor
    stderr = math.sqrt((errors[same] ** 2).sum()) / int(same.sum())
    return _Orbit(float(exponents[same].mean()), stderr, states[best], False)


# A sweep over rates asks for the same orbit often.
_built_in_orbit = functools.lru_cache(maxsize=4096)(_orbit)


def _shared(local: LocalMap) -> LocalMap | str:
    """The map with one number for each parameter, or the name of one that differs between patches."""
    if traits(local).by_patch:
        return "their matrices"
    arrays = {name: value for name, value in local.parameters.items() if not isinstance(value, float)}
    for name, values in arrays.items():
        if (values != values[0]).any():
            return name
    return local.replace(**{name: values[0] for name, values in arrays.items()}) if arrays else local


def _assess(model: System, steps: int, burn_in: int) -> Coherence:
    def declined(reason: str, subdominant: float | None = None) -> Coherence:
        return Coherence(verdict="not applicable", reason=reason, subdominant=subdominant, model=model)

    matrices, local = model._matrices, _shared(model._without().local)
    if len(model) == 1:
        return declined("One patch has no other to be coherent with.")
    if isinstance(local, str):
        return declined(f"The patches differ in {local}, so equal densities do not stay equal.")
    sums = [spectrum_of(d).row_sum(d.rate) for d in matrices]
    survival = tuple(total for total in sums if total is not None)
    if len(survival) < len(sums):
        return declined(
            "The rows of the density matrix have unequal sums, so equal densities do not stay equal."
        )
    if min(survival) == 0:
        return declined("No individual survives dispersal, so the patches are empty after one step.")
    subdominant = max(d.subdominant() / total for d, total in zip(matrices, survival, strict=True))
    own = any(traits(season).codes[0] == plan.CALLBACK for season in seasons_of(local))
    orbit = (_orbit if own else _built_in_orbit)(local, survival, steps, burn_in)
    if orbit is None:
        return declined("An isolated patch diverges, so there is no bounded coherent orbit.", subdominant)
    asides = {
        "an isolated patch dies out, so the shared state is extinction": orbit.extinct,
        "noise is left out": is_random(model),
    }
    aside = "; ".join(text for text, applies in asides.items() if applies)
    first = matrices[0]
    if all(d.rate == first.rate and links_of(d) == links_of(first) for d in matrices[1:]):
        bound, reach = model.local.max_slope, slope_reach(model.local)
        if reach is not None and survival[0] > 1:  # dispersal can then lift densities past the bound's reach
            bound = None
        slope = None if bound is None else float(np.max(bound)) * survival[0]
        contraction = spectrum_of(first).contraction(first.rate) / survival[0]
        if reach is not None and slope is not None and slope * contraction < 1:
            tops = ", ".join(map(figure, reach))
            aside = "; ".join(
                filter(None, [f"this is proved for starts up to {tops}, which the map never exceeds", aside])
            )
        return judge(subdominant, orbit.exponent, orbit.stderr, slope, contraction, aside=aside, model=model)
    skeleton = model._without()
    start = stepping.starts(skeleton, orbit.state[0], 1)
    keys, now = seeds.keys(0, [0]), steps + burn_in
    across = spectra(skeleton, keys, start, steps=steps, burn_in=burn_in, k=1, start=now, transverse=True)
    if across.diverged[0]:
        return declined("The coherent orbit diverges.", subdominant)
    exponent, stderr = float(across.exponents[0, 0]), float(across.stderr[0, 0])
    return judge(
        subdominant, orbit.exponent, stderr, None, None, transverse=exponent, aside=aside, model=model
    )


def coherence(
    model: System,
    *,
    steps: int = 20_000,
    burn_in: int = 2_000,
    workers: int | None = None,
    progress: bool | None = None,
) -> Coherence:
    """Whether the patches can, or must, come to fluctuate as one (Earn, Levin & Rohani 2000).

    With μ the local map's largest Lyapunov exponent and λ the subdominant eigenvalue of the dispersal
    matrix, coherence is impossible if e^μ·abs(λ) > 1, and otherwise possible. It is inevitable if the
    map's largest slope, times a one-step contraction factor of the matrix, is below 1. The paper has
    abs(λ) for that factor, which is right for symmetric dispersal but not in general.

    The criteria need identical patches, and equal densities that stay equal; otherwise the verdict is
    "not applicable". If species disperse differently, the growth of differences is measured along the
    coherent orbit, and coherence is never called inevitable. Noise is left out. Of several local
    attractors, the most stable one that is not extinction decides.

    Parameters
    ----------
    steps, burn_in : int
        The steps averaged for μ on each of eight fixed starts, and those dropped before them.
    workers, progress : optional
        As for `simulate`.

    Returns
    -------
    Coherence

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.equal(10, 0.5))
    >>> model.coherence().verdict
    'possible'
    """
    steps, burn_in = checks.integer("steps", steps, minimum=16), checks.integer("burn_in", burn_in)
    pool.worker_count(workers)
    with pool.job(None, "coherence", progress):
        return _assess(model, steps, burn_in)
