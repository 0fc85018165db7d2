# SPDX-License-Identifier: GPL-3.0-or-later
"""A CSV file's text as spreadsheets save it again."""

import csv
import io
import re


def _saved(text, delimiter=",", number=str, quoting=csv.QUOTE_MINIMAL):
    """Every line is cut at its commas, the comments too, and all rows get the same length."""
    rows, out = list(csv.reader(io.StringIO(text))), io.StringIO()
    width = max(map(len, rows))
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator="\r\n")
    for row in rows:
        cells = [number(c) if re.fullmatch(r"-?\d+\.\d+", c) else c for c in row]
        writer.writerow(cells + [""] * (width - len(row)))
    return out.getvalue()


def _general(cell):
    return f"{float(cell):.10G}"


def _with_comma(cell):
    return _general(cell).replace(".", ",")


SAVED = {
    "commas": lambda text: _saved(text, number=_general).encode("utf-8-sig"),
    "semicolons": lambda text: _saved(text, ";", _with_comma).encode("cp1252"),
    "quoted": lambda text: _saved(text, ",", _with_comma, csv.QUOTE_ALL).encode(),
    "unicode text": lambda text: _saved(text, "\t", _general).encode("utf-16"),
}


def formulas(text):
    """The cells that a spreadsheet would compute, whether it cuts lines at commas or semicolons."""
    cells = (
        c for mark in ",;" for row in csv.reader(io.StringIO(text), delimiter=mark) for c in row
    )
    return [cell for cell in cells if re.match(r"\s*([=@]|[+-][^\d])", cell)]
