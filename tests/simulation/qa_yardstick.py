# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM link and the capacity against theory, and the terms that they share with the modem."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from gnuradio.otfsftn import ChannelSpec, FrameConfig, Paths
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation import Sweep, System, run_sweep
from gnuradio.otfsftn.simulation.run import Run
from gnuradio.otfsftn.simulation.schemes.modem import noise_in_band
from gnuradio.otfsftn.simulation.schemes.yardstick.grid import grids
from gnuradio.otfsftn.simulation.schemes.yardstick.link import OfdmLink
from gnuradio.otfsftn.simulation.schemes.yardstick.search import CODE_RATES, Search
from scipy import stats

FRAME = FrameConfig()
SMALL = FrameConfig(32, 6)
AWGN = ChannelSpec("awgn")
FLAGS = ["sweep", "-M", "32", "-N", "6", "--snr", "15", "--max-draws", "2", "--workers", "1"]


def measure(system, snr_db, draws=1, **options):
    sweep = Sweep({"it": system}, [snr_db], errors=None, max_draws=draws, **options)
    return run_sweep(sweep, workers=1)["it"]


def value(curve, metric="goodput"):
    return curve.estimate(metric).value[0]


def errors_of(grid, paths, noise_density=0.0, frames=8, start=0):
    """The mean power of received - estimate · sent, on random phases."""
    rng = np.random.default_rng(1)
    sent = np.exp(2j * np.pi * rng.random((frames, grid.data_symbols)))
    heard = OfdmLink(grid, paths, noise_density).carry(sent, start, rng)
    return np.mean(np.abs(heard.received - heard.gains * sent) ** 2)


def test_the_default_frame_gives_the_numerology_of_nr():
    for grid in grids(FRAME, 1500):
        assert (grid.sample_rate / grid.size, grid.subcarriers, grid.prefix) == (30e3, 120, 18)
        assert grid.seconds == pytest.approx(0.5e-3, 2e-3)
        assert grid.data_symbols == 13 * 120 - 2 * 120 // grid.comb
    assert {grid.sample_rate / grid.size for grid in grids(FRAME, 1501)} == {30e3, 60e3, 120e3}


@pytest.mark.parametrize("frame", [FRAME, FrameConfig(50, 4, alpha=0.87, spacing=1e3)])
def test_every_grid_radiates_unit_power_within_the_band(frame):
    rng = np.random.default_rng(0)
    for grid in grids(frame, frame.spacing):
        cells = np.exp(2j * np.pi * rng.random((4, *grid.is_data.shape)))
        samples = OfdmLink(grid, Paths(1, 0, 0), 0).modulate(cells)
        assert samples.size / grid.sample_rate == pytest.approx(4 * grid.seconds)
        assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, 0.02)
        density = np.abs(np.fft.fft(samples)) ** 2
        inside = np.abs(np.fft.fftfreq(samples.size, 1 / grid.sample_rate)) <= frame.bandwidth / 2
        assert density[inside].sum() > 0.98 * density.sum()


