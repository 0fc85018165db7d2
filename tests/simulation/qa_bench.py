# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark must time work that was really done. No speed is asserted here."""

import json

import pytest
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation.benchmark import modem, ofdm


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(modem, "_SIGNAL_SYMBOLS", 20_000)
    monkeypatch.setattr(modem, "_RUN_SYMBOLS", 40_000)
    monkeypatch.setattr(modem, "_LATENCY_PDUS", 3)


def test_the_figures_are_the_work_done_over_the_time_taken(monkeypatch, capsys):
    """With a clock that always gives half a second, the air format's table gives the figures."""
    monkeypatch.setattr(modem, "cpu_seconds", lambda run: run() or 0.5)
    peer = {"rx_bits_per_cpu_second": 1e4, "tx_bits_per_cpu_second": 1e3}
    monkeypatch.setattr(ofdm, "benchmark_ofdm", lambda: peer)
    assert main(["bench", "--only", "modem", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert set(figures["receiver"]) == {"qpsk", "fast", "64qam"}
    for run in figures["receiver"].values():
        assert 0.9 <= run["delivered_share"] <= 1
        assert run["shares"]["decoder"] > 0
    # 32 bursts are received and 26 sent, of 284 bytes and 544.5 us each.
    received, sent = figures["receiver"]["qpsk"], figures["transmitter"]
    assert received["bits_per_cpu_second"] == 145408
    assert received["ratio"] == pytest.approx(14.5408)
    assert received["real_time"] * received["wall_s"] == pytest.approx(17.425e-3, rel=1e-3)
    assert (sent["bits_per_cpu_second"], sent["ratio"]) == pytest.approx((118144, 118.144))
    assert sent["real_time"] == pytest.approx(28.316e-3, rel=1e-3)
    assert sent["shares"]["encoder"] > 0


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
