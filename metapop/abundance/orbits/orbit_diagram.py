"""Long-run states against a parameter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metapop._core import checks, memory, seeds
from metapop._core.aliases import Seed
from metapop._core.checks import Floats
from metapop._core.parallel import pool
from metapop._core.result import RandomResult, result
from metapop._core.seeds import Keys
from metapop.abundance.engine import plans, stepping
from metapop.abundance.orbits import skeleton
from metapop.abundance.orbits.family import Family
from metapop.abundance.system import System, qualified_name


@result
class OrbitDiagram(RandomResult):
    """The states after a burn-in, at each value of a parameter.

    Attributes
    ----------
    parameter : str
        What was varied.
    values : ndarray
        Its values.
    states : ndarray
        (value, point, patch[, species]). With several starts, the points of one follow those of another.
    total : ndarray
        (value, point[, species]): the sum over patches of density × size.
    diverged : ndarray
        (value, point): True where the orbit overflowed. Its states are NaN.
    reason : str
        What to know about the answer, if anything.
    """

    parameter: str
    values: Floats
    states: Floats
    total: Floats
    diverged: np.ndarray
    reason: str
    points: int
    burn_in: int
    follow: bool
    model: System

    def to_dict(self) -> dict[str, Any]:
        """The long table: value, point, patch, [species,] density."""
        axes = {"value": self.values, "point": np.arange(self.states.shape[1])}
        return skeleton.columns(self.model, axes, self.states)


def _record(
    model: System,
    keys: Keys,
    starts: Floats | None,
    points: int,
    burn_in: int,
    vary: dict[str, Floats] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Floats:
    """orbit × point × patch × species. Rounding never holds a random start on an unstable set."""

    def run(model: System, keys: Keys, starts: Floats | None, vary: dict[str, Floats] | None) -> stepping.Run:
        steps = burn_in + points - 1
        return stepping.advance(
            model, keys, starts, steps, every=1, skip=burn_in, vary=vary, workers=workers, progress=progress
        )

    record = run(model, keys, None if starts is None else starts.copy(), vary=vary).record
    if starts is None:
        empty = (record[:, -1] == 0).any(axis=(1, 2))
        moving = (np.abs(record[:, -1] - record[:, 0]) > 1e-9 * record[:, 0]).any(axis=(1, 2))
        if (held := empty | (moving & skeleton.has_twins(record[:, -1]))).any():
            vary = vary and {name: values[held] for name, values in vary.items()}
            record[held] = run(skeleton.with_rounding_noise(model), keys[held], None, vary=vary).record
    return record


def orbit_diagram(
    model: System,
    parameter: str | Callable[[float], System] | None = None,
    values: ArrayLike | None = None,
    /,
    *,
    points: int = 100,
    burn_in: int = 1_000,
    initial: ArrayLike | None = None,
    replicates: int | None = None,
    follow: bool = False,
    rng: Seed = None,
    workers: int | None = None,
    progress: bool | None = None,
    **named: ArrayLike,
) -> OrbitDiagram:
    """The long-run densities of each patch, and their total, at each value of a parameter (May 1976).

    Noise is left out, and states are densities.

    Parameters
    ----------
    parameter, values : optional
        A name, or a function from one number to a model; and the values that it takes.
    points, burn_in : int
        The successive states kept from each orbit, and the steps dropped before them.
    initial : array_like, optional
        The start at every value, ([replicate,] patch[, species]); by default each is random.
    replicates : int, optional
        Starts at each value. Several bring out coexisting attractors.
    follow : bool
        Start each value where the one before it ended. This stays with one attractor for as long as it
        lasts, and shows hysteresis.
    rng, workers, progress : optional
        As for `simulate`.
    **named
        The parameter and its values as a keyword, such as ``r=np.linspace(2.8, 4, 1000)``.

    Returns
    -------
    OrbitDiagram

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3), mp.DispersalMatrix.ring(2, 0.1))
    >>> model.orbit_diagram(r=np.linspace(2.8, 4, 50), rng=1).states.shape
    (50, 100, 2)
    """
    family = Family(model, parameter, [values], named, "r=np.linspace(2.8, 4, 1000)")
    name, plain, seed = family.names[0], model._without(), seeds.resolve(rng)
    values = checks.array(f"the values of {name}", family.given[0], ndim=1)
    if not len(values):
        raise ValueError(f"the values of {name} must be at least one number, got none")
    points, follow = checks.integer("points", points, minimum=1), checks.flag("follow", follow)
    burn_in = skeleton.whole_years(model, checks.integer("burn_in", burn_in))
    each = None if replicates is None else checks.integer("replicates", replicates, minimum=1)
    starts = None if initial is None else stepping.starts(plain, initial, each)
    each, shape = (each or 1) if starts is None else len(starts), (len(model), model.local.species)
    size = 24 * len(values) * each * points * (shape[0] + 1) * shape[1]
    memory.require(size, f"a diagram of {len(values):,} values", "use fewer values, points or replicates")
    cells = seeds.children(seed, np.arange(len(values)))
    keys = seeds.keys(np.repeat(cells, each), np.tile(np.arange(each), len(values))).reshape(-1, each)
    if not family.function and not qualified_name(model, name).startswith(("local__", "dispersal")):
        raise ValueError(f"{name} is a parameter of noise, which an orbit diagram leaves out")
    sizes = np.tile(model._matrices[0].sizes, (len(values), 1))

    def at(index: int) -> System:
        made = family(values[index])._without()
        sizes[index] = made._matrices[0].sizes
        return made

    def run(index: int) -> Floats:
        return _record(at(index), keys[index], starts, points, burn_in)

    year = skeleton.seasons(model)
    with np.errstate(all="ignore"):
        if follow:
            record: Floats = np.empty((len(values), each, points, *shape))
            with pool.job(len(values), "orbit diagram", progress):
                for index in range(len(values)):
                    noisy = skeleton.with_rounding_noise(at(index))
                    record[index] = _record(noisy, keys[index], starts, points, burn_in)
                    starts = record[
                        index, :, (points - 1) // year * year
                    ]  # the last state in the first season
                    if not np.isfinite(starts).all() or stepping.is_extinct(plain, starts).any():
                        starts = None if initial is None else stepping.starts(plain, initial, each)
                    pool.tick(1)
        elif not family.function and plans.can_vary(plain, [name]):
            tiled = None if starts is None else np.tile(starts, (len(values), 1, 1))
            vary = {name: np.repeat(values, each)}
            record = _record(
                plain, keys.ravel(), tiled, points, burn_in, vary, workers=workers, progress=progress
            )
        else:
            found = pool.run(
                run, range(len(values)), workers=workers, progress=progress, label="orbit diagram"
            )
            record = np.array(found)
        record = record.reshape(len(values), each, points, *shape)
        diverged = np.repeat(~np.isfinite(record).all(axis=(2, 3, 4)), points, axis=1)
        record = record.reshape(len(values), -1, *shape)
        record[diverged] = np.nan
        total = np.einsum("vpis,vi->vps", record, sizes)
    return OrbitDiagram(
        parameter=name,
        values=values,
        states=record.reshape(*record.shape[:2], *model._shape),
        total=total.reshape(*record.shape[:2], *model._shape[1:]),
        diverged=diverged,
        reason=skeleton.explained(model, "Some orbits diverged, and are NaN." if diverged.any() else ""),
        points=points,
        burn_in=burn_in,
        follow=follow,
        model=model,
        seed=seed,
    )
