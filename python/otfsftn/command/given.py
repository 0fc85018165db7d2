# SPDX-License-Identifier: GPL-3.0-or-later
"""Which flags the user gave, so that each one that has no effect gets a warning."""

from __future__ import annotations

import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

#: Names in args, parted by spaces; whether they have no effect in this run; and why not.
Rule = tuple[str, object, str]


class _Store(Action):
    def __call__(self, _: Any, args: Namespace, value: Any, flag: str | None = None) -> None:
        value = True if self.nargs == 0 else value
        if flag:
            given = vars(args).setdefault("given", {})
            # To override a flag is usual, but a second list looks as if it were added.
            is_list = isinstance(value, list) or str(self.metavar).endswith("...")
            if is_list and self.dest in given and value != getattr(args, self.dest):
                vars(args).setdefault("repeated", {})[self.dest] = flag
            given[self.dest] = flag
        setattr(args, self.dest, value)


class _StoreTrue(_Store):
    def __init__(self, **settings: Any) -> None:
        super().__init__(nargs=0, **{"default": False, **settings})


def track(parser: ArgumentParser) -> None:
    """Makes the parser note each flag that is given, even with its default value."""
    for name, action in ((None, _Store), ("store", _Store), ("store_true", _StoreTrue)):
        parser.register("action", name, action)  # type: ignore[arg-type]


def warn_of_unused(args: Namespace, rules: Iterable[Rule] = ()) -> None:
    """One line for each rule that applies to a given flag, and for each list given twice.

    Call it once the flags are checked, and before the work begins.
    """
    left = dict(getattr(args, "given", {}))
    for names, applies, reason in rules:
        if applies and (flags := [left.pop(name) for name in names.split() if name in left]):
            listed = " and ".join(filter(None, (", ".join(flags[:-1]), flags[-1])))
            print(f"{listed} {'are' if flags[1:] else 'is'} not used: {reason}", file=sys.stderr)
    for name, flag in getattr(args, "repeated", {}).items():
        if name in left:
            print(f"{flag} is given more than once, and only the last is used", file=sys.stderr)
