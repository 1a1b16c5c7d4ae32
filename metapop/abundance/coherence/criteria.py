"""The coherence criteria, from numbers alone."""

from __future__ import annotations

import math
import numbers

from metapop._core import checks
from metapop._core.intervals import Z95
from metapop._core.result import Result, result
from metapop.abundance.system import System


@result
class Coherence(Result):
    """Whether patches can come to fluctuate as one (Earn, Levin & Rohani 2000).

    A number that does not apply is None. Where some dispersers die, the common share that survives is
    folded into the local map, and the numbers are those of the folded model.

    Attributes
    ----------
    verdict : str
        "impossible", "possible", "inevitable" or "not applicable".
    reason : str
        Why, in a sentence.
    marginal : bool
        Whether the boundary between possible and impossible is within the exponent's 95% error.
    value, growth : float
        Both are e^μ·abs(λ): the factor by which small differences between patches grow in a step.
        With a matrix for each species, it is measured along the coherent orbit.
    subdominant : float
        abs(λ); the largest over the species.
    local_exponent, exponent_stderr : float
        μ, and the standard error of log(growth).
    max_slope : float
        r, the bound on the local map's slope.
    contraction : float
        A factor by which dispersal shrinks all differences in one step. It is never below abs(λ), and
        equals it when dispersal is symmetric.
    bound, paper_bound : float
        r·contraction, which proves coherence inevitable if it is below 1, and the paper's r·abs(λ).
    possible_below, inevitable_below : float
        e^−μ and 1/r: the values of abs(λ) at which the verdict changes.
    """

    verdict: str
    reason: str
    marginal: bool = False
    value: float | None = None
    growth: float | None = None
    subdominant: float | None = None
    local_exponent: float | None = None
    exponent_stderr: float | None = None
    max_slope: float | None = None
    contraction: float | None = None
    bound: float | None = None
    paper_bound: float | None = None
    possible_below: float | None = None
    inevitable_below: float | None = None
    model: System | None = None


_LARGEST_EXPONENT = 700.0  # exp overflows a little above this


def _exp(x: float) -> float:
    return math.exp(min(x, _LARGEST_EXPONENT))


def _figure(x: float) -> str:
    """Three digits, or as many as it takes to show which side of 1 it is on."""
    digits = 3 if x == 1 or abs(x - 1) > 0.01 else 2 - math.floor(math.log10(abs(x - 1)))
    return f"{x:.{min(digits, 16)}g}"


def judge(
    subdominant: float,
    exponent: float,
    stderr: float,
    max_slope: float | None,
    contraction: float | None,
    *,
    transverse: float | None = None,
    aside: str = "",
    model: System | None = None,
) -> Coherence:
    """Apply the criteria. ``transverse`` replaces μ + log|λ|, and ``aside`` is a clause for the reason."""
    growth = _exp(exponent) * subdominant if transverse is None else _exp(transverse)
    name = "e^μ·|λ|" if transverse is None else "the growth factor across the coherent orbit"
    bound = None if max_slope is None or contraction is None else max_slope * contraction
    paper_bound = None if max_slope is None or transverse is not None else max_slope * subdominant
    marginal = growth > 0 and abs(math.log(growth)) <= Z95 * stderr
    if bound is not None and bound < 1:
        verdict, marginal = "inevitable", False
        reason = f"Any difference between patches keeps shrinking, as r·contraction = {_figure(bound)} < 1"
    elif growth > 1:
        verdict = "impossible"
        reason = f"Small differences between patches grow, since {name} = {_figure(growth)} > 1"
    else:
        verdict = "possible"
        reason = f"Small differences between patches do not grow, since {name} = {_figure(growth)} ≤ 1, but "
        if transverse is not None:
            reason += "no proof covers large ones when species disperse differently"
        elif bound is None:
            reason += "large ones may last, as the map's slope has no known bound"
        else:
            reason += f"large ones may last, as r·contraction = {_figure(bound)} ≥ 1"
            if paper_bound is not None and paper_bound < 1:
                reason += f" (r·|λ| = {_figure(paper_bound)} proves nothing for this asymmetric matrix)"
    if marginal:
        reason += "; this is within the exponent's error of the boundary"
    threshold = math.inf if exponent < -_LARGEST_EXPONENT else _exp(-exponent)
    return Coherence(
        verdict=verdict,
        reason=f"{reason}; {aside}." if aside else f"{reason}.",
        marginal=marginal,
        value=growth,
        growth=growth,
        subdominant=subdominant,
        local_exponent=exponent,
        exponent_stderr=stderr,
        max_slope=max_slope,
        contraction=contraction,
        bound=bound,
        paper_bound=paper_bound,
        possible_below=threshold if transverse is None else None,
        inevitable_below=None if bound is None else 1 / max_slope if max_slope else math.inf,
        model=model,
    )


def coherence_criteria(
    *,
    subdominant: complex,
    local_exponent: float,
    max_slope: float | None = None,
    exponent_stderr: float = 0.0,
    contraction: float | None = None,
) -> Coherence:
    """The coherence criteria from field estimates, with no model (Earn, Levin & Rohani 2000).

    Coherence is impossible if e^μ·abs(λ) > 1, possible if it is below 1, and inevitable if
    r·abs(λ) < 1. The last holds for symmetric dispersal; otherwise give ``contraction``.

    Parameters
    ----------
    subdominant : float or complex
        λ, the subdominant eigenvalue of the dispersal matrix.
    local_exponent : float
        μ, the Lyapunov exponent of an isolated patch.
    max_slope : float, optional
        r, the largest slope of the local map. Without it, coherence is never called inevitable.
    exponent_stderr : float
        The standard error of μ, to flag a marginal case.
    contraction : float, optional
        A one-step contraction factor of the matrix, such as Dobrushin's coefficient.

    Returns
    -------
    Coherence

    References
    ----------
    Earn, Levin & Rohani (2000). Coherence and conservation. Science 290.

    Examples
    --------
    >>> mp.coherence_criteria(subdominant=0.9, local_exponent=0.35).verdict
    'impossible'
    """
    if isinstance(subdominant, numbers.Complex) and not isinstance(subdominant, numbers.Real):
        subdominant = abs(subdominant)
    modulus = abs(checks.number("subdominant", subdominant, minimum=-1, maximum=1))
    exponent = checks.number("local_exponent", local_exponent, maximum=_LARGEST_EXPONENT, finite=False)
    stderr = checks.number("exponent_stderr", exponent_stderr, minimum=0)
    if max_slope is not None:
        max_slope = checks.number("max_slope", max_slope, minimum=0)
        if _exp(exponent - Z95 * stderr) > max_slope * (1 + 1e-9):
            raise ValueError(
                f"max_slope must be at least exp(local_exponent) = {_exp(exponent):.6g}, since a mean slope "
                f"cannot exceed the largest; got {max_slope!r}"
            )
    factor = modulus if contraction is None else checks.number("contraction", contraction, minimum=modulus)
    assumed = contraction is None and max_slope is not None and max_slope * modulus < 1
    aside = "this takes dispersal to be symmetric, so that the contraction is |λ|" if assumed else ""
    return judge(modulus, exponent, stderr, max_slope, factor, aside=aside)
