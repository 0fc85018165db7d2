# SPDX-License-Identifier: GPL-3.0-or-later
"""A sweep on disk: NAME.csv has the curves, NAME.draws.csv the counts that a rerun resumes from."""

from __future__ import annotations

import csv
import fcntl
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ..atomic import replacing
from .curve import Curve
from .tally import METRICS, Tally

FORMAT_LINE = "# otfsftn sweep, format 1"
_COUNTS = ("draws", "frames", "frame_errors", "bits", "bit_errors")
_JOURNAL_COLUMNS = ("draw", "system", "snr_db", *Tally._fields)

Point = tuple[str, float]  # a system's label and an SNR


def table_text(
    parameters: Mapping[str, Any],
    columns: Sequence[str],
    rows: Iterable[Sequence[object]] = (),
    format_line: str = FORMAT_LINE,
) -> str:
    """A CSV table under two comment lines: the format's version, and the parameters as JSON."""
    return f"{format_line}\n# {json.dumps(parameters)}\n{_rows_text([columns, *rows])}"


def write_text(path: Path, text: str) -> None:
    """Write a file so that a kill leaves either the old one or the new one."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_curves(path: Path, parameters: Mapping[str, Any], curves: Mapping[str, Curve]) -> None:
    """One row per system and SNR: the counts, then each metric with its limits."""
    limits = [metric + end for metric in METRICS for end in ("", "_low", "_high")]
    rows = []
    for label, curve in curves.items():
        columns = [[f"{x:.12g}" for x in c] for c in (curve.snr_db, *map(curve.total, _COUNTS))]
        columns += [[f"{x:.6g}" for x in c] for metric in METRICS for c in curve.estimate(metric)]
        rows += [[label, *row] for row in zip(*columns, strict=True)]
    write_text(path, table_text(parameters, ["system", "snr_db", *_COUNTS, *limits], rows))


class Journal:
    """The file to which each finished draw is appended."""

    def __init__(self, file: BinaryIO, header_lines: int) -> None:
        self._file = file
        file.seek(0)
        for _ in range(header_lines):
            file.readline()
        self._line = header_lines

    def read(self, draw: int, points: Sequence[Point]) -> list[Tally] | None:
        """The next draw's tallies, or None at the end. A draw that was cut off is dropped."""
        start = self._file.tell()
        lines = [self._file.readline() for _ in points]
        if not lines[-1].endswith(b"\n"):
            self._file.seek(start)
            self._file.truncate()
            return None
        return [self._parse(line, draw, point) for line, point in zip(lines, points, strict=True)]

    def append(self, draw: int, points: Sequence[Point], tallies: Sequence[Tally]) -> None:
        rows = [(draw, *point, *tally) for point, tally in zip(points, tallies, strict=True)]
        self._file.write(_rows_text(rows).encode())
        self._file.flush()
        os.fsync(self._file.fileno())

    def _parse(self, line: bytes, draw: int, point: Point) -> Tally:
        self._line += 1
        try:
            number, label, snr_db, *counts = next(csv.reader([line.decode()]))
            expected = (int(number), label, float(snr_db)) == (draw, *point)
            if expected and len(counts) == len(Tally._fields):
                return Tally(*map(float, counts))
        except (ValueError, csv.Error):
            pass
        raise ValueError(
            f"{self._file.name} is damaged at line {self._line}; delete from that line on to resume"
        )


@contextmanager
def open_journal(output: Path, parameters: Mapping[str, Any]) -> Iterator[Journal]:
    """The journal beside `output`. Neither file is touched if it holds anything else."""
    if output.suffix.lower() != ".csv":
        raise ValueError(f"the output's name must end in .csv: {output}")
    path = output.with_suffix(".draws.csv")
    for existing in (output, path):
        _require_same_sweep(existing, parameters)
    header = table_text(parameters, _JOURNAL_COLUMNS)
    if not path.exists() or not path.stat().st_size:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_text(path, header)
    with path.open("r+b") as file:
        try:
            # Unlike flock, this lock is not inherited by the workers.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another sweep is writing {path}") from None
        try:
            yield Journal(file, header.count("\n"))
        finally:
            # Parameters that fail on the first draw must not stand in the way of better ones.
            if path.stat().st_size == len(header.encode()):
                path.unlink()


def _require_same_sweep(path: Path, parameters: Mapping[str, Any]) -> None:
    if not path.exists() or not path.stat().st_size:
        return
    advice = "choose another output, or delete it"
    with path.open(encoding="utf-8", errors="replace") as file:
        if file.readline(200).strip() != FORMAT_LINE:
            raise ValueError(f"{path} exists and does not begin with {FORMAT_LINE!r}; {advice}")
        try:
            stored = dict(_flatten(json.loads(file.readline().removeprefix("#"))))
        except json.JSONDecodeError:
            raise ValueError(f"the parameters in {path} are damaged; {advice}") from None
    wanted = dict(_flatten(json.loads(json.dumps(parameters))))
    for name in {**wanted, **stored}:
        old, new = stored.get(name, "absent"), wanted.get(name, "absent")
        if old != new:
            raise ValueError(f"{path} holds another sweep ({name} is {old}, not {new}); {advice}")


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(item, f"{name}.{key}" if name else key)
    else:
        yield name, value


def _rows_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
