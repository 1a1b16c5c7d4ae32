"""The ``metapop`` command: finds the subcommands, runs one, and turns errors into one line."""

from __future__ import annotations

import argparse
import contextlib
import errno
import importlib
import inspect
import os
import pkgutil
import re
import shlex
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

from metapop import _commands, _kernels
from metapop._commands import _flags
from metapop._core import checks, wording
from metapop._version import VERSION

_VERSION_LINE = f"metapop {VERSION} ({_kernels.DESCRIPTION})"
_EXAMPLES = """\
examples:
  metapop assess --example
  metapop assess patches.csv --scale 500m --length-unit m --area-unit ha
  metapop assess habitat.gpkg --scale 2km --distance edge --output results.gpkg
  metapop synchrony counts.csv

Run 'metapop COMMAND --help' for a command's options."""


class _Parser(argparse.ArgumentParser):
    """Takes no abbreviations, so that a new flag never breaks a script, and reports errors as we do."""

    def __init__(self, **options: Any) -> None:  # noqa: ANN401  (argparse's own)
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)

    def error(self, message: str) -> NoReturn:
        unknown = re.match(r"unrecognized arguments:.*? (--[\w-]+)", message)
        near = checks.suggestion(unknown[1], self._option_string_actions) if unknown else ""
        raise ValueError(f"{message}.{near} See '{self.prog} --help'.")


def _names() -> list[str]:
    found = (module.name for module in pkgutil.iter_modules(_commands.__path__))
    return sorted(name for name in found if not name.startswith("_"))


def _command(name: str) -> ModuleType:
    return importlib.import_module(f"metapop._commands.{name}")


def _overview() -> _Parser:
    width = max(map(len, _names())) + 2
    summaries = (
        f"  {name:<{width}}{(inspect.getdoc(_command(name)) or '').splitlines()[0]}" for name in _names()
    )
    parser = _Parser(
        prog="metapop",
        usage="metapop COMMAND [options]",
        description="Will a species persist in a fragmented landscape, and what would change that?\n\n"
        "commands:\n" + "\n".join(summaries),
        epilog=_EXAMPLES,
    )
    parser.add_argument("--version", action="version", version=_VERSION_LINE)
    return parser


def _complain(kind: str, message: object) -> None:
    text = wording.printable(re.sub(r"\s*\n\s*", " ", str(message).strip()))
    print(f"metapop: {kind}: {text}", file=sys.stderr)


def _run(words: list[str]) -> int:
    if words[:1] == ["--version"]:
        print(_VERSION_LINE)
        return 0
    if not words or words[0] in ("-h", "--help", "help"):
        _overview().print_help(sys.stdout if words else sys.stderr)
        return 0 if words else 2
    if words[0] not in (names := _names()):
        raise ValueError(
            f"{checks.brief(words[0])} is not a command: choose from {', '.join(names)}."
            + checks.suggestion(words[0], names)
        )
    command = _command(words[0])
    parser = _Parser(prog=f"metapop {words[0]}", description=inspect.getdoc(command))
    parser.add_argument("--version", action="version", version=_VERSION_LINE)
    command.configure(parser)
    _flags.put_first(parser, getattr(command, "FIRST", ()))
    if parser.usage is None:  # the default lists every flag, and the flags follow anyway
        paths = [action for action in parser._actions if not action.option_strings]
        shown = [("[{}]" if path.nargs == "?" else "{}").format(path.metavar or path.dest) for path in paths]
        parser.usage = " ".join([parser.prog, *shown, "[options]"])
    try:
        args = _flags.Flags(parser, parser.parse_intermixed_args(words[1:]), words[1:])
    except SystemExit as stop:  # after --help or --version
        return int(stop.code or 0)
    args.command_line = shlex.join(["metapop", *words])
    with warnings.catch_warnings(), wording.as_flags():
        quiet = getattr(args, "quiet", False)

        def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
            if not quiet:
                _complain("note" if category is _flags.NoEffect else "warning", message)

        warnings.showwarning = show
        warnings.simplefilter("always", _flags.NoEffect)
        status = int(command.run(args) or 0)
        args.note_unread()
        return status


def _is_closed_pipe(error: Exception) -> bool:
    # Windows calls it an invalid argument. Errors about a file differ in that they name it.
    as_on_windows = sys.platform == "win32" and error.args[:1] == (errno.EINVAL,)
    return isinstance(error, BrokenPipeError) or (as_on_windows and not getattr(error, "filename", None))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, 2 for bad input, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name in any script must print under any locale
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run(list(map(str, sys.argv[1:] if argv is None else argv)))
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        if _is_closed_pipe(error):
            with contextlib.suppress(OSError, ValueError):  # or Python would fail to flush it again at exit
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        if os.environ.get("METAPOP_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.strerror:
            _complain("error", f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
        else:
            _complain(
                "error", str(error) or ("out of memory" if isinstance(error, MemoryError) else repr(error))
            )
        return 2
