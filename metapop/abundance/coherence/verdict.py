"""The coherence criteria for a model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from metapop._core import checks, seeds
from metapop._core.aliases import Columns
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import scalars_of
from metapop._core.seeds import Keys
from metapop._core.wording import figure
from metapop.abundance.coherence.criteria import Coherence, judge
from metapop.abundance.coherence.orbit import coherent_orbit, follow_together
from metapop.abundance.engine import stepping
from metapop.abundance.lyapunov import spectra
from metapop.abundance.system import System, is_random, qualified_name
from metapop.dispersal.shares import links_of
from metapop.dispersal.spectrum import spectrum_of
from metapop.local.base import LocalMap
from metapop.local.interface import slope_reach, traits

_TOGETHER = 512  # cells whose orbits are followed at once


def _shared(local: LocalMap) -> LocalMap | str:
    """The map with one number for each parameter, or the name of one that differs between patches."""
    if traits(local).by_patch:
        return "their matrices"
    arrays = {name: value for name, value in local.parameters.items() if not isinstance(value, float)}
    for name, values in arrays.items():
        if (values != values[0]).any():
            return name
    return local.replace(**{name: values[0] for name, values in arrays.items()}) if arrays else local


def _survival(model: System) -> tuple[float, ...] | None:
    """The share of each species that survives dispersal, or None if it differs between patches."""
    sums = [spectrum_of(d).row_sum(d.rate) for d in model._matrices]
    return None if None in sums else tuple(total for total in sums if total is not None)


def _assess(model: System, steps: int, burn_in: int) -> Coherence:
    def declined(reason: str, subdominant: float | None = None) -> Coherence:
        return Coherence(verdict="not applicable", reason=reason, subdominant=subdominant, model=model)

    matrices, local = model._matrices, _shared(model._without().local)
    if len(model) == 1:
        return declined("One patch has no other to be coherent with.")
    if isinstance(local, str):
        return declined(f"The patches differ in {local}, so equal densities do not stay equal.")
    if (survival := _survival(model)) is None:
        return declined(
            "The rows of the density matrix have unequal sums, so equal densities do not stay equal."
        )
    if min(survival) == 0:
        return declined("No individual survives dispersal, so the patches are empty after one step.")
    subdominant = max(d.subdominant() / total for d, total in zip(matrices, survival, strict=True))
    orbit = coherent_orbit(local, survival, steps, burn_in)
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


def batched_coherence(
    model: System, seeds: Keys, vary: Mapping[str, Floats], *, steps: int = 20_000, burn_in: int = 2_000
) -> Columns:
    """The scalar fields of `coherence` for many cells of a sweep, whose orbits run side by side."""
    steps, burn_in = checks.integer("steps", steps, minimum=16), checks.integer("burn_in", burn_in)
    full = [qualified_name(model, name) for name in vary]
    names = [name.removeprefix("local__") for name in full if name.startswith("local__")]
    rows = []
    for span in pool.spans(len(seeds), _TOGETHER):
        changes = zip(*(values[span].tolist() for values in vary.values()), strict=True)
        cells = [model.replace(**dict(zip(vary, values, strict=True))) for values in changes]
        by_survival: dict[tuple[float, ...], list[LocalMap]] = {}
        for cell in cells if names and len(model) > 1 else ():
            local, survival = _shared(cell._without().local), _survival(cell)
            if survival and min(survival) > 0 and not isinstance(local, str):
                by_survival.setdefault(survival, []).append(local)
        for survival, maps in by_survival.items():
            follow_together(maps, names, survival, steps, burn_in)
        for cell in cells:
            rows.append(scalars_of(_assess(cell, steps, burn_in)))
            pool.tick()
    return {name: np.array([row[name] for row in rows], dtype=object) for name in rows[0]}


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
