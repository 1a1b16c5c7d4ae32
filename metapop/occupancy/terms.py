"""The terms of a species' model: each is one coefficient, what it acts on, and what it multiplies.

A new covariate-like term needs only a `Term` and its column. A new kind of action also needs a line in
the kernels `filtering` and `projection`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from metapop._core import exact
from metapop._core.checks import Floats
from metapop.habitat.patches import Patches
from metapop.occupancy.rates import EXPONENT_RANGE, OccupancyRates

#: The values that a patch's lasting effect may take, in standard deviations, and their probabilities.
#: An even grid still resolves the narrow posterior of a much-visited patch, which Gauss's nodes do not.
_GRID = 0.7 * np.arange(-5, 6)
NODE_WEIGHTS = exact.exp(-(_GRID**2) / 2) / math.fsum(exact.exp(-(_GRID**2) / 2))
NODES = _GRID / math.sqrt(math.fsum(NODE_WEIGHTS * _GRID**2))


class Term(NamedTuple):
    """One coefficient θ. It adds θ × its column to what it ``acts_on``.

    The two rates, emigration and the scale are logarithms, and detection and the initial occupancy logits.
    """

    name: str
    acts_on: str
    #: The column is 1/spread; log area; a covariate; one level of a factor; 1 in one step; or made by the
    #: fit.
    kind: Literal["constant", "area", "number", "level", "year", "auxiliary"] = "constant"
    #: The scale on which it is reported and its interval is made.
    link: Literal["linear", "log", "logit", "tanh", "positive", "root"] = "linear"
    low: float = -30.0
    high: float = 30.0
    source: str = ""  # the covariate's name
    level: str = ""
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    spread: float = 1.0


def level_names(values: np.ndarray) -> np.ndarray:
    """A factor's values as text, with "" for a gap."""
    if values.dtype.kind == "U":
        return values
    distinct, which = np.unique(values, return_inverse=True)
    names = np.array(["" if math.isnan(value) else f"{value:.12g}" for value in distinct])
    return names[which].reshape(values.shape)


def encode(term: Term, values: np.ndarray) -> Floats:
    """A covariate's column, centred and scaled as in the fit. A gap or an unknown level is NaN."""
    if term.kind == "level":
        names = level_names(values)
        return np.where(np.isin(names, term.levels), (names == term.level) - term.centre, np.nan)
    if values.dtype.kind == "U":
        raise ValueError(f"the covariate {term.source!r} was fitted as numbers, but now holds text")
    return (values - term.centre) / term.spread


def area_column(term: Term, land: Patches) -> Floats:
    log_areas = exact.log(land.effective_areas) - term.centre
    return -log_areas if term.acts_on == "extinction" else log_areas


def basic_terms(model: OccupancyRates) -> dict[Term, float]:
    """The six terms of an `OccupancyModel`, with its values of them.

    Areas are measured against their geometric mean, so that steps and bounds mean the same in any unit.
    """
    centre = math.fsum(exact.log(model.landscape.effective_areas)) / len(model.landscape)
    ex, em, im = model._exponents
    c, e, scale = exact.log([model.colonization, model.extinction, getattr(model.kernel, "scale", 1.0)])

    def logarithm(name: str) -> Term:
        return Term(name, name, link="log", low=-math.inf, high=math.inf)

    def exponent(name: str, acts_on: str) -> Term:
        return Term(f"{name}_exponent", acts_on, "area", "linear", *EXPONENT_RANGE, centre=centre)

    return {
        logarithm("colonization"): c + (em + im) * centre,
        logarithm("extinction"): e - ex * centre,
        logarithm("scale"): scale,
        exponent("extinction", "extinction"): ex,
        exponent("emigration", "emigration"): em,
        exponent("immigration", "colonization"): im,
    }


def to_reported(terms: Sequence[Term]) -> Floats:
    """The matrix that takes the coefficients to the units of the landscape and of the covariates."""
    matrix = np.diag([1 / term.spread for term in terms])
    names = [term.name for term in terms]
    for k, term in enumerate(terms):
        if term.kind == "area" and term.acts_on == "extinction":
            matrix[names.index("extinction"), k] = term.centre
        elif term.kind == "area":
            matrix[names.index("colonization"), k] = -term.centre
    return matrix


def value_of(terms: Sequence[Term], theta: Floats, acts_on: str, absent: float = 0.0) -> Floats:
    """The constant that acts on this, for one row of coefficients or for each of several."""
    for k, term in enumerate(terms):
        if term.acts_on == acts_on and term.kind == "constant":
            return theta[..., k] / term.spread
    return np.full(theta.shape[:-1], absent)


def step_count(span: float, step: float) -> int:
    """The number of equal steps that a span of time is cut into."""
    return max(1, round(span / step))
