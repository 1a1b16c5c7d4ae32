"""How the answer changes with the dispersal scale."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Bools, Floats
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.wording import counted, figure, listing
from metapop.habitat.kernels import KernelLike, as_kernel
from metapop.habitat.landscape import Landscape
from metapop.occupancy.rates import OccupancyRates
from metapop.occupancy.species import is_species
from metapop.planning.assessment.assess import Assessment, assess
from metapop.planning.scenarios import warnings_of


@result
class ScaleSensitivity(RandomResult):
    """One assessment for each of several dispersal scales, shortest first.

    Attributes
    ----------
    scales, capacity : ndarray
    persists : ndarray of bool or None
        Whether the capacity exceeds the threshold, if there is one.
    robust : bool or None
        Whether that verdict is the same at every scale.
    critical_scale : float or None
        The scale at which the capacity equals the threshold, if the verdict changes.
    top_ids : ndarray
        Scale × rank: the patches of highest first-order value.
    always_top : ndarray
        Those that are among them at every scale.
    assessments : tuple of Assessment
        Without removal losses.
    """

    scales: Floats
    capacity: Floats
    persists: Bools | None
    robust: bool | None
    critical_scale: float | None
    top_ids: np.ndarray
    always_top: np.ndarray
    assessments: tuple[Assessment, ...]

    def to_dict(self) -> dict[str, Any]:
        """One row a scale. Coherence is that of the network with most patches, and risk that of all."""
        each, first = self.assessments, self.assessments[0]
        columns = {"scale": self.scales, "capacity": self.capacity, "persists": self.persists}
        columns["networks"] = np.array([len(found.networks) for found in each])
        columns["top_patch"] = self.top_ids[:, 0] if self.top_ids.size else None
        for name in ("coherence", "subdominant") if first.populations else ():
            columns[name] = np.array([getattr(found.networks, name)[0] for found in each])
        if first.risk is not None:
            columns["risk"] = np.array([found.risk for found in each])
            columns["risk_low"], columns["risk_high"] = np.array([found.risk_interval for found in each]).T
        return {name: column for name, column in columns.items() if column is not None}

    @property
    def findings(self) -> tuple[str, ...]:
        """The result in plain sentences."""
        unit, said = self.assessments[0].landscape.length_unit, []
        span = f"every scale from {figure(self.scales[0])} to {figure(self.scales[-1], unit)}"
        if self.persists is not None and self.critical_scale is not None:
            side = "below" if self.persists[0] else "above"
            said.append(
                f"The capacity exceeds the threshold only if the scale is {side} "
                f"{figure(self.critical_scale, unit)}."
            )
        elif self.persists is not None:
            said.append(
                f"The capacity is {'above' if self.persists[0] else 'at or below'} the threshold at {span}."
            )
        if count := self.top_ids.shape[1]:
            names = f": {listing(self.always_top.tolist())}" if len(self.always_top) else ""
            said.append(
                f"Among the top {count:,} at {span}: {counted(len(self.always_top), 'patch')}{names}."
            )
        names_of_scales = (f"at {figure(scale, unit)}" for scale in self.scales)
        return (*said, *warnings_of(dict(zip(names_of_scales, self.assessments, strict=True))))


def _crossing(found: Assessment, low: float, high: float, workers: int | None) -> float:
    from scipy.optimize import brentq

    threshold = found.threshold or 0.0

    def excess(scale: float) -> float:
        kernel = found.kernel.replace(scale=scale)
        return found.landscape.capacity(kernel, **found.exponents, workers=workers).value - threshold

    return float(brentq(excess, low, high, xtol=math.ulp(low), rtol=1e-8, disp=False))


def scale_sensitivity(
    land: Landscape,
    kernel: KernelLike | OccupancyRates,
    scales: ArrayLike | None = None,
    *,
    top: int = 10,
    rng: Seed = None,
    **options: Any,  # noqa: ANN401, RUF100
) -> ScaleSensitivity:
    """How the verdict and the top patches change over a plausible range of dispersal scales.

    The scale is seldom known to within a factor of two. The threshold and the rate are held fixed; the
    link distance follows the scale unless it is given.

    Parameters
    ----------
    land : Landscape
    kernel : DispersalKernel or OccupancyModel
        One with a ``scale``.
    scales : array_like, optional
        By default seven, in equal ratios from half the kernel's scale to twice it.
    top : int
        How many of the most valuable patches to follow.
    rng, **options
        Those of `assess`.

    Returns
    -------
    ScaleSensitivity

    Examples
    --------
    >>> land = mp.Landscape([[0, 0], [1, 0], [5, 0]], [2, 3, 1], ids=["a", "b", "c"])
    >>> round(mp.scale_sensitivity(land, mp.Exponential(1.0), threshold=1).critical_scale, 2)
    0.56
    """
    if is_species(kernel) and not isinstance(kernel, OccupancyRates):
        raise ValueError("a fit has its own scale, whose uncertainty is already in the intervals of assess")
    top, seed = checks.integer("top", top), seeds.resolve(rng)
    varied = kernel if isinstance(kernel, OccupancyRates) else as_kernel(kernel)
    if (own := getattr(getattr(varied, "kernel", varied), "scale", None)) is None:
        raise ValueError("kernel must have a scale to vary, as the built-in kernels do, but it is a function")
    scales = np.unique(
        checks.array(
            "scales", own * np.exp2(np.arange(-3, 4) / 3) if scales is None else scales, ndim=1, above=0
        )
    )
    if not 1 <= len(scales) <= 1000:
        raise ValueError(f"scales must hold from 1 to 1,000 values, got {len(scales):,}")
    each, critical = [], None
    with pool.job(len(scales), "scales", options.pop("progress", None)):
        for scale in scales.tolist():
            each.append(assess(land, varied.replace(scale=scale), top=0, rng=seed, **options))
            pool.tick(1)
        persists = None if each[0].persists is None else np.array([found.persists for found in each])
        for at in () if persists is None else np.flatnonzero(persists[1:] != persists[:-1])[:1]:
            critical = _crossing(each[at], scales[at], scales[at + 1], options.get("workers"))
    best = np.array([np.argsort(-found.patch_values, kind="stable")[:top] for found in each])
    always = best[0][np.bincount(best.ravel(), minlength=len(land))[best[0]] == len(scales)]
    return ScaleSensitivity(
        scales=scales,
        capacity=np.array([found.value for found in each]),
        persists=persists,
        robust=None if persists is None else critical is None,
        critical_scale=critical,
        top_ids=land.ids[best],
        always_top=land.ids[always],
        assessments=tuple(each),
        seed=seed,
    )
