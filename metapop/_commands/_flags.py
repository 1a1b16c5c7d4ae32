"""What every command does with its flags: the main ones come first, and one with no effect gets a note.

A flag that a command never reads is noted after the run, with no help from the command. For one that it
reads but cannot use, the command calls `no_effect`, with the reason.
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections.abc import Sequence


class NoEffect(UserWarning):
    """Shown as a note."""


class Flags(argparse.Namespace):
    """Parsed flags that remember which were typed, and which have been read or noted since."""

    def __init__(
        self, parser: argparse.ArgumentParser, parsed: argparse.Namespace, words: Sequence[str]
    ) -> None:
        known = parser._option_string_actions
        typed = (word.partition("=")[0] for word in itertools.takewhile(lambda word: word != "--", words))
        self._unread: dict[str, str] = {}
        super().__init__(**vars(parsed))
        self.typed = {known[flag].dest: flag for flag in typed if flag in known}
        self._unread.update(self.typed)
        self._noted: set[str] = set()

    def __getattribute__(self, name: str) -> object:
        unread = super().__getattribute__("_unread")
        if name == "__dict__":  # a copy of them all may be read anywhere
            unread.clear()
        unread.pop(name, None)
        return super().__getattribute__(name)

    def note(self, reason: str, names: Sequence[str]) -> None:
        names = [name for name in names if name in self.typed and name not in self._noted]
        self._noted.update(names)
        if flags := [self.typed[name] for name in names]:
            listed = f"{flags[0]} has" if len(flags) == 1 else f"{', '.join(flags[:-1])} and {flags[-1]} have"
            warnings.warn(f"{listed} no effect {reason}", NoEffect, stacklevel=2)

    def note_unread(self) -> None:
        self.note("with the other flags given", list(self._unread))


def typed(args: argparse.Namespace, *names: str) -> bool:
    """Whether the user gave any of the flags with these destinations, even at its default value."""
    return any(name in getattr(args, "typed", ()) for name in names)


def no_effect(args: argparse.Namespace, reason: str, *names: str) -> None:
    """Note those of these flags that were given. ``reason`` follows "has no effect", as in "without --x"."""
    if isinstance(args, Flags):
        args.note(reason, names)


def put_first(parser: argparse.ArgumentParser, flags: Sequence[str]) -> None:
    """Move these flags to a group of their own, at the top of the help."""
    if not flags:
        return
    actions = [parser._option_string_actions[flag] for flag in flags]
    for group in parser._action_groups:
        group._group_actions[:] = [action for action in group._group_actions if action not in actions]
    first = parser.add_argument_group("what most people need")
    first._group_actions.extend(actions)
    parser._action_groups.insert(1, parser._action_groups.pop())
