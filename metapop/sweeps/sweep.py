"""Any analysis over a grid of any parameters."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from metapop._core import checks, memory, seeds
from metapop._core.aliases import FilePath, Seed
from metapop._core.parallel import grid, grid_table, pool
from metapop._core.parallel.batching import SchedulerLostError
from metapop._core.parallel.grid_table import FAILURE, Column
from metapop._core.value import Value
from metapop.sweeps.design import Design, Model
from metapop.sweeps.result import Sweep
from metapop.sweeps.work import SweepWork

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from distributed import Client


def _stored(value: object) -> Any:  # noqa: ANN401  (an option may be anything)
    """An option or axis as a result holds it: lists as tuples, and arrays as copies of our own."""
    if isinstance(value, Value):
        return value
    if isinstance(value, (list, tuple, range)):
        return tuple(map(_stored, value))
    if isinstance(value, dict):
        return {name: _stored(item) for name, item in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        memory.require(value.nbytes, f"a copy of {checks.brief(value)}", "pass a smaller one")
    return checks.frozen(np.array(value)) if hasattr(value, "__array__") else value


def sweep(
    model: Model,
    analysis: str | Callable[..., Any],
    over: Mapping[Any, Any],
    *,
    keep: Sequence[str] = (),
    rng: Seed = None,
    executor: Executor | Client | None = None,
    checkpoint: FilePath | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    **options: object,
) -> Sweep:
    """Run an analysis at every combination of some parameters' values.

    Each cell has a seed of its own, so the result does not depend on ``workers``, on the executor or on
    interruptions. A cell that raises an error is recorded with its reason, and the others go on.

    Parameters
    ----------
    model : model or callable
        Anything with ``replace``, or a function that takes values of ``over`` by name and returns a model.
    analysis : str or callable
        The name of a method of the model, or a function of (model, rng). A function may return a number,
        text, an array, a dict of them, or a result. Its ``rng`` is the cell's seed, which also has the
        methods of a NumPy generator.
    over : dict
        The values of each parameter. A name is one that ``replace`` takes, an argument of the function
        that makes models, or an option of the analysis.
    keep : sequence of str
        Array fields of the results to keep, such as ``"exponents"``. Single numbers and text always are.
    rng : optional
        The seed of the whole sweep. With None, a sweep that resumes takes the seed of its checkpoint.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where cells run; by default on threads of this process.
    checkpoint : path, optional
        A file that records cells as they finish. The same call then carries on from it.
    workers : int, optional
        Threads to use; by default every usable core. With an executor, how many tasks it can run at once,
        if it does not say so itself.
    progress : bool, optional
        Whether to show a bar; by default on a terminal or in a notebook, once the sweep proves slow.
    **options
        Passed to the analysis in every cell.

    Returns
    -------
    Sweep

    Examples
    --------
    >>> model = mp.Metapopulation(mp.Logistic(3.9), mp.DispersalMatrix.ring(10, 0.5))
    >>> mp.sweep(model, "lyapunov", over={"r": [3.2, 3.9], "rate": [0.1, 0.3, 0.5]}, k=1, rng=1).values.shape
    (2, 3)
    """
    design = Design(model, analysis, over, options, keep)
    seed, threads = seeds.resolve(rng), pool.worker_count(workers)
    if progress is not None:
        checks.flag("progress", progress)
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(
            "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
            f"got {checks.brief(executor)}"
        )
    axes, stored = _stored(design.axes), _stored(options)
    with contextlib.ExitStack() as stack:
        resumed: dict[str, Any] = {}
        if checkpoint is not None:
            from metapop._core.parallel.checkpoint import Checkpoint

            study = {
                "model": design.model,
                "analysis": analysis,
                "grid": tuple(axes.items()),
                "options": (sorted(stored.items()), design.keep),
            }
            log = stack.enter_context(Checkpoint(checkpoint, study, design.count, seed, any_seed=rng is None))
            seed, resumed = log.seed, {"done": log.finished, "record": log.append}
        work = SweepWork(design, seed, max(1, threads // design.count) if executor is None else 1)
        try:
            finished = grid.run(
                work, design.count, executor=executor, workers=workers, progress=progress, **resumed
            )
        except SchedulerLostError as error:
            kept = "There is no checkpoint, so the finished cells are lost"
            if checkpoint is not None:
                kept = f"Run it again on a live scheduler to carry on from the checkpoint {log.path!r}"
            error.args = (f"{error}. {kept}",)
            raise
    columns = grid_table.join(finished, design.count)
    columns.setdefault(FAILURE, Column(np.zeros(design.count, np.int32), [""]))
    found = Sweep(
        axes=axes,
        model=design.model,
        analysis=analysis,
        options=stored,
        seed=seed,
        _columns={name: data.reshape(design.shape + data.shape[1:]) for name, (data, _) in columns.items()},
        _texts={name: tuple(labels) for name, (_, labels) in columns.items() if labels is not None},
    )
    if found.failed.all():
        warnings.warn(f"every cell of the sweep failed, the first with {found.reasons.flat[0]}", stacklevel=2)
    return found
