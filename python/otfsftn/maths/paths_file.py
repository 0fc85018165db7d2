# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths files: which columns give a path, and what their cells mean."""

from __future__ import annotations

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..atomic import naming
from .frame import FrameConfig
from .paths import MAX_DRIFT, Paths
from .paths_notes import FirstChannel, filled_down, power_note
from .table import HEAD_BYTES, NUMBER, Batch, Cell, Numbers, Table

TRACE_VERSION = 1
MAX_TRACE_BYTES = 256 << 20
#: One path at one time, in seconds and hertz. Rows of one track are one path, and -1 is no track.
ROW = np.dtype(
    [("time", "f8"), ("gain", "c16")]
    + [(name, "f8") for name in ("delay", "doppler", "drift", "track")]
)

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_TIMES = tuple(f"{name}_{unit}" for name in ("time", "t", "timestamp") for unit in _SECONDS)
_PARTS = ("gain_re", "gain_im")
_SIZES = ("gain", "power_db", "gain_db")
_PHASES = ("phase_deg", "phase_rad")
_DELAYS = ("delay_taps", "delay_s", "delay_us", "delay_ns")
_DOPPLERS = ("doppler_taps", "doppler_hz")
_DRIFTS = ("drift_hz_s", "drift_hz_per_s", "doppler_drift_hz_s", "doppler_drift_hz_per_s")
_EXPECTED = (
    "gain_re and gain_im, or gain, or power_db; delay_taps, delay_s or delay_ns; "
    "doppler_taps or doppler_hz"
)
# The imaginary part that ends 1+2j, 1 - 2.5e-3i, 1 + 2*I, 1+j2 or -j.
_IMAGINARY = re.compile(
    r"(?:^|(?<![e+-])(?=[+-]))(?P<sign>[+-]?) ?(?![+-])"
    rf"(?:(?P<before>{NUMBER.pattern}) ?\*? ?[ij]"
    rf"|[ij] ?\*? ?(?![+-])(?P<after>{NUMBER.pattern})?)$",
    re.IGNORECASE,
)


def _completeness(names: list[str]) -> int:
    """How many of a path's four numbers these columns give."""
    gain = 2 if set(names) & set(_SIZES) else len(set(names) & set(_PARTS))
    return gain + sum(bool(set(names) & set(group)) for group in (_DELAYS, _DOPPLERS))


def _choose_columns(header: list[str]) -> list[str]:
    """The columns that are read: the gain's one or two, the delay's, the Doppler's, any drift's."""
    gain: list[tuple[str, ...]] = [(name,) for name in _PARTS]
    if set(header) & set(_SIZES) and not set(header) & set(_PARTS):
        # A phase in an unknown unit must not pass for a column of notes.
        phased = any(re.match("phase|angle|arg(_|$)|(gain_)?imag", name) for name in header)
        gain = [_SIZES, _PHASES] if phased else [_SIZES]
    drift = [_DRIFTS] if set(header) & set(_DRIFTS) else []
    chosen = []
    for names in (*gain, _DELAYS, _DOPPLERS, *drift):
        found = [name for name in header if name in names]
        if not found:
            raise ValueError(f"the header has no {' or '.join(names)}; the columns are {_EXPECTED}")
        if len(found) > 1:
            raise ValueError(f"the header has both {found[0]} and {found[1]}: keep one")
        chosen += found
    return chosen


def _complex_parts(cell: str) -> tuple[str, str]:
    # Python brackets a complex number. A real one in brackets may be an accountant's negative.
    text = re.sub(r"^\((.*[ijIJ].*)\)$", r"\1", cell).replace("+-", "-").strip()
    if not (found := _IMAGINARY.search(text)):
        return text, "0"
    imaginary = found["sign"] + (found["before"] or found["after"] or "1")
    return text[: found.start()].strip() or "0", imaginary


def _gains(columns: dict[str, NDArray[np.float64]]) -> NDArray[np.complex128]:
    if "gain_re" in columns:
        return columns["gain_re"] + 1j * columns["gain_im"]
    if "gain" in columns:
        imaginary = columns["gain's imaginary part"]
        if imaginary.any() and columns.keys() & _PHASES:
            raise ValueError("it has both complex gains and a phase column: keep one")
        sizes = columns["gain"] + 1j * imaginary
    else:
        sizes = 10 ** (columns["power_db" if "power_db" in columns else "gain_db"] / 20)
    return sizes * np.exp(1j * columns.get("phase_rad", np.radians(columns.get("phase_deg", 0))))


def paths_of(rows: NDArray) -> Paths:
    return Paths(rows["gain"], rows["delay"], rows["doppler"], rows["drift"])


