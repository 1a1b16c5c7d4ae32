"""What an orbit settles on."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import seeds
from metapop._core.aliases import PatchIds, Seed
from metapop._core.checks import Floats
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop.abundance.engine import stepping
from metapop.abundance.orbits import settling, skeleton
from metapop.abundance.system import System, qualified_name

_SAMPLE = 4096


@result
class Attractor(RandomResult):
    """The long-run behaviour of one orbit of the model without its noise.

    Attributes
    ----------
    kind : str
        "fixed point", "cycle", "quasiperiodic", "chaotic", "extinct" or "diverged".
    period : int or None
        The minimal period of a fixed point or cycle, unless it is above ``max_period``.
    phase : str or None
        For the chosen pair of patches: "strictly in-phase", "approximately in-phase", "strictly
        out-of-phase", "approximately out-of-phase", "anti-phase" or "uncorrelated". None if neither moves.
    correlation : float or None
        Between the two, if both move.
    exponents, stderrs : ndarray
        The Lyapunov exponents, descending, and their standard errors. NaN for an orbit that diverged.
    largest_exponent : float or None
        The first of them.
    dimension : float or None
        The Kaplan–Yorke dimension. None if the orbit diverged, or if it needs more exponents than ``k``.
    hyperchaotic : bool
        Whether two or more exponents are positive.
    settled : bool
        False if the orbit was still changing at the end, so that the rest may describe a transient.
    discarded : int
        The steps dropped before the exponents were measured. Above ``burn_in``, the transient was long.
    reason : str
        What to know about the answer, if anything.
    points : ndarray
        (step, patch[, species]): one period, or else 4,096 successive states. Empty if it diverged.
    patches : tuple
        The IDs of the pair.
    """

    kind: str
    period: int | None
    phase: str | None
    correlation: float | None
    largest_exponent: float | None
    exponents: Floats
    stderrs: Floats
    dimension: float | None
    hyperchaotic: bool
    settled: bool
    discarded: int
    reason: str
    points: Floats
    patches: tuple[Any, ...]
    steps: int
    burn_in: int
    confirm: int
    max_period: int
    model: System


def _dimensions(exponents: Floats, size: int) -> np.ndarray:
    """j + (λ₁ + … + λⱼ)/abs(λⱼ₊₁), for the last j at which the sum is not negative (Kaplan & Yorke 1979)."""
    count, k = exponents.shape
    values = np.c_[np.nan_to_num(exponents, neginf=-1e300), np.full(count, -1e300)]
    sums = np.c_[np.zeros(count), np.cumsum(values, axis=1)]
    j, rows = (sums[:, 1:] < 0).argmax(axis=1), np.arange(count)
    found = (j - sums[rows, j] / values[rows, j]).astype(object)
    found[(j == k) & (k < size)] = None
    return found


def _scalars(model: System, found: settling.Found, how: settling.Options) -> dict[str, np.ndarray]:
    """The fields of `Attractor` that are single values, for each orbit."""
    kind, exponents = found["kind"], found["exponents"]
    chaotic, diverged = kind == "chaotic", kind == "diverged"
    dimension = _dimensions(exponents, len(model) * model.local.species)
    dimension[~chaotic] = 0.0
    loops = np.maximum((exponents > -how.zero / 10).sum(axis=1), 1)
    dimension[kind == "quasiperiodic"] = loops[kind == "quasiperiodic"].astype(float).tolist()
    dimension[diverged] = None
    unsettled, converging = found["unsettled"], found["converging"]
    provisional = unsettled & ((converging & (found["period"] > 0)) | diverged | (kind == "extinct"))
    late, invadable = found["discarded"] > how.burn_in, exponents[:, 0] > how.zero
    extinct, longest = kind == "extinct", how.confirm + how.steps
    notes = {
        "The orbit grew without bound, so it has no exponents.": diverged & ~unsettled,
        "The orbit is still on its way, so its kind and period are provisional: raise steps=.": provisional,
        f"The orbit contracts, with no period up to {how.max_period}: raise max_period= or steps=.": (
            converging & ~provisional
        ),
        "The orbit was still changing, so this may be a long transient, or intermittency: raise steps=.": (
            unsettled & ~converging & ~provisional
        ),
        "A transient outlasted the burn-in, and was discarded.": ~unsettled & late,
        f"A chaotic transient that outlasts {longest:,} steps would look the same.": chaotic & ~unsettled,
        "Noise of 1e-15 was added, lest rounding hold the orbit on an unstable set.": found["held"]
        & ~extinct,
        "The exponents are those of the empty state, which can be invaded.": extinct & invadable,
        "The dimension needs more exponents: raise k=.": chaotic & np.equal(dimension, None),  # type: ignore[call-overload]
    }
    cases, which = np.unique(np.transpose(list(notes.values())), axis=0, return_inverse=True)
    reasons = [skeleton.explained(model, *np.array(list(notes))[case]) for case in cases]
    return {
        "kind": kind,
        "period": np.where(found["period"] > 0, found["period"].astype(object), None),  # type: ignore[call-overload]
        "phase": found["phase"],
        "correlation": found["correlation"],
        "largest_exponent": np.where(diverged, None, exponents[:, 0].astype(object)),  # type: ignore[call-overload]
        "dimension": dimension,
        "hyperchaotic": chaotic & ((exponents > np.maximum(how.zero, 2 * found["stderrs"])).sum(axis=1) > 1),
        "settled": ~unsettled,
        "discarded": found["discarded"],
        "reason": np.array(reasons, dtype=object)[which.reshape(-1)],
    }


def sample(model: System, found: settling.Found, index: int, steps: int) -> Floats:
    """Successive states on one of the attractors found, as step × patch × species."""
    if found["kind"][index] in ("diverged", "extinct"):
        return found["states"][index : index + (found["kind"][index] == "extinct")].copy()
    runs = skeleton.with_rounding_noise(model) if found["held"][index] else model._without()
    return skeleton.trajectories(runs, found["states"][[index]], int(found["period"][index]) or steps)[0]


def described(
    model: System, found: settling.Found, index: int, how: settling.Options, seed: int
) -> Attractor:
    own = {name: values[[index]] for name, values in found.items()}
    return Attractor(
        **{name: values.tolist()[0] for name, values in _scalars(model, own, how).items()},
        exponents=own["exponents"][0],
        stderrs=own["stderrs"][0],
        points=sample(model, found, index, _SAMPLE).reshape(-1, *model._shape),
        patches=tuple(model._matrices[0].ids[list(how.pair)].tolist()),
        steps=how.steps,
        burn_in=how.burn_in,
        confirm=how.confirm,
        max_period=how.max_period,
        model=model,
        seed=seed,
    )


def _orbits(
    model: System, seed: int | Keys, initial: ArrayLike | None, vary: Mapping[str, Any]
) -> settling.Orbits:
    plain, count = model._without(), np.size(seed)
    keys = seeds.keys(seed, np.zeros(count))
    if initial is None:
        states = stepping.advance(plain, keys, None, 0, vary=vary).states
    else:
        states = np.repeat(stepping.starts(plain, initial, 1), count, axis=0)
    return settling.Orbits(plain, keys, states, vary)


def batched_attractor(
    model: System, seeds: Keys, vary: Mapping[str, Any], initial: ArrayLike | None = None, **options: object
) -> dict[str, Any]:
    """The scalar fields of `attractor` for many cells of a sweep, run side by side."""
    how = settling.options(model, **options)  # type: ignore[arg-type]
    own = ("local__", "dispersal")  # the parameters of noise change nothing
    vary = {name: np.asarray(v) for name, v in vary.items() if qualified_name(model, name).startswith(own)}
    return _scalars(model, settling.settle(_orbits(model, seeds, initial, vary), how), how)


def attractor(
    model: System,
    initial: ArrayLike | None = None,
    *,
    patches: PatchIds | None = None,
    steps: int = 10_000,
    burn_in: int = 2_000,
    confirm: int = 1_000_000,
    max_period: int = 128,
    k: int | None = None,
    rng: Seed = None,
    progress: bool | None = None,
) -> Attractor:
    """What one orbit settles on, with its exponents and its pattern in space (Kendall & Fox 1998).

    An orbit that repeats itself to 1e-9 is a fixed point or cycle. Any other is chaotic if its largest
    exponent is above 10/``steps``, and otherwise quasiperiodic. One that is still changing is run
    further and measured again, three times at most; after that a warning is raised and ``settled`` is
    False. Noise is left out, and states are densities.

    The pair's series x and y are *strictly* in-phase if x(t) = y(t), and out-of-phase if
    x(t) = y(t + period/2), to 1e-6. They are anti-phase if the patches are alike and swapping them gives
    another attractor. Otherwise they are *approximately* out-of-phase if their correlation c at a lag
    (half the period, or 1 to 8) is at least 0.5, with 1 − c under half of what it is at no lag;
    approximately in-phase if their correlation is at least 0.5; and else uncorrelated.

    Parameters
    ----------
    initial : array_like, optional
        The start, (patch[, species]); by default a random one.
    patches : pair of IDs, optional
        The pair whose first species gives ``phase``; by default the first two.
    steps, burn_in : int
        The steps over which exponents are averaged, and those dropped before them.
    confirm : int
        Chaos must last this many further steps, shared among slightly different copies of the orbit.
    max_period : int
        The longest period looked for.
    k : int, optional
        How many exponents; by default all, up to 16.
    rng, progress : optional
        As for `simulate`. One orbit uses one thread.

    Returns
    -------
    Attractor

    References
    ----------
    Kendall, B. E. & Fox, G. A. (1998). Spatial structure, environmental heterogeneity, and population
    dynamics: analysis of the coupled logistic map. Theoretical Population Biology 54, 11–37.

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(4), mp.DispersalMatrix.ring(2, 0.17))
    >>> found = model.attractor([0.9, 0.5])
    >>> found.kind, found.period, found.phase
    ('cycle', 2, 'strictly out-of-phase')
    """
    seed, how = seeds.resolve(rng), settling.options(model, steps, burn_in, confirm, max_period, k, patches)
    found = settling.settle(_orbits(model, seed, initial, {}), how, progress=progress)
    made = described(model, found, 0, how, seed)
    if not made.settled:
        warnings.warn(f"the orbit has not settled. {made.reason}", stacklevel=2)
    return made
