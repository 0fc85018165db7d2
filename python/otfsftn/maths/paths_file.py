# SPDX-License-Identifier: GPL-3.0-or-later
"""Paths files, as people and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import logging
import math
import os
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..atomic import naming
from .frame import FrameConfig
from .paths import MAX_DRIFT, Paths
from .paths_notes import first_channel, power_note

_MAX_BYTES = 1 << 20
_PARTS = ("gain_re", "gain_im")
_SIZES = ("gain", "power_db", "gain_db")
_PHASES = ("phase_deg", "phase_rad")
_DELAYS = ("delay_taps", "delay_s")
_DOPPLERS = ("doppler_taps", "doppler_hz")
_DRIFTS = ("drift_hz_s", "drift_hz_per_s", "doppler_drift_hz_s", "doppler_drift_hz_per_s")
_EXPECTED = (
    "gain_re and gain_im, or gain, or power_db; delay_taps or delay_s; doppler_taps or doppler_hz"
)
_DELIMITERS = ",;\t| "
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# Minus signs from word processors; invisible characters; the end-of-file mark of DOS.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2010", "---", "\ufeff\u200b\u200e\u200f\x1a")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_COMMENT = re.compile(r"\s*(#|```)")
# A first cell such as #DIV/0! or #### is a broken value, and must not pass for a comment.
_ERROR_CELL = re.compile(r"\s*#[^\sa-z\d.,;|+-][^\sa-z,;|]*([,;|\t]| +[-+.\d]+ +[-+.\d])")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
# Thousands marks that cannot be decimal marks: 7,500.0 and 7.500,0 and 7 500 and 7'500.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+)")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([ '\u2019])\d{3})+(?:[.,]\d+)?")
# The imaginary part that ends 1+2j, 1 - 2.5e-3i, 1 + 2*I, 1+j2 or -j.
_IMAGINARY = re.compile(
    r"(?:^|(?<![e+-])(?=[+-]))(?P<sign>[+-]?) ?(?![+-])"
    rf"(?:(?P<before>{_NUMBER.pattern}) ?\*? ?[ij]"
    rf"|[ij] ?\*? ?(?![+-])(?P<after>{_NUMBER.pattern})?)$",
    re.IGNORECASE,
)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class _Cell:
    line: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.column} is {self.text[:40]!r}"


def _decode(data: bytes) -> str:
    if len(data) > _MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {_MAX_BYTES >> 20} MiB")
    if data.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook or an archive: save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise ValueError(f"it is neither whole {encoding} text nor 8-bit text") from None
        # Names and numbers are ASCII in every code page, so a wrong guess changes no value.
        text = data.decode("latin-1")
    if "\0" in text:
        raise ValueError("it is not a text file")
    # Unicode's own normalisation goes too far: it would turn 10³ into 103.
    spaced = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text)
    return spaced.translate(_TYPOGRAPHY).translate(_FULL_WIDTH)


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _ERROR_CELL.match(line)


def _rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    """The cells of each row, with the row's line number."""
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None


def _column_name(cell: str) -> str:
    """'Gain Re', 'gainRe', 'Delay (s)' and 'Phase (°)' as gain_re, delay_s and phase_deg."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?<=[a-z])dB", " db", cell)).lower()
    words = re.sub(r"°|degrees", " deg", words).replace("radians", "rad")
    return re.sub(r"[\s_\-./#%()\[\]'\"]+", "_", words).strip("_")


def _completeness(names: list[str]) -> int:
    """How many of a path's four numbers these columns give."""
    gain = 2 if set(names) & set(_SIZES) else len(set(names) & set(_PARTS))
    return gain + sum(bool(set(names) & set(group)) for group in (_DELAYS, _DOPPLERS))


def _find_header(lines: list[str]) -> tuple[int, str, list[str]]:
    """The index, delimiter and column names of the line that names the most known columns."""
    best, best_score = None, 0.0
    for index, line in enumerate(lines):
        if not re.search("gain|power|delay|doppler", line, re.IGNORECASE):
            continue
        for delimiter in _DELIMITERS:
            [(_, cells)] = _rows([re.sub(r"^\s*[#%]\s*", "", line)], delimiter)
            names = [_column_name(cell) for cell in cells]
            # A comment may describe the columns; it is the header only where no other line is.
            score = _completeness(names) - _is_comment(line) / 2
            if score > best_score:
                best, best_score = (index, delimiter, names), score
    if best is None:
        raise ValueError(f"no line names the columns, which are {_EXPECTED}")
    return best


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


def _read_cells(text: str) -> tuple[list[_Cell], str, list[tuple[str, list[str]]]]:
    """The cells of the chosen columns, path by path, the file's delimiter, and the name and the
    texts of each other column."""
    lines = [line + "\n" for line in re.split(r"\r\n|\r|\n", text)]
    start, delimiter, header = _find_header(lines)
    columns = _choose_columns(header)
    width = max(index for index, name in enumerate(header) if name) + 1
    body = [
        "\n" if index <= start or _is_comment(line) else line for index, line in enumerate(lines)
    ]
    cells, rows = [], []
    for line, row in _rows(body, delimiter):
        if not any(row) or [_column_name(cell) for cell in row[:width]] == header[:width]:
            continue
        if any(row[width:]):
            hint = ": with decimal commas, separate the columns by ';'" if delimiter == "," else ""
            raise ValueError(f"line {line} has more values than the header has columns{hint}")
        row += [""] * (width - len(row))
        cells += [_Cell(line, name, row[header.index(name)]) for name in columns]
        rows.append(row[:width])
    if not cells:
        raise ValueError("it has a header but no paths")
    texts = zip(header, map(list, zip(*rows, strict=True)), strict=False)
    return cells, delimiter, [(name, column) for name, column in texts if name not in columns]


