# SPDX-License-Identifier: GPL-3.0-or-later
"""Tables of text as people and spreadsheets save them, read in batches of rows."""

from __future__ import annotations

import codecs
import csv
import itertools
import os
import re
import stat
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

# The header lies within so many bytes, and no line is longer.
HEAD_BYTES = 1 << 20
_BLOCK_BYTES, _BATCH_ROWS = 1 << 16, 2048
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
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?", re.IGNORECASE)
# Thousands marks that cannot be decimal marks: 7,500.0 and 7.500,0 and 7 500 and 7'500.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+)")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([ '\u2019])\d{3})+(?:[.,]\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBERS = re.compile(rf"(?:{NUMBER.pattern}\n)*", re.IGNORECASE)
# Names and numbers are ASCII in every code page, so a wrong guess at other bytes changes no value.
_LATIN = {0xDC00 + byte: byte for byte in range(0x80, 0x100)}


@dataclass(frozen=True)
class Cell:
    line: int
    column: str
    text: str

    def __str__(self) -> str:
        return f"line {self.line}: {self.column} is {self.text[:40]!r}"


class Batch(NamedTuple):
    """Some rows: the number of each one's line, and the texts of each column."""

    lines: Sequence[int]
    columns: list[Sequence[str]]


def _encoding(head: bytes) -> str | None:
    if head.startswith(_WORKBOOKS):
        raise ValueError("it is a workbook or an archive: save the sheet as CSV")
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return encoding


def _plain(text: str) -> str:
    if "\0" in text:
        raise ValueError("it is not a text file")
    if text.isascii():
        return text.replace("\x1a", "")
    # Unicode's own normalisation goes too far: it would turn 10³ into 103.
    spaced = "".join(" " if unicodedata.category(c) == "Zs" else c for c in text.translate(_LATIN))
    return spaced.translate(_TYPOGRAPHY).translate(_FULL_WIDTH)


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _ERROR_CELL.match(line)


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row, with the row's line number."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"it is not a table: {error}") from None


def _column_name(cell: str) -> str:
    """'Gain Re', 'gainRe', 'Delay (s)' and 'Phase (°)' as gain_re, delay_s and phase_deg."""
    words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", re.sub(r"(?<=[a-z])dB", " db", cell)).lower()
    words = re.sub("[µμ]", "u", words)
    words = re.sub(r"°|degrees", " deg", words).replace("radians", "rad")
    return re.sub(r"[\s_\-./#%()\[\]'\"]+", "_", words).strip("_")


class Table:
    """Its header is the line with the best score among those that have one of the words, and is
    empty if there is none. `titles` has the lines above it. The limit is as for limit()."""

    def __init__(
        self,
        stream: BinaryIO,
        words: str,
        score: Callable[[list[str]], int],
        best_score: int,
        limit: tuple[int, str],
    ) -> None:
        self._stream, self._read = stream, 0
        self.limit(*limit)
        self.header: list[str] = []
        self.delimiter, self.titles = ",", list[str]()
        self._lines, head, best = self._read_lines(), [], 0.0
        for line in self._lines:
            head.append(line)
            for delimiter in _DELIMITERS if re.search(words, line, re.IGNORECASE) else "":
                [(_, cells)] = _rows(iter([re.sub(r"^\s*[#%]\s*", "", line)]), delimiter)
                names = [_column_name(cell) for cell in cells]
                # A comment may describe the columns. It is the header only where no other line is.
                if (own := score(names) - _is_comment(line) / 2) > best:
                    best, self.header = own, names
                    self.delimiter, self.titles = delimiter, head[:-1]
            if best >= best_score or self._read > HEAD_BYTES:
                break
        self._below = head[len(self.titles) + 1 :]
        while self.header and not self.header[-1]:
            self.header.pop()

    def limit(self, most_bytes: int, advice: str = "") -> None:
        """Refuses a larger file at once, and a larger pipe once it has given that much."""
        self._most_bytes = most_bytes
        self._excess = f"it is larger than the limit of {most_bytes >> 20} MiB{advice}"
        status = os.fstat(self._stream.fileno())
        if max(self._read, status.st_size * stat.S_ISREG(status.st_mode)) > most_bytes:
            raise ValueError(self._excess)

    def require_version(self, kind: str, latest: int) -> None:
        """A spreadsheet may have cut the format's line into cells."""
        for line in self.titles:
            found = re.search(rf"otfsftn\W+{kind}\W+format\W+(\d{{1,9}})", line, re.IGNORECASE)
            if found and int(found[1]) > latest:
                raise ValueError(f"it is of format {found[1]}, and this release reads {latest}")

    def _read_lines(self) -> Iterator[str]:
        data = self._stream.read(_BLOCK_BYTES)
        encoding, rest = _encoding(data), ""
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(
            "strict" if encoding else "surrogateescape"
        )
        while True:
            self._read += len(data)
            if self._read > self._most_bytes:
                raise ValueError(self._excess)
            try:
                text = rest + _plain(decoder.decode(data, not data))
            except UnicodeError:
                raise ValueError(f"it is neither whole {encoding} text nor 8-bit text") from None
            # A block may end between a carriage return and its line feed.
            held = "\r" * bool(data and text.endswith("\r"))
            *lines, rest = re.split(r"\r\n|\r|\n", text.removesuffix(held))
            yield from lines
            if not data:
                yield rest
                return
            if len(rest) > HEAD_BYTES:
                raise ValueError(f"a line is longer than the limit of {HEAD_BYTES >> 20} MiB")
            rest, data = rest + held, self._stream.read(_BLOCK_BYTES)

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        header, width, above = self.header, len(self.header), len(self.titles) + 1
        below = itertools.chain(self._below, self._lines)
        for line, row in _rows(("" if _is_comment(x) else x for x in below), self.delimiter):
            if not any(row):
                continue
            has_number = any(cell[:1].isdigit() for cell in row)
            if not has_number and [_column_name(cell) for cell in row[:width]] == header:
                continue
            if any(row[width:]):
                fault = f"line {line + above} has more values than the header has columns"
                hint = ": with decimal commas, separate the columns by ';'"
                raise ValueError(fault + hint if self.delimiter == "," else fault)
            yield line + above, row[:width] + [""] * (width - len(row))

    def batches(self) -> Iterator[Batch]:
        body = self._body()
        while rows := list(itertools.islice(body, _BATCH_ROWS)):
            lines, cells = zip(*rows, strict=True)
            yield Batch(lines, list(zip(*cells, strict=True)))