class PathRows:
    """The rows of a file's first link. If in_time, and the file has a time with a unit, they are
    those of all its snapshots, and otherwise those of the first."""

    def __init__(self, stream: BinaryIO, frame: FrameConfig | None, in_time: bool) -> None:
        limit = MAX_TRACE_BYTES, " for a trace: cut it into shorter ones"
        self._table = table = Table(stream, "gain|power|delay|doppler", _completeness, 4, limit)
        if not (times := [name for name in table.header if name in _TIMES]):
            table.limit(HEAD_BYTES, ": only a trace, with a column time_s, may be larger")
        if not table.header:
            raise ValueError(f"no line names the columns, which are {_EXPECTED}")
        table.require_version("trace", TRACE_VERSION)
        self._names, self._frame = _choose_columns(table.header), frame
        if not frame and (taps := [name for name in self._names if name.endswith("_taps")]):
            raise ValueError(f"{taps[0]} needs a frame: give seconds and hertz")
        if in_time and times[1:]:
            raise ValueError(f"the header has both {times[0]} and {times[1]}: keep one")
        self._time, self._last_time = times[0] if in_time and times else None, ""
        self.has_times = bool(self._time)
        self._has_tracks = bool(self._time) and "track" in table.header
        read = [*self._names, self._time, *["track"] * self._has_tracks]
        self._first = FirstChannel(table.header, read, bool(self._time))
        self._numbers = Numbers(table.delimiter)

    def notes(self) -> list[str]:
        """Once all is read: a line on each part of the table that was left out."""
        return self._first.notes()

    def __iter__(self) -> Iterator[NDArray]:
        is_empty = True
        for batch in self._table.batches():
            is_empty, kept = False, self._first.rows(batch)
            yield self._rows(batch)[kept]
        if is_empty:
            raise ValueError("it has a header but no paths")
        self._numbers.finish()

    def _column(self, batch: Batch, name: str) -> Sequence[str]:
        return batch.columns[self._table.header.index(name)]

    def _values(self, batch: Batch) -> dict[str, NDArray[np.float64]]:
        texts = {name: self._column(batch, name) for name in self._names}
        if "gain" in texts:
            parts = zip(*map(_complex_parts, texts["gain"]), strict=True)
            texts["gain"], texts["gain's imaginary part"] = parts
        if self._time:
            texts[self._time] = filled_down(self._column(batch, self._time), self._last_time)
            self._last_time = texts[self._time][-1]
        if self._has_tracks:
            texts["track"] = [text or "-1" for text in self._column(batch, "track")]
        values = {name: self._numbers.read(name, texts[name], batch.lines) for name in texts}
        for name, column in values.items():
            if name in _DELAYS:
                is_wrong, rule = column < 0, "a delay cannot be negative"
            elif name in _DRIFTS:
                is_wrong = abs(column) > MAX_DRIFT
                rule = f"a drift must be within ±{MAX_DRIFT:,.0f} Hz/s"
            else:
                continue
            if is_wrong.any():
                row = int(is_wrong.argmax())
                raise ValueError(f"{Cell(batch.lines[row], name, texts[name][row])}, but {rule}")
        return values

    def _rows(self, batch: Batch) -> NDArray:
        values, frame = self._values(batch), self._frame
        rows = np.zeros(len(batch.lines), ROW)
        rows["track"] = values.get("track", -1)
        with np.errstate(over="ignore", invalid="ignore"):
            rows["gain"] = _gains(values)
            for name, column in values.items():
                if frame and name == "delay_taps":
                    rows["delay"] = column / frame.symbol_rate
                elif frame and name == "doppler_taps":
                    rows["doppler"] = column * frame.spacing / frame.N
                elif name in _DELAYS or name in _TIMES:
                    seconds = column * _SECONDS[name.rpartition("_")[2]]
                    rows["delay" if name in _DELAYS else "time"] = seconds
                elif name in _DOPPLERS or name in _DRIFTS:
                    rows["doppler" if name in _DOPPLERS else "drift"] = column
        paths_of(rows)  # it refuses what has overflowed
        return rows


def about(file: str | os.PathLike[str], text: object) -> str:
    return f"paths file {os.fspath(file)!r}: {text}"


@contextmanager
def path_rows(
    file: str | os.PathLike[str], frame: FrameConfig | None, in_time: bool
) -> Iterator[PathRows]:
    """Within this, any ValueError is about the file."""
    with naming(file), open(file, "rb") as stream:
        try:
            yield PathRows(stream, frame, in_time)
        except ValueError as error:
            raise ValueError(about(file, error)) from None


def read_paths(file: str | os.PathLike[str], frame: FrameConfig) -> Paths:
    """The paths in a table of text, one a row. Gains are used as they are.

    Of several snapshots or links, the first is read, where `Trace` would read all snapshots. That,
    a column that is not read, and gains that hold a path loss, each get a warning in the log
    `gnuradio.otfsftn`.

    Args:
        file: The table. The gain h is in gain_re and gain_im; or in gain, as a complex number; or
            in power_db, as 20 log10 abs(h), with an optional phase_deg or phase_rad. The delay is
            in delay_taps, delay_s, delay_us or delay_ns, and the Doppler in doppler_taps or
            doppler_hz. An optional drift_hz_s is what the Doppler gains in a second.
        frame: Gives the size of a tap, eq. (6): τ = l/(M Δf) and ν = (k + κ) Δf/N.

    Raises:
        ValueError: The file is not such a table, or is ambiguous. The message names the line.
    """
    paths, notes = read_paths_and_notes(file, frame)
    for note in filter(None, (*notes, power_note(os.fspath(file), paths))):
        warn_once(note)
    return paths


@lru_cache(maxsize=64)
def warn_once(note: str) -> None:
    """A ChannelSpec reads its file for every draw."""
    logging.getLogger("gnuradio.otfsftn").warning("%s", note)


def read_paths_and_notes(
    file: str | os.PathLike[str], frame: FrameConfig
) -> tuple[Paths, list[str]]:
    """The first channel's paths, and a line on each part of the table that they leave out."""
    with path_rows(file, frame, in_time=False) as rows:
        return paths_of(np.concatenate(list(rows))), [about(file, note) for note in rows.notes()]