@pytest.mark.parametrize(("frame", "doppler"), [(FRAME, 5), (FRAME, 7.5e3), (SMALL, 5)])
def test_the_yardsticks_have_the_power_that_auto_radiates(frame, doppler, monkeypatch):
    system = System(frame, ChannelSpec("eva", doppler), precoder="auto", csi="estimated")
    granted = 10 ** (-20 / 10) / noise_in_band(system, 20)
    loopback, bursts = type(system.modem()), []
    simulate = loopback.simulate
    monkeypatch.setattr(loopback, "simulate", lambda *a: bursts.append(a[1]) or simulate(*a))
    measure(system, 20, duration=0.04, settle=0.04, information_rate=False)
    samples = np.concatenate(bursts)
    assert 0.08 <= samples.size / frame.sample_rate < 0.081 + bursts[-1].size / frame.sample_rate
    radiated = np.mean(np.abs(samples[samples.size // 2 :]) ** 2)
    assert granted == pytest.approx(radiated * frame.sample_rate / frame.bandwidth, 0.03)


def test_ofdm_has_the_error_rate_of_qpsk_in_white_noise():
    system = System(FRAME, AWGN, "nr-ofdm", modulation="qpsk", code_rate=Fraction(1, 2))
    curve = measure(system, 5, frames=60)
    # The power goes into 120 of the band's 128 subcarriers.
    snr = 128 / 120 / noise_in_band(system, 5)
    assert value(curve, "uncoded_ber") == pytest.approx(stats.norm.sf(np.sqrt(snr)), 0.04)
    # 1480 cells of one bit each, less the CRC, in 14 symbols of 274 samples at twice the band.
    assert value(curve) == pytest.approx((1480 - 32) / (14 * 274 / 2))


def test_doppler_leaks_what_theory_says_and_a_common_shift_nothing():
    grid = next(g for g in grids(FRAME, 3e3) if (g.size, g.pilot_symbols) == (256, 7))
    opposed = Paths([0.5**0.5, 0.5**0.5], [0, 8 / grid.sample_rate], [3e3, -3e3])
    leak = 1 - np.sinc(3e3 / 30e3) ** 2
    assert 0.95 * leak < errors_of(grid, opposed) < 1.15 * leak
    assert errors_of(grid, Paths(1, 0, 3e3)) < 1e-9


def test_the_carrier_the_estimator_and_the_grids_follow_a_drift():
    grid = next(g for g in grids(FRAME, 3e3) if (g.size, g.pilot_symbols) == (256, 7))
    assert errors_of(grid, Paths(1, 4 / grid.sample_rate, 0, 1e6), start=1) < 1e-9
    opposed = Paths([0.5**0.5, 0.5**0.5], [0, 8 / grid.sample_rate], [0, 0], [3e3, -3e3])
    leak = 1 - np.sinc(3e3 / 30e3) ** 2
    assert 0.95 * leak < errors_of(grid, opposed, start=1) < 1.15 * leak
    search = Search(System(FRAME, ChannelSpec(opposed), "nr-ofdm"), 0, 20, Run(1, duration=1))
    assert len(search.links) == len(grids(FRAME, 3e3))


def test_the_prefix_absorbs_echoes_up_to_its_length():
    grid = grids(FRAME, 0)[0]
    within, beyond = (Paths([1, 0.5], np.array([5, 5 + n]) / 7.68e6, [0, 0]) for n in (18, 34))
    assert errors_of(grid, within) < 1e-9
    assert errors_of(grid, beyond) == pytest.approx(0.25 * (1 - (1 - 16 / 256) ** 2), 0.1)


def test_the_estimator_costs_little_where_its_pilots_suffice():
    grid, noise = grids(FRAME, 500)[0], 0.01
    paths = ChannelSpec("eva", 500).paths(FRAME)
    errors = errors_of(grid, paths, noise / (120 * 30e3), frames=30)
    assert noise < errors < 1.2 * noise


@pytest.mark.parametrize(("doppler", "snr_db"), [(5, 8), (300, 22)])
def test_the_search_comes_close_to_trying_everything(doppler, snr_db):
    system = System(SMALL, ChannelSpec("eva", doppler), "nr-ofdm", unit_power=True)
    search = Search(system, 1, snr_db, Run(24))
    everything = [
        search.send(link, bits, rate).delivered_bits
        for link in search.links
        for bits in (2, 4, 6, 8)
        for rate in CODE_RATES[10::3]
    ]
    assert search.best().delivered_bits > 0.97 * max(everything) > 0


def test_a_fast_channel_gets_a_wider_spacing_and_stays_below_capacity():
    system = System(FRAME, ChannelSpec("eva", 7.5e3), "nr-ofdm", unit_power=True)
    goodput = value(measure(system, 30))
    # At 30 kHz, the leakage (π · 7.5/30)²/6 of Jakes's spectrum would bound the link.
    assert 13 / 14 * 120 / 137 * np.log2(1 + 6 / (np.pi / 4) ** 2) < goodput
    assert goodput < value(measure(replace(system, scheme="capacity"), 30))


@pytest.mark.parametrize(
    ("delays", "dopplers"), [([0, 4 / 3.84e6], [0, 0]), ([0, 0], [100, -100])], ids=["f", "t"]
)
@pytest.mark.parametrize("second", [0, 0.5, 1])
def test_capacity_on_two_paths_has_its_closed_form(delays, dopplers, second):
    system = System(FRAME, ChannelSpec(Paths([1, second], delays, dopplers)), "capacity")
    snr = 1 / noise_in_band(system, 20)
    # The mean of ln(a + b cos θ) is ln((a + sqrt(a² - b²)) / 2).
    a, b = 1 + snr * (1 + second**2), 2 * snr * second
    curve = measure(system, 20, duration=0.02)
    assert value(curve) == pytest.approx(np.log2((a + np.sqrt(a**2 - b**2)) / 2), abs=0.005)
    assert value(curve, "bits_per_s_per_hz") == pytest.approx(value(curve))


@pytest.mark.parametrize("scheme", ["nr-ofdm", "capacity", "otfs-ftn"])
def test_every_link_counts_the_same_stretch_of_the_channel(scheme):
    # The two paths add up at 0 and at 0.1 s, and cancel at 0.05 s.
    channel = ChannelSpec(Paths([0.5, 0.5], [0, 0], [5, -5]))
    system = System(SMALL, channel, scheme, "none" if scheme == "otfs-ftn" else "evd")
    faded, clear = (
        measure(system, 12, duration=0.01, settle=middle - 0.005, information_rate=False)
        for middle in (0.05, 0.1)
    )
    assert value(faded) < 0.2 * value(clear)
    assert clear.total("airtime")[0] / SMALL.bandwidth == pytest.approx(0.01, 0.06)


def test_unit_power_keeps_each_draws_shape():
    plain = System(FRAME, ChannelSpec("eva", 500))
    for draw in range(3):
        gains, scaled = plain.paths(draw).gains, replace(plain, unit_power=True).paths(draw).gains
        assert np.sum(np.abs(scaled) ** 2) == pytest.approx(1)
        assert scaled / gains == pytest.approx(abs(scaled[0] / gains[0]))


def test_results_from_before_the_yardsticks_resume(tmp_path, capsys):
    stored = Path(__file__).with_name("sweep_format_1.draws.csv").read_text()
    (tmp_path / "a.draws.csv").write_text(stored)
    flags = [*FLAGS, "--precoder", "none", "-o", str(tmp_path / "a.csv")]
    for name, more in (("unit_power", ["--unit-power"]), ("settle", ["--settle", "0"])):
        assert main([*flags, *more]) == 2 and f"{name} is absent" in capsys.readouterr().err
    assert main(flags) == 0
    resumed = (tmp_path / "a.draws.csv").read_text()
    assert resumed.startswith(stored) and resumed.count("\n") == stored.count("\n") + 1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scheme", ["nr-ofdm", "capacity"])
def test_the_command_runs_from_no_signal_to_no_noise(scheme, tmp_path, capsys):
    flags = [*FLAGS, "--scheme", scheme, "--unit-power", "--snr=-60,15,inf", "--json"]
    assert main([*flags, "--duration", "0.002", "-o", str(tmp_path / "a.csv")]) == 0
    none, some, most = json.loads(capsys.readouterr().out)["goodput"]
    assert none < 1e-3 < 1 < some < (most or np.inf)
    assert main([*flags, "--frames", "0"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["goodput"][1] is None and report["bits_per_s_per_hz"][1] > 0.99 * some


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--scheme nr-ofdm --precoder auto", "no precoder"),
        ("--scheme nr-ofdm --target-rate 1", "target rate"),
        ("--scheme nr-ofdm --code-rate 1/2", "modulation too"),
        ("--scheme nr-ofdm -M 8 -N 32", "larger M"),
        ("--scheme capacity --modulation qpsk", "no modulation"),
        ("--scheme capacity --duration 0", "duration"),
        ("--scheme capacity --duration nan", "duration"),
        ("--scheme capacity --settle -1", "settle"),
        ("--scheme capacity --duration 1 --frames 0", "0 frames"),
        ("--duration 1", "needs the modem"),
    ],
)
def test_what_a_yardstick_cannot_do_is_refused(flags, cause, capsys):
    assert main([*FLAGS, *flags.split()]) == 2
    assert cause in capsys.readouterr().err
