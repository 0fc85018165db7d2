# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmark must time work that was really done. No speed is asserted here."""

import itertools
import json

import pytest
from gnuradio.otfsftn import AirFormat
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation.benchmark import closed_loop, design, modem, ofdm
from gnuradio.otfsftn.simulation.benchmark.timing import Times


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(modem, "_SIGNAL_SYMBOLS", 20_000)
    monkeypatch.setattr(modem, "_RUN_SYMBOLS", 40_000)
    monkeypatch.setattr(modem, "_LATENCY_PDUS", 3)


def test_the_figures_are_the_work_done_over_the_time_taken(monkeypatch, capsys):
    """With a clock whose readings are fixed, the air format's table gives the figures."""
    readings = itertools.cycle([Times(3, 2), Times(3.5, 2.25)])  # the start-up, then the long run
    monkeypatch.setattr(modem, "times_of", lambda run: run() or next(readings))
    shares = itertools.cycle([1, 3])  # the search, then the decoding
    monkeypatch.setattr(modem, "cpu_seconds", lambda run: run() or next(shares))
    peer = {"rx_bits_per_cpu_second": 1e4, "tx_bits_per_cpu_second": 1e3}
    monkeypatch.setattr(ofdm, "benchmark_ofdm", lambda: peer)
    assert main(["bench", "--only", "modem", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert set(figures["receiver"]) == {"qpsk", "slow", "fast", "64qam"}
    for run in (*figures["receiver"].values(), figures["stages"]):
        assert 0.9 <= run["delivered_share"] <= 1
    # Two bursts are received, of 16 frames of 284 bytes in 7.839 ms each. 104 frames are sent.
    received, sent = figures["receiver"]["qpsk"], figures["transmitter"]
    assert received["bits_per_cpu_second"] == 145408
    assert received["ratio"] == pytest.approx(14.5408)
    assert received["real_time"] == pytest.approx(62.71e-3, rel=1e-3)
    assert (sent["bits_per_cpu_second"], sent["ratio"]) == pytest.approx((472576, 472.576))
    assert sent["real_time"] == pytest.approx(0.102, rel=0.02)
    assert figures["threads"]["serial_share"] == 0.25
    assert figures["threads"]["projected"]["16"] == pytest.approx(1.9265e6, rel=1e-3)


def test_auto_is_timed_with_its_loop_closed(monkeypatch, capsys):
    monkeypatch.setattr(closed_loop, "_SETTLING_SYMBOLS", 192_000)
    monkeypatch.setattr(closed_loop, "_SYMBOLS", 384_000)
    monkeypatch.setattr(closed_loop, "_DRAWS", 1)
    monkeypatch.setattr(
        "gnuradio.otfsftn.simulation.benchmark.ofdm.benchmark_ofdm",
        lambda: {"rx_bits_per_cpu_second": 2e6},
    )
    assert main(["bench", "--only", "auto", "--json"]) == 0
    runs = json.loads(capsys.readouterr().out)["auto"]
    assert list(runs) == ["slow", "fast", "rich"]
    for run in runs.values():
        # QPSK in open loop, where it starts, carries 1.21 bit/s/Hz.
        assert run["goodput"] > 2
        rate, both = run["goodput"] * AirFormat().frame.bandwidth, run["both"]
        assert both["ratio"] == pytest.approx(rate / both["cpu_per_second"] / 2e6)
        assert both["cpu_per_second"] > run["receiver"]["cpu_per_second"]
        assert all(0 < share < 1 for share in run["serial_shares"].values())


@pytest.mark.parametrize(("cores", "rate"), [(2, 6.144e6), (8, 15.36e6), (64, 15.36e6)])
def test_the_highest_rate_is_set_by_the_cores_or_by_the_busiest_serial_part(cores, rate):
    run = {"receiver": {"cpu_per_second": 2}, "serial_shares": {"search": 0.2, "choosing": 0.1}}
    assert closed_loop.highest_rate(AirFormat(), run, cores) == pytest.approx(rate)


def test_the_report_names_every_design_and_larger_frame(capsys):
    assert main(["bench", "-M", "32", "-N", "8", "--only", "design", "--only", "scaling"]) == 0
    names = [
        line.split(":")[0].strip() for line in capsys.readouterr().out.splitlines() if ":" in line
    ]
    assert names == ["evd", "optimal", "static", "fast", "evd", "optimal", "none", "fast"]


def test_the_duty_cycle_is_a_frames_airtime_over_its_design(monkeypatch):
    monkeypatch.setattr(design, "_AIR_DRAWS", 1)
    monkeypatch.setattr(design, "cpu_seconds", lambda run: run() and 0.01)
    # 1536 symbols, 30 spares and 12 pilots of 23, at 3.84 MBd.
    expected = {"cpu_s": 0.01, "airtime_s": 1842 / 3.84e6, "duty_cycle": 1842 / 3.84e4}
    assert design.measure_air_design(AirFormat())["evd"] == pytest.approx(expected)


@pytest.mark.parametrize("part, cause", [("design", "exact design"), ("scaling", "10*M*N")])
def test_a_frame_too_large_is_refused_before_anything_runs(capsys, part, cause):
    assert main(["bench", "-N", "120", "--only", "ldpc", "--only", part]) == 2
    output, errors = capsys.readouterr()
    assert not output and cause in errors