def _real_cells(cell: _Cell) -> list[_Cell]:
    """A complex gain as its two parts, and any other cell as it is."""
    if cell.column != "gain":
        return [cell]
    # Python brackets a complex number. A real one in brackets may be an accountant's negative.
    text = re.sub(r"^\((.*[ijIJ].*)\)$", r"\1", cell.text).replace("+-", "-").strip()
    real, imaginary = text, "0"
    if found := _IMAGINARY.search(text):
        real = text[: found.start()].strip() or "0"
        imaginary = found["sign"] + (found["before"] or found["after"] or "1")
    return [replace(cell, text=real), _Cell(cell.line, "gain's imaginary part", imaginary)]


def _ungrouped(cell: _Cell) -> str:
    grouped = _GROUPED.fullmatch(cell.text) or _SPACED.fullmatch(cell.text)
    text = cell.text.replace(grouped[1], "") if grouped else cell.text
    if not text:
        raise ValueError(f"line {cell.line} has no value for {cell.column}")
    if not _NUMBER.fullmatch(text) or math.isinf(float(text.replace(",", "."))):
        raise ValueError(f"{cell}, which is not a finite number")
    return text


def _numbers(cells: list[_Cell], delimiter: str) -> list[float]:
    """The cells' values, once it is clear which mark is the decimal one."""
    texts = [_ungrouped(cell) for cell in cells]
    commas, points = ([i for i, text in enumerate(texts) if mark in text] for mark in ",.")
    # Spreadsheets leave 1.5e-06 as it is among decimal commas, and it can mean only one thing.
    plain = [[i for i in marked if "e" not in texts[i].lower()] for marked in (commas, points)]
    if all(plain):
        odd = cells[min(plain, key=len)[0]]
        raise ValueError(f"{odd}, but other numbers have another decimal mark: use one mark only")
    for doubtful in (commas, points if commas or delimiter == ";" else []):
        if doubtful and all(_MAYBE_THOUSANDS.fullmatch(texts[i]) for i in doubtful):
            raise ValueError(
                f"{cells[doubtful[0]]}, whose mark may be for thousands or for decimals: "
                "drop a thousands mark, or add a 0 after the decimals"
            )
    return [float(text.replace(",", ".")) for text in texts]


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


def read_paths(file: str | os.PathLike[str], frame: FrameConfig) -> Paths:
    """The paths in a table of text, one a row. Gains are used as they are.

    Of several snapshots or links, the first is read. That, a column that is not read, and gains
    that hold a path loss, each get a warning in the log `gnuradio.otfsftn`.

    Args:
        file: The table. The gain h is in gain_re and gain_im; or in gain, as a complex number; or
            in power_db, as 20 log10 abs(h), with an optional phase_deg or phase_rad. The delay is
            in delay_taps or delay_s, and the Doppler in doppler_taps or doppler_hz. An optional
            drift_hz_s is what the Doppler gains in a second.
        frame: Gives the size of a tap, eq. (6): τ = l/(M Δf) and ν = (k + κ) Δf/N.

    Raises:
        ValueError: The file is not such a table, or is ambiguous. The message names the line.
    """
    paths, notes = read_paths_and_notes(file, frame)
    for note in filter(None, (*notes, power_note(os.fspath(file), paths))):
        _warn_once(note)
    return paths


@lru_cache(maxsize=64)
def _warn_once(note: str) -> None:
    """A ChannelSpec reads its file for every draw."""
    logging.getLogger("gnuradio.otfsftn").warning("%s", note)


def read_paths_and_notes(
    file: str | os.PathLike[str], frame: FrameConfig
) -> tuple[Paths, list[str]]:
    """The paths, and a line on each part of the table that they leave out."""
    with naming(file), open(file, "rb") as stream:
        data = stream.read(_MAX_BYTES + 1)
    try:
        cells, delimiter, others = _read_cells(_decode(data))
        rows, notes = first_channel(others, list(dict.fromkeys(c.line for c in cells)))
        cells = [part for cell in cells for part in _real_cells(cell)]
        values: dict[str, list[float]] = {}
        for cell, value in zip(cells, _numbers(cells, delimiter), strict=True):
            if cell.column in _DELAYS and value < 0:
                raise ValueError(f"{cell}, but a delay cannot be negative")
            if cell.column in _DRIFTS and abs(value) > MAX_DRIFT:
                raise ValueError(f"{cell}, but a drift must be within ±{MAX_DRIFT:,.0f} Hz/s")
            values.setdefault(cell.column, []).append(value)
        columns = {name: np.array(column)[rows] for name, column in values.items()}
        with np.errstate(over="ignore", invalid="ignore"):  # Paths refuses what overflows
            if "delay_taps" in columns:
                columns["delay_s"] = columns["delay_taps"] / frame.symbol_rate
            if "doppler_taps" in columns:
                columns["doppler_hz"] = columns["doppler_taps"] * frame.spacing / frame.N
            drifts = next((columns[name] for name in _DRIFTS if name in columns), None)
            paths = Paths(_gains(columns), columns["delay_s"], columns["doppler_hz"], drifts)
        return paths, [f"paths file {os.fspath(file)!r}: {note}" for note in notes]
    except ValueError as error:
        raise ValueError(f"paths file {os.fspath(file)!r}: {error}") from None
