# SPDX-License-Identifier: GPL-3.0-or-later
"""NAME.draws.csv: the counts of every draw, from which a sweep resumes or grows.

In format 1 the rows follow the parameters in the header: draw by draw, each with the points that
were still running. In format 2 only the draws of each point are in order, and the header is that of
the latest run. So a file of format 1 needs only a new header, which it gets when its sweep grows.
"""

from __future__ import annotations

import csv
import fcntl
import json
import math
import os
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..atomic import naming, replacing
from .results import FORMAT_LINE, inert_cell, rows_text, table_text, write_text
from .tally import Tally

JOURNAL_LINE = "# otfsftn sweep draws, format 2"
_COLUMNS = ("draw", "system", "snr_db", *Tally._fields)
_HEADER_LINES = 3
_SUFFIX = ".draws.csv"
# These choose which draws are counted, and change no draw's counts.
_STOPPING = ("errors", "min_draws", "max_draws")
# Releases whose counts this one continues.
_EARLIER_VERSIONS = ("0.1.0", "0.2.0")
_ADVICE = "choose another output, or delete it"

Point = tuple[str, float]  # a system's label and an SNR
Parameters = Mapping[str, Any]


class Journal:
    """The draws that are stored, by point, and the file to which new ones are appended."""

    def __init__(self, path: Path, parameters: Parameters, files: ExitStack) -> None:
        self._path, self._files = path, files
        self._file = self._open()
        self.stored: dict[Point, list[Tally]] = defaultdict(list)
        header = [self._file.readline() for _ in range(_HEADER_LINES)]
        self._start = end = sum(map(len, header))
        before = json.loads(header[1][1:])
        # Version 0.1.0 wrote text as it is, and such a file is mended when it grows.
        self._is_raw = any(
            inert_cell(name) != name and json.dumps(name).encode() in header[1]
            for name in before["systems"]
        )
        labels = {name if self._is_raw else inert_cell(name): name for name in before["systems"]}
        for number, line in enumerate(self._file, _HEADER_LINES + 1):
            if line.endswith(b"\n"):
                self._parse(line, number, labels)
                end += len(line)
        self._file.truncate(self._file.seek(end))  # a row that was cut off
        same = {**before, "version": None} == {**parameters, "version": None} and not self._is_raw
        whole = header[-1].endswith(b"\n")
        self._new_header = None if same and whole else _header(parameters)

    def append(self, draw: int, tallies: Mapping[Point, Tally]) -> None:
        if self._new_header:
            self._replace_header(self._new_header)
            self._new_header = None
        rows = [(draw, *point, *tally) for point, tally in tallies.items()]
        with naming(self._path):
            self._file.write(rows_text(rows).encode())
            self._file.flush()
            os.fsync(self._file.fileno())

    @property
    def is_empty(self) -> bool:
        return self._file.tell() == self._start

    def _open(self) -> BinaryIO:
        file = self._path.open("r+b")
        self._files.callback(naming(self._path)(file.close))  # it tries a failed write again
        try:
            # Unlike flock, this lock is not inherited by the workers.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another sweep is writing {self._path}") from None
        return file

    def _replace_header(self, header: str) -> None:
        """The old file stays locked, against a sweep that has opened it and not yet asked."""
        self._file.seek(self._start)
        with replacing(self._path) as temporary, temporary.open("wb") as copy:
            self._start = copy.write(header.encode())
            copy.writelines(map(_mended, self._file) if self._is_raw else self._file)
            copy.flush()
            os.fsync(copy.fileno())
        self._file = self._open()
        self._file.seek(0, os.SEEK_END)

    def _parse(self, line: bytes, number: int, labels: Mapping[str, str]) -> None:
        try:
            draw, label, snr_db, *counts = next(csv.reader([line.decode()]))
            tallies = self.stored[labels[label], float(snr_db)]
            if int(draw) == len(tallies) and len(counts) == len(Tally._fields):
                tallies.append(Tally(*map(float, counts)))
                return
        except (ValueError, KeyError, csv.Error):
            pass
        raise ValueError(
            f"{self._path} is damaged at line {number}; delete from that line on to resume"
        )


