# SPDX-License-Identifier: GPL-3.0-or-later
"""The log with a row for each frame."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._kernels import frame_fate, frame_record
from ..atomic import naming
from ..maths import MODULATIONS, FrameConfig
from ..maths.table import Numbers, Table
from ..modem.air_basis import FINE_CODE_RATES
from ..simulation.results import table_text

_VERSION = 1
_NUMBERS = (
    *("time_s", "sender", "sequence", "level_dbfs", "snr_db", "evm_db", "carrier_offset_hz"),
    *("code_rate", "passes", "plan"),
)
_TEXTS = ("modulation", "outcome")
_MODULATION_OF = {bits: name for name, bits in MODULATIONS.items()}
# A spreadsheet would take 3/4 for a date.
_RATES = [f"{float(rate):.4f}" for rate in FINE_CODE_RATES]
_NO_FRAMES = (frame_fate.no_frames, frame_fate.for_others)
_MOST_HELD = 4096
_MAX_BYTES = 1 << 30


def _whole(value: int) -> str:
    return str(value) if value >= 0 else ""


def _decibels(power: float) -> str:
    return f"{10 * math.log10(power):.2f}" if 0 < power < math.inf else ""


class FrameLog:
    """Writes under the log's own name as the frames come, so that a program that is killed leaves
    its rows."""

    def __init__(self, path: str, frame: FrameConfig, parameters: Mapping[str, Any]) -> None:
        if path == "-":
            raise ValueError("the log needs a file of its own, not standard output")
        self._path, self._frame = path, frame
        self._held: list[frame_record] = []
        line = f"# otfsftn frame log, format {_VERSION}"
        self._file = open(path, "w", encoding="utf-8", newline="")  # noqa: SIM115 (close() does)
        self._write(table_text(parameters, _NUMBERS + _TEXTS, format_line=line))

    def add(self, records: Iterable[frame_record]) -> None:
        """A burst without a header waits for the next with one, which tells of the frames that were
        missed around it."""
        rows = []
        for record in records:
            if (fate := record.fate) not in _NO_FRAMES:
                self._held.append(record)
                if (record.sender >= 0 and fate != frame_fate.missed) or len(
                    self._held
                ) >= _MOST_HELD:
                    rows += self._take_held()
        self._write("".join(rows))

    def close(self) -> None:
        with naming(self._path), self._file:
            self._write("".join(self._take_held()))

    def _take_held(self) -> list[str]:
        held, self._held = self._held, []
        return [self._row(record) for record in sorted(held, key=lambda record: record.time)]

    def _write(self, text: str) -> None:
        with naming(self._path):
            self._file.write(text)
            self._file.flush()

    def _row(self, record: frame_record) -> str:
        offset, rate = record.carrier_offset * self._frame.symbol_rate, record.rate_index
        cells = (
            f"{record.time / self._frame.sample_rate:.6f}",
            *map(_whole, (record.sender, record.sequence)),
            *map(_decibels, (record.power, record.snr, record.evm)),
            f"{offset:.1f}" if math.isfinite(offset) else "",
            _RATES[rate] if rate >= 0 else "",
            *map(_whole, (record.passes, record.plan_id)),
            _MODULATION_OF.get(record.bits_per_symbol, ""),
            record.fate.name,
        )
        return ",".join(cells) + "\n"


def _score(names: list[str]) -> int:
    return len({"time_s", "outcome"} & set(names))


def read_log(file: str | os.PathLike[str]) -> dict[str, NDArray]:
    """The columns of a log of `rx` or `station`, by name, however a spreadsheet has saved it.

    An empty cell gives NaN, or an empty text. Columns that the log did not have are left out.

    Raises:
        ValueError: The file is not such a log. The message names the line.
    """
    with naming(file), open(file, "rb") as stream:
        try:
            table = Table(stream, "outcome", _score, 2, (_MAX_BYTES, ""))
            table.require_version("frame\\W+log", _VERSION)
            if _score(table.header) < 2:
                raise ValueError("no line names the columns time_s and outcome")
            return _columns(table)
        except ValueError as error:
            raise ValueError(f"log {os.fspath(file)!r}: {error}") from None


def _columns(table: Table) -> dict[str, NDArray]:
    numbers, names = Numbers(table.delimiter), [n for n in _NUMBERS + _TEXTS if n in table.header]
    parts = {name: [np.zeros(0, str if name in _TEXTS else float)] for name in names}
    for batch in table.batches():
        for name in names:
            texts = batch.columns[table.header.index(name)]
            if name in _TEXTS:
                parts[name].append(np.array([text.lower() for text in texts]))
            else:
                values = numbers.read(name, [text or "0" for text in texts], batch.lines)
                parts[name].append(np.where(list(map(bool, texts)), values, np.nan))
    numbers.finish()
    return {name: np.concatenate(part) for name, part in parts.items()}
