# SPDX-License-Identifier: GPL-3.0-or-later
"""Parses the command line and runs a subcommand.

A subcommand is a module with add_parser(subparsers) and run(args) -> int. It imports what is slow
to load inside run(), so that the others do not wait for it.
"""

from __future__ import annotations

import argparse
import importlib
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from .. import __version__
from ..atomic import STANDARD_OUTPUT, naming
from . import given, interrupts

SUBCOMMANDS = [
    "link",
    "rate",
    "tx",
    "rx",
    "station",
    "record",
    "sound",
    "sweep",
    "figures",
    "bench",
    "doctor",
]

_BAD_INPUT = 2
_INTERRUPTED = 130


def _complain(program: str, message: str) -> None:
    """Prints one line, whatever characters the user's text has put into the message."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in message)
    with suppress(OSError):  # the terminal may be gone
        print(f"{program}: error: {line}", file=sys.stderr)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        given.track(self)
        # On its own, argparse takes -5,0 and -50e3 for unknown flags.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        _complain(self.prog, message)
        sys.exit(_BAD_INPUT)


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: use a smaller frame"
    if isinstance(error, OSError) and error.filename is not None:
        return f"{error.filename}: {error.strerror}"
    return str(error)


def _flush_results() -> None:
    """Python would report this failure only as it exits, and in its own words."""
    try:
        with naming(STANDARD_OUTPUT):
            print(end="", flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        raise


def main(argv: Sequence[str] | None = None) -> int:
    """Returns 0 if all was delivered, 1 if frames were lost, and 2 for bad input."""
    parser = _Parser(prog="otfsftn", description="Precoded faster-than-Nyquist OTFS.")
    parser.add_argument("--version", action="version", version=f"otfsftn {__version__}")
    subparsers = parser.add_subparsers(dest="subcommand", metavar="COMMAND", required=True)
    modules = {name: importlib.import_module(f".{name}", __package__) for name in SUBCOMMANDS}
    for module in modules.values():
        module.add_parser(subparsers)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with interrupts.handled():
            try:
                return int(modules[args.subcommand].run(args))
            finally:
                _flush_results()
    except (ValueError, OSError, MemoryError) as error:
        _complain(f"otfsftn {args.subcommand}", _describe(error))
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
