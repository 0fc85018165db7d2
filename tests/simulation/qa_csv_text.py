# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's text stays text when a spreadsheet opens a sweep's files."""

import csv
import json

import pytest
from gnuradio.otfsftn import FrameConfig
from gnuradio.otfsftn.simulation import Sweep, System, engine, results, run_sweep

LABELS = ["a,=1+1,b", "a;=1+1;b", "a;'=1+1;b", 'a,"@SUM(1)', "a; =A1;-A1,+A1", "a, -3 dB"]


def sweep(draws):
    systems = dict.fromkeys(LABELS, System(FrameConfig(M=8, N=4)))
    return Sweep(systems, [-5], frames=0, max_draws=draws)


def formulas(path):
    lines = path.read_text().splitlines()
    cells = {
        c for mark in ",;\t" for line in lines for c in next(csv.reader([line], delimiter=mark))
    }
    return {
        c for c in cells if c.startswith(tuple("=+-@")) and not c[1:].replace(".", "").isdigit()
    }


def test_no_label_becomes_a_formula_and_each_can_be_read_back(tmp_path):
    run_sweep(sweep(2), tmp_path / "a.csv", workers=1)
    for path in (tmp_path / "a.csv", tmp_path / "a.draws.csv"):
        assert not formulas(path)
        assert json.loads(path.read_text().splitlines()[1][1:])["order"] == LABELS
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()[3:]))
    assert rows[0][:2] == [LABELS[0], "-5"] and rows[-1][0] == LABELS[-1]


@pytest.mark.parametrize("released", [False, True])
def test_such_a_sweep_resumes_also_as_it_was_once_written(tmp_path, monkeypatch, released):
    if released:
        monkeypatch.setattr(results, "inert_cell", str)
        monkeypatch.setattr(results, "_inert_json", json.dumps)
    run_sweep(sweep(2), tmp_path / "a.csv", workers=1)
    monkeypatch.undo()
    drawn, simulate = set(), engine.simulate
    monkeypatch.setattr(engine, "simulate", lambda *call: drawn.add(call[1]) or simulate(*call))
    run_sweep(sweep(3), tmp_path / "a.csv", workers=1)
    assert drawn == {2} and not any(map(formulas, tmp_path.iterdir()))
    run_sweep(sweep(4), tmp_path / "a.csv", workers=1)
    assert drawn == {2, 3}


def test_no_file_name_or_cell_becomes_a_formula():
    text = results.table_text({"curves": "x,=1+1;@b.csv"}, ["=a", "b"], [["-cmd", "-1e-05"]])
    assert text.splitlines()[2:] == ["'=a,b", "'-cmd,-1e-05"]
    assert json.loads(text.splitlines()[1][1:]) == {"curves": "x,=1+1;@b.csv"}
    assert not set("=@") & set(text.splitlines()[1])
