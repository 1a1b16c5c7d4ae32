"""Run an analysis over a grid of parameters, as a TOML file describes.

Finished cells go to a checkpoint, so after any interruption the same command carries on.

a study file:
  seed = 1

  [dispersal]
  kind = "ring"
  n = 10

  [local]
  kind = "logistic"

  [analysis]
  name = "coherence_probability"
  samples = 1000

  [grid]
  r = { start = 3.5, stop = 4.0, count = 20 }
  rate = [0.1, 0.3, 0.5]
"""

from __future__ import annotations

import argparse
import contextlib
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from metapop._commands import _options
from metapop._commands._printing import print_json, say
from metapop._core import extras, wording
from metapop._core.value import evolve
from metapop.io import files

if TYPE_CHECKING:
    from distributed import Client

    from metapop.sweeps.result import Sweep

FIRST = ("--output", "--workers")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", help="the TOML file")
    add = parser.add_argument_group("results").add_argument
    add("--output", "-o", metavar="FILE", help="a .csv table, or a .zip for mp.load (default: STUDY.csv)")
    add(
        "--checkpoint",
        metavar="FILE",
        help="use this one and keep it (default: OUTPUT.checkpoint, until done)",
    )
    add("--no-checkpoint", action="store_true", help="record nothing until the end")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster whose scheduler is at this address")
    _options.add_run(parser)


def _paths(args: argparse.Namespace, inputs: list[Path]) -> tuple[Path, Path | None]:
    output = files.check_output(args.output or inputs[0].with_suffix(".csv"), inputs)
    if output.suffix.lower() not in (".csv", ".zip"):
        raise ValueError(f"--output must end in .csv or .zip, got {output.name!r}")
    if args.output is None and output.exists():
        raise ValueError(f"{str(output)!r} exists: name it with --output to replace it, or name another file")
    if args.no_checkpoint:
        if args.checkpoint:
            raise ValueError("give either --checkpoint or --no-checkpoint")
        return output, None
    checkpoint = files.check_output(args.checkpoint or f"{output}.checkpoint", inputs)
    if checkpoint.resolve() == output.resolve():
        raise ValueError("--checkpoint and --output must be different files")
    return output, checkpoint


@contextlib.contextmanager
def _client(address: str) -> Iterator[Client]:
    import logging

    distributed = extras.need("distributed", "dask", "--scheduler")
    with contextlib.ExitStack() as stack:
        # Dask logs a traceback for each attempt to reach a lost scheduler; the sweep's error says it once.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.CRITICAL)
        try:
            client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ValueError(f"no Dask scheduler answers at {address!r}: {error}") from None
        try:
            yield client
        finally:
            with contextlib.suppress(Exception):  # it cannot take leave of a scheduler that has gone
                client.close(timeout=2)


def _report(args: argparse.Namespace, found: Sweep, output: Path) -> None:
    failed, grid = int(found.failed.sum()), dict(zip(found.axes, found.shape, strict=True))
    if args.json:
        counts = {"cells": found.failed.size, "failed": failed}
        print_json({"analysis": found.analysis, "grid": grid, **counts, "seed": found.seed, "output": output})
    elif not args.quiet:
        cells = wording.counted(found.failed.size, "cell")
        shape = " × ".join(f"{size:,} {name}" for name, size in grid.items())
        say(f"{found.analysis} in {cells} ({shape}), with seed {found.seed}.", f"Wrote {output}.")
    if 0 < failed < found.failed.size:
        first = found.reasons[found.failed][0]
        warnings.warn(f"{wording.counted(failed, 'cell')} failed, the first with {first}", stacklevel=2)


def run(args: argparse.Namespace) -> int:
    from metapop.io.output import write_csv
    from metapop.io.saving.archive import save
    from metapop.sweeps.study_file import read_study
    from metapop.sweeps.sweep import sweep

    study = read_study(args.study)
    output, checkpoint = _paths(args, study.inputs)
    with _client(args.scheduler) if args.scheduler else contextlib.nullcontext() as executor:
        how: dict[str, Any] = {"executor": executor, **_options.running(args)}
        how["rng"] = study.seed if args.seed is None else args.seed
        try:
            found = sweep(
                study.model, study.analysis, study.over, checkpoint=checkpoint, **how, **study.options
            )
        except KeyboardInterrupt:
            if checkpoint is not None and not args.quiet:
                print("metapop: stopped; the same command carries on from the checkpoint", file=sys.stderr)
            raise
    if output.suffix.lower() == ".zip":  # where the grid builds the models, the study's text stands for them
        save(evolve(found, model=study.text) if callable(study.model) else found, output)
    else:
        write_csv(output, found.to_dict())
    if checkpoint is not None and not args.checkpoint:
        checkpoint.unlink(missing_ok=True)
    _report(args, found, output)
    return 2 if found.failed.all() else 0
