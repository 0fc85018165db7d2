# SPDX-License-Identifier: GPL-3.0-or-later
"""A sounding's CSV and MAT-files. The same figures always give the same bytes."""

from __future__ import annotations

import io
import json
import math
import struct
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..maths.paths_file import TRACE_VERSION
from ..maths.spool import Spool
from ..simulation.results import table_text
from .statistics import Statistics, decibels

TRACE_LINE = f"# otfsftn trace, format {TRACE_VERSION}"
# Plain decimals of at most 11 characters, which a spreadsheet shows and saves without rounding.
_DECIMALS = {
    "time_s": 6,
    "gain_re": 8,
    "gain_im": 8,
    "delay_s": 9,
    "doppler_hz": 2,
    "drift_hz_s": 1,
    "track": 0,
}
TRACE_ROW = np.dtype([(name, "f8") for name in _DECIMALS])
_ROW_FORM = ",".join(f"%.{decimals}f" for decimals in _DECIMALS.values()) + "\n"
_FLOOR_DB = -60.0  # where no path lies
_MAT_TEXT_BYTES = 116

Columns = Mapping[str, NDArray[np.float64]]


def trace_rows(rows: NDArray) -> NDArray:
    """A snapshot's rows as the file has them."""
    made, gains = np.zeros(len(rows), TRACE_ROW), rows["gain"]
    others = (rows[name] for name in ("delay", "doppler", "drift", "track"))
    columns = rows["time"], gains.real, gains.imag, *others
    for (name, decimals), column in zip(_DECIMALS.items(), columns, strict=True):
        made[name] = np.round(column, decimals) + 0.0
    return made


def write_trace(path: Path, parameters: Mapping[str, Any], trace: Spool) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(table_text(parameters, list(_DECIMALS), format_line=TRACE_LINE))
        for block in trace.blocks():
            file.write("".join(_ROW_FORM % row for row in block.tolist()))


def _power_db(shares: NDArray) -> NDArray[np.float64]:
    return np.maximum(decibels(shares), _FLOOR_DB)


def tables_of(made: Statistics) -> dict[str, Columns]:
    """By the word in their files' names. The map lists only the cells that hold a path."""
    whole = made.delay_doppler
    delays, dopplers = np.nonzero(whole)
    cells = {"delay_s": made.delays[delays], "doppler_hz": made.dopplers[dopplers]}
    return {
        "statistics": made.intervals,
        "delay": {"delay_s": made.delays, "power_db": _power_db(whole.sum(1))},
        "doppler": {"doppler_hz": made.dopplers, "power_db": _power_db(whole.sum(0))},
        "map": cells | {"power_db": _power_db(whole[delays, dopplers])},
        "prediction": {"ahead_s": made.ages, "error_db": decibels(made.prediction_errors)},
    }


def write_table(path: Path, name: str, parameters: Mapping[str, Any], columns: Columns) -> None:
    cells = ([f"{x + 0.0:.7g}" * math.isfinite(x) for x in column] for column in columns.values())
    line = f"# otfsftn sounding {name}, format {TRACE_VERSION}"
    text = table_text(parameters, list(columns), zip(*cells, strict=True), line)
    path.write_text(text, encoding="utf-8", newline="")


def _write_column(file: BinaryIO, name: str, rows: int, blocks: Iterable[NDArray]) -> None:
    """One variable of a MAT-file of version 5. SciPy's writer needs all of it in memory."""
    matrix, uint32, int32, int8, double, double_class = 14, 6, 5, 1, 9, 6
    label = name.encode() + bytes(-len(name) % 8)
    head = struct.pack("=8I", uint32, 8, double_class, 0, int32, 8, rows, 1)
    head += struct.pack("=2I", int8, len(name)) + label + struct.pack("=2I", double, 8 * rows)
    file.write(struct.pack("=2I", matrix, len(head) + 8 * rows) + head)
    for block in blocks:
        file.write(block.tobytes())


def write_mat(path: Path, parameters: Mapping[str, Any], made: Statistics, trace: Spool) -> None:
    from scipy.io import savemat

    power = _power_db(made.delay_doppler)
    grid = {"delay_s": made.delays, "doppler_hz": made.dopplers, "power_db": power}
    variables = {"file_format": TRACE_LINE.removeprefix("# "), "parameters": json.dumps(parameters)}
    small = io.BytesIO()
    savemat(small, variables | tables_of(made) | {"map": grid}, oned_as="column")

    def column(name: str) -> Iterator[NDArray]:
        return (block[name] for block in trace.blocks())

    with path.open("wb") as file:
        # In place of SciPy's text, which has the date.
        file.write(b"MATLAB 5.0 MAT-file, gr-otfsftn".ljust(_MAT_TEXT_BYTES))
        file.write(small.getvalue()[_MAT_TEXT_BYTES:])
        for name in _DECIMALS:
            _write_column(file, name, trace.rows, column(name))