def _mended(row: bytes) -> bytes:
    return rows_text(csv.reader([row.decode()])).encode()


def stored_with(output: Path) -> tuple[Parameters | None, Parameters | None]:
    """The parameters of the finished table and of the journal beside it, where they exist."""
    if output.suffix.lower() != ".csv":
        raise ValueError(f"the output's name must end in .csv: {output}")
    return (
        _stored_parameters(output, [FORMAT_LINE]),
        _stored_parameters(output.with_suffix(_SUFFIX), [JOURNAL_LINE, FORMAT_LINE]),
    )


@contextmanager
def open_journal(output: Path, parameters: Parameters) -> Iterator[Journal]:
    """The journal beside `output`. Neither file is touched if it holds anything else."""
    finished, begun = stored_with(output)
    parameters = json.loads(json.dumps(parameters))
    if finished:
        _require_same_draws(output, finished, parameters)
        _require_no_less(output, finished, parameters)
    path = output.with_suffix(_SUFFIX)
    if begun:
        _require_same_draws(path, begun, parameters)
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, _header(parameters))
    with ExitStack() as files:
        journal = Journal(path, parameters, files)
        try:
            yield journal
        finally:
            # Parameters that fail on the first draw must not stand in the way of better ones.
            if journal.is_empty:
                path.unlink()


def _header(parameters: Parameters) -> str:
    return table_text(parameters, _COLUMNS, format_line=JOURNAL_LINE)


def _stored_parameters(path: Path, format_lines: list[str]) -> Parameters | None:
    if not path.exists() or not path.stat().st_size:
        return None
    with path.open(encoding="utf-8", errors="replace") as file:
        if file.readline(200).strip() not in format_lines:
            raise ValueError(
                f"{path} exists and does not begin with {format_lines[0]!r}; {_ADVICE}"
            )
        line = file.readline()
    try:
        stored = json.loads(line[1:])
        kinds = {"systems": dict, "snr_db": list, "min_draws": int, "max_draws": int}
        kinds_fit = all(isinstance(stored[name], kind) for name, kind in kinds.items())
        if line.startswith("#") and kinds_fit and isinstance(stored["errors"], int | None):
            return dict(stored)
    except (ValueError, TypeError, KeyError):
        pass
    raise ValueError(f"the parameters in {path} are damaged; {_ADVICE}")


def _require_same_draws(path: Path, stored: Parameters, wanted: Parameters) -> None:
    """Raise ValueError unless the stored draws are those that this sweep would compute."""
    if missing := [label for label in stored["systems"] if label not in wanted["systems"]]:
        raise ValueError(
            f"{path} holds another sweep (it has {missing[0]!r}, not "
            f"{', '.join(map(repr, wanted['systems']))}); {_ADVICE}"
        )
    free = ["order", "snr_db", *_STOPPING]
    if stored.get("version") in _EARLIER_VERSIONS:
        free.append("version")
    known = {**wanted, "systems": {label: wanted["systems"][label] for label in stored["systems"]}}
    before, now = dict(_flatten(stored)), dict(_flatten(known))
    for name in {**now, **before}:
        old, new = before.get(name, "absent"), now.get(name, "absent")
        if old != new and name not in free:
            raise ValueError(f"{path} holds another sweep ({name} is {old}, not {new}); {_ADVICE}")


def _require_no_less(path: Path, stored: Parameters, wanted: Parameters) -> None:
    """Raise ValueError if the finished table would lose points or draws."""
    advice = "a finished sweep only grows, so ask for as much again, or choose another output"
    if lost := [str(snr) for snr in stored["snr_db"] if snr not in wanted["snr_db"]]:
        raise ValueError(f"{path} also has snr_db of {','.join(lost)}; {advice}")
    for name in _STOPPING:
        if (wanted[name] or math.inf) < (stored[name] or math.inf):
            raise ValueError(f"in {path} {name} is {stored[name]}, not {wanted[name]}; {advice}")


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else key)
    else:
        yield name, value
