"""The mean time to extinction."""

from __future__ import annotations

from typing import Any

from metapop._core import checks, seeds
from metapop.dynamics import engine
from metapop.dynamics.extinction_risk import need_noise
from metapop.dynamics.lifetime_simulation import by_simulation
from metapop.dynamics.system import System


def extinction_time(
    model: System,
    initial: Any = None,
    *,
    method: str = "simulation",
    replicates: Any = 1_000,
    max_steps: int | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Any:
    """The mean number of generations until no individuals are left (Ben Zion, Yaari & Shnerb 2010)."""
    need_noise(model, "extinction_time")
    checks.choice("method", method, ("simulation",))
    indices = seeds.replicate_indices(replicates)
    if max_steps is not None:
        max_steps = checks.integer("max_steps", max_steps, minimum=1)
    starts = None if initial is None else engine.starts(model, initial, None)
    if starts is not None and len(starts) > 1:
        starts = engine.starts(model, initial, len(indices))
    return by_simulation(model, starts, indices, max_steps, seeds.resolve(rng), workers, progress)
