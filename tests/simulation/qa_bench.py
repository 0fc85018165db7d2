# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark must time work that was really done. No speed is asserted here."""

import json

import pytest
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation.benchmark import modem


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(modem, "_SIGNAL_SYMBOLS", 20_000)
    monkeypatch.setattr(modem, "_RUN_SYMBOLS", 40_000)
    monkeypatch.setattr(modem, "_LATENCY_PDUS", 3)


def test_the_timed_receivers_deliver_and_the_ratios_are_of_this_run(capsys):
    assert main(["bench", "--only", "modem", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert set(figures["receiver"]) == {"qpsk", "fast", "64qam"}
    for run in figures["receiver"].values():
        assert 0.9 <= run["delivered_share"] <= 1
        peer = figures["ofdm"]["rx_bits_per_cpu_second"]
        assert run["ratio"] == pytest.approx(run["bits_per_cpu_second"] / peer)
        assert run["shares"]["decoder"] > 0
    assert figures["transmitter"]["shares"]["encoder"] > 0


def test_the_report_names_every_design_and_larger_frame(capsys):
    assert main(["bench", "-M", "32", "-N", "8", "--only", "design", "--only", "scaling"]) == 0
    names = [
        line.split(":")[0].strip() for line in capsys.readouterr().out.splitlines() if ":" in line
    ]
    assert names == ["evd", "optimal", "static", "fast", "none", "fast"]


@pytest.mark.parametrize("part, cause", [("design", "exact design"), ("scaling", "10*M*N")])
def test_a_frame_too_large_is_refused_before_anything_runs(capsys, part, cause):
    assert main(["bench", "-N", "120", "--only", "ldpc", "--only", part]) == 2
    output, errors = capsys.readouterr()
    assert not output and cause in errors
