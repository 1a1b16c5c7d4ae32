"""The deterministic step and its Jacobian, and what the analyses of orbits have in common."""

from __future__ import annotations

from typing import Any

import numpy as np

from metapop._core import checks, seeds
from metapop._core.aliases import PatchIds
from metapop._core.checks import Floats
from metapop._core.value import remembered
from metapop.abundance.engine import stepping
from metapop.abundance.system import System, is_random
from metapop.habitat import labels
from metapop.local.interface import seasons_of, traits
from metapop.local.noise import Environmental

MOST_VARIABLES = 2_000  # for dense linear algebra


def explained(model: System, *sentences: str) -> str:
    """A result's ``reason``, which also says if the model has noise that was ignored."""
    return " ".join(filter(None, (*sentences, "Noise is left out." if is_random(model) else "")))


def with_rounding_noise(model: System) -> System:
    """The skeleton with noise in its last bits, so that rounding cannot hold it on an unstable set."""
    return model._without().replace(noise=[Environmental(1e-15)])


def seasons(model: System) -> int:
    return len(seasons_of(model.local))


def whole_years(model: System, steps: int) -> int:
    """``steps``, rounded up to a whole number of seasonal cycles."""
    return -(-steps // seasons(model)) * seasons(model)


def domain(model: System) -> Floats:
    """The limits of random starts, as (low, high) × patch × species."""
    limits = [[np.broadcast_to(end, len(model)) for end in pair] for pair in traits(model.local).limits]
    return np.transpose(limits, (1, 2, 0))


def scale(model: System, states: Floats) -> Floats:
    """A typical density of each species: the top of its domain, or of ``states`` if that is higher."""
    highest = np.abs(states).reshape(-1, model.local.species).max(axis=0)
    return np.maximum(domain(model)[1].max(axis=0), highest)


def random_starts(model: System, seed: int, indices: np.ndarray) -> Floats:
    return stepping.advance(model, seeds.keys(seed, indices), None, 0).states


def trajectories(model: System, states: Floats, rows: int, skip: int = 0) -> Floats:
    """``rows`` successive states from each start, after ``skip`` steps: start × row × patch × species."""
    keys = np.zeros(len(states), dtype=np.uint64)
    return stepping.advance(model, keys, states.copy(), skip + rows - 1, every=1, skip=skip).record


def pair(model: System, patches: PatchIds | None) -> tuple[int, int]:
    """The positions of two patches named by ID; by default the first two."""
    if patches is None:
        return 0, min(1, len(model) - 1)
    ids = model._matrices[0].ids
    found = labels.positions(ids, np.argsort(ids), patches, "patches")
    if len(found) != 2:
        raise ValueError(f"patches must name two patches, got {checks.brief(patches)}")
    return int(found[0]), int(found[1])


def has_twins(states: Floats) -> np.ndarray:
    """For replicate × patch × species, whether two patches hold the same density to the last bit."""
    return (np.diff(np.sort(states, axis=1), axis=1) == 0).any(axis=(1, 2))


def columns(model: System, leading: dict[str, Any], states: Floats) -> dict[str, Any]:
    """States as a long table. ``leading`` gives the labels along each axis before the patches."""
    axes = [*leading.items(), ("patch", model._matrices[0].ids)]
    if model.local.species > 1:
        axes.append(("species", np.arange(model.local.species)))
    grids = np.meshgrid(*(values for _, values in axes), indexing="ij")
    table = {name: grid.reshape(-1) for (name, _), grid in zip(axes, grids, strict=True)}
    return table | {"density": states.reshape(-1)}


def _local(model: System, points: Floats, jacobian: bool) -> Floats:
    function, count = model.local.jacobian if jacobian else model.local, seasons(model)
    found = np.empty((*points.shape, points.shape[-1]) if jacobian else points.shape)
    for season in range(count):
        own = points[:, season::count]
        values = function(own.reshape(own.shape[:2] + model._shape), step=season)
        found[:, season::count] = values.reshape(own.shape[:2] + found.shape[2:])
    return found


def grow(model: System, points: Floats, *, jacobian: bool = False) -> Floats:
    """Local growth, or its Jacobian, at orbit × step × patch × species.

    Below zero the map is continued as a parabola, so that a branch can be followed through extinction.
    """
    if points.min() >= 0:
        return _local(model, points, jacobian)
    edge = np.maximum(points, 0)
    at, near, far = (_local(model, edge + j * (edge - points), jacobian) for j in range(3))
    return far + 3 * (at - near)


@remembered
def _matrices(model: System) -> Floats:
    """The dense matrices that move densities, one a species."""
    sizes = model._matrices[0].sizes
    return np.array([d.toarray() for d in model._matrices]) * (sizes / sizes[:, None])


def mismatch(model: System, points: Floats) -> Floats:
    """F(xₜ) − xₜ₊₁ round each would-be cycle; zero on a periodic orbit."""
    with np.errstate(all="ignore"):
        moved = np.einsum("sij,otjs->otis", _matrices(model), grow(model, points))
        return moved - np.roll(points, -1, axis=1)


def jacobians(model: System, points: Floats) -> Floats:
    """The Jacobian of the whole step at each point: orbit × step × variable × variable."""
    size = points.shape[2] * points.shape[3]
    with np.errstate(all="ignore"):
        found = np.einsum("sij,otjsu->otisju", _matrices(model), grow(model, points, jacobian=True))
    return found.reshape(*points.shape[:2], size, size)


def multipliers(model: System, points: Floats) -> np.ndarray:
    """The eigenvalues of the Jacobian round one cycle, step × patch × species, the largest first."""
    steps = jacobians(model, points[None])[0]
    product = steps[0]
    with np.errstate(all="ignore"):
        for jacobian in steps[1:]:
            product = jacobian @ product
    if not np.isfinite(product).all():
        return np.full(len(product), np.inf + 0j)
    values = np.linalg.eigvals(product).astype(complex)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def need_small(size: int, what: str) -> None:
    if size > MOST_VARIABLES:
        raise ValueError(f"{what} must be at most {MOST_VARIABLES:,} for dense linear algebra, got {size:,}")