def _ungrouped(cell: Cell) -> str:
    grouped = _GROUPED.fullmatch(cell.text) or _SPACED.fullmatch(cell.text)
    text = cell.text.replace(grouped[1], "") if grouped else cell.text
    if not text:
        raise ValueError(f"line {cell.line} has no value for {cell.column}")
    if not NUMBER.fullmatch(text):
        raise ValueError(f"{cell}, which is not a finite number")
    return text


@dataclass
class _Mark:
    """Where a point or a comma was met."""

    first: Cell | None = None
    first_plain: Cell | None = None  # in a number without an exponent
    plain: int = 0
    is_decimal: bool = False


class Numbers:
    """Reads a table's numbers with either decimal mark. Whether that was right shows only once all
    are read, so finish() must follow."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter, self._marks = delimiter, {",": _Mark(), ".": _Mark()}

    def read(self, column: str, given: Sequence[str], lines: Sequence[int]) -> NDArray[np.float64]:
        def cell(row: int) -> Cell:
            return Cell(lines[row], column, given[row])

        texts, joined = given, "\n".join(given) + "\n"
        if joined.count("\n") != len(given) or not _NUMBERS.fullmatch(joined):
            texts = [_ungrouped(cell(row)) for row in range(len(given))]
        for mark, met in self._marks.items():
            rows = [row for row, text in enumerate(texts) if mark in text] if mark in joined else []
            plain = [row for row in rows if "e" not in texts[row] and "E" not in texts[row]]
            met.first = met.first or (cell(rows[0]) if rows else None)
            met.first_plain = met.first_plain or (cell(plain[0]) if plain else None)
            met.plain += len(plain)
            met.is_decimal = met.is_decimal or not all(
                _MAYBE_THOUSANDS.fullmatch(texts[row]) for row in rows
            )
        values = np.array([float(text.replace(",", ".")) for text in texts])
        if (is_huge := np.isinf(values)).any():
            raise ValueError(f"{cell(int(is_huge.argmax()))}, which is not a finite number")
        return values

    def finish(self) -> None:
        commas, points = self._marks.values()
        # Spreadsheets leave 1.5e-06 as it is among decimal commas, and it can mean only one thing.
        if commas.plain and points.plain:
            odd = min(commas, points, key=lambda mark: mark.plain).first_plain
            raise ValueError(
                f"{odd}, but other numbers have another decimal mark: use one mark only"
            )
        for mark in (commas, points) if commas.first or self._delimiter == ";" else (commas,):
            if mark.first and not mark.is_decimal:
                raise ValueError(
                    f"{mark.first}, whose mark may be for thousands or for decimals: "
                    "drop a thousands mark, or add a 0 after the decimals"
                )
