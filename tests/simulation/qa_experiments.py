# SPDX-License-Identifier: GPL-3.0-or-later
"""The ways in which papers state an experiment, each against theory."""

import json
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn import ChannelSpec, FrameConfig, OverpackedFrame
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.simulation import Sweep, System, measure_waveform, run_sweep
from scipy.special import erfc

SWEEP = "sweep -M 32 -N 4 --model paper --workers 1 --errors 1000000 --frames 200 --max-draws 5"
AWGN = ChannelSpec("awgn")


@pytest.fixture
def report(capsys):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        return {name: np.array(column, float) for name, column in printed.items()}

    return run


def linear(decibels):
    return 10 ** (np.asarray(decibels) / 10)


@pytest.mark.parametrize(
    ("flags", "bits"),
    [
        ("--modulation bpsk --scheme nyquist", 1),
        ("--modulation bpsk --scheme ofdm", 1),
        ("--modulation bpsk --precoder optimal --alpha 0.5 --keep-rate", 80 / 128),
        ("--modulation qpsk --scheme nyquist", 2),
    ],
)
def test_uncoded_errors_over_ebn0_follow_erfc(report, flags, bits):
    got = report(f"{SWEEP} --channel awgn --code-rate 1 --frames 1500 --ebn0 0:2:4 {flags}")
    ber = erfc(np.sqrt(linear([0, 2, 4]))) / 2
    assert got["ber"] == pytest.approx(ber, 0.04) and list(got["uncoded_ber"]) == list(got["ber"])
    assert got["fer"] == pytest.approx(1 - (1 - ber) ** (128 * bits), abs=0.05)
    assert got["ebn0_db"].tolist() == [0, 2, 4]
    assert linear(got["snr_db"]) == pytest.approx(linear([0, 2, 4]) * bits)


def test_coded_bpsk_needs_the_ebn0_of_qpsk(report):
    flags = f"{SWEEP} --channel awgn --scheme nyquist --code-rate 1/2 --frames 60 --ebn0 1"
    bpsk, qpsk = report(f"{flags} -M 65 -N 7 --modulation bpsk"), report(f"{flags} -M 57")
    assert bpsk["uncoded_ber"] == pytest.approx(erfc(np.sqrt(linear(1) / 2)) / 2, 0.03)
    assert 0.05 < bpsk["fer"] < 0.7 and bpsk["fer"] == pytest.approx(qpsk["fer"], abs=0.12)


def test_uncoded_bpsk_on_flat_fading_follows_rayleigh_and_rice(report):
    flags = f"{SWEEP} -M 8 --scheme ofdm --modulation bpsk --code-rate 1 --snr 3 --frames 4"
    angles, snr = np.linspace(1e-3, np.pi / 2, 2000), linear(3)
    for channel, k in (("rayleigh", 0), ("rician --k-factor 6", linear(6))):
        # Craig's form of the Q function, averaged by the moment-generating function of the SNR.
        s = snr / np.sin(angles) ** 2
        theory = np.mean((1 + k) / (1 + k + s) * np.exp(-k * s / (1 + k + s))) / 2
        got = report(f"{flags} --max-draws 1500 --channel {channel}")
        assert got["ber"] == pytest.approx(theory, 0.1)


def test_a_target_rate_sets_the_energy_of_a_bit(report):
    got = report(f"{SWEEP} --frames 1 --target-rate 2 --alpha 0.9 --ebn0 5")
    assert linear(got["snr_db"]) == pytest.approx(linear(5) * 2 * 1.25 * 0.9)
    with pytest.raises(ValueError, match="fixed rate"):
        Sweep({"auto": System(precoder="auto")}, [5], per_bit=True)


def test_the_rate_over_ebn0_is_shannons(report):
    rates = np.array([0.1, 1, 6])
    ebn0 = ",".join(map(str, [-1.6, *10 * np.log10((2**rates - 1) / rates)]))
    got = report(
        f"rate -M 8 --channel awgn --model paper --precoder optimal --alpha 0.7 --ebn0 {ebn0}"
    )
    assert got["bits_per_s_per_hz"] == pytest.approx([0, *rates], 1e-4)


def test_a_speed_is_its_doppler(report):
    # 540 km/h is 150 m/s, and at this carrier a wavelength is 2 cm.
    moving, stated, still = (
        report(f"rate -M 16 -N 8 --snr 10 {flags}")["bits_per_s_per_hz"]
        for flags in ("--speed 540 --carrier 14989622900", "--doppler 7500", "--doppler 7400")
    )
    assert moving == pytest.approx(stated, 1e-7) and moving != pytest.approx(still, 1e-5)


def test_alpha_follows_a_small_beta_in_every_command(report, tmp_path, capsys):
    flags = "rate -M 8 --channel awgn --model paper --precoder optimal --snr 10 --beta 0.22"
    assert report(flags)["bits_per_s_per_hz"] == pytest.approx(np.log2(11))
    assert (FrameConfig(beta=0).alpha, FrameConfig(beta=0.5).alpha) == (1, 0.8)
    (tmp_path / "sent").write_text("hello")
    sent, samples, copy = (str(tmp_path / name) for name in ("sent", "a.cf32", "copy"))
    assert main(["tx", sent, samples, "--beta", "0.22"]) == 0
    assert main(["rx", samples, copy, "--beta", "0.22", "--alpha", str(1 / 1.22)]) == 0
    assert main(["link", sent, copy, "-M", "32", "--beta", "0.22", "--alpha", "0.8"]) == 2
    assert "1/(1+beta) = 0.819672" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--modulation bpsk", "no bpsk; a sweep"), ("--code-rate 1", "only sweep can do without")],
)
@pytest.mark.parametrize("command", ["link", "tx"])
def test_the_modem_says_where_bpsk_and_uncoded_frames_are(capsys, command, flags, cause):
    assert main([command, "in", "out", *flags.split()]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("alpha", [0.25, 0.5, 0.75])
def test_overpacking_reaches_the_capacity_of_the_band_and_no_more(report, alpha):
    flags = f"rate -M 64 -N 4 --channel awgn --alpha {alpha} --snr 0,30"
    capacity = np.log2(1 + linear([0, 30]) / (1.25 * alpha))
    exact, paper, sampled = (
        report(f"{flags} {more}")["bits_per_s_per_hz"]
        for more in ("--model paper --precoder optimal", "--model paper", "--precoder optimal")
    )
    assert exact == pytest.approx(capacity) == paper
    assert (0.9 * capacity < sampled).all() and (sampled < capacity).all()


@pytest.mark.parametrize("model", otfsftn.MODELS)
@pytest.mark.parametrize("precoder", otfsftn.PRECODERS)
def test_the_modes_that_are_kept_stay_apart_within_the_energy(model, precoder):
    frame = OverpackedFrame(32, 4, alpha=0.6)
    paths = ChannelSpec("eva", 7.5e3).paths(frame)
    plan = otfsftn.design(frame, paths, precoder, model).plan(40)
    system = otfsftn.channel_model(frame, paths, model)
    assert np.count_nonzero(plan.gains) == 96 >= np.count_nonzero(plan.bits) > 90
    sent, weights = plan.precode(np.eye(128)), plan.equalize(np.eye(128))
    assert np.trace(sent.conj() @ system.E @ sent.T).real == pytest.approx(128, 1e-4)
    gains = plan.gains * np.sqrt(plan.powers)
    assert plan.equalize(system.receive(sent)) == pytest.approx(np.diag(gains), abs=2e-3)
    assert weights.T @ system.G @ weights.conj() == pytest.approx(np.diag(plan.gains), abs=2e-3)
    with pytest.raises(ValueError, match="the blocks need"):
        _ = plan.kernel
    with pytest.raises(ValueError, match="not OverpackedFrame"):
        otfsftn.AirFormat(frame)


def test_the_rate_has_no_step_where_modes_begin_to_vanish():
    paths = ChannelSpec("eva", 1e3).paths(FrameConfig(32, 8))
    above, below = (
        otfsftn.information_rate(OverpackedFrame(32, 8, alpha), paths, "evd", 15)
        for alpha in (0.8, 0.7999)
    )
    assert below == pytest.approx(above, 1 / 256)  # at most the share of the one mode dropped


def test_on_a_fading_channel_twice_the_symbols_in_the_same_band_and_power_gain_nothing():
    paths = ChannelSpec("eva", 7.5e3).paths(FrameConfig())
    usual, twice = (
        otfsftn.information_rate(frame, paths, "evd", 15 + 10 * np.log10(frame.alpha), "paper")
        for frame in (FrameConfig(64, 2), OverpackedFrame(128, 2, alpha=0.4))
    )
    assert twice == pytest.approx(usual, 2e-3)


def test_an_overpacked_sweep_delivers_its_target_rate():
    system = System(OverpackedFrame(64, 4, alpha=0.6), ChannelSpec("eva", 5e3), target_rate=2)
    curve = run_sweep(Sweep({"it": system}, [30], 2, max_draws=2), workers=1)["it"]
    assert curve.total("coded_bits") == 4 * 2 * (1.25 * 0.6 * 256) / 0.75
    assert curve.total("frame_errors") == 0


@pytest.mark.parametrize("precoder", ["evd-uniform", "optimal"])
def test_the_spectrum_is_the_raised_cosine_unless_the_precoder_flattens_it(precoder):
    frame = FrameConfig(64, 8, alpha=0.9 if precoder == "evd-uniform" else 0.8)
    waveform = measure_waveform(System(frame, AWGN, precoder=precoder), frames=300, draws=1)
    f = np.abs(waveform.frequencies) / (frame.alpha * frame.symbol_rate)
    expected = 1.25 * np.cos(np.pi / 2 * np.clip((f - 0.375) / 0.25, 0, 1)) ** 2
    density = linear(waveform.density_db)[f < 0.55]
    assert density == pytest.approx(1 if precoder == "optimal" else expected[f < 0.55], 0.2)
    assert waveform.density_db[f > 0.7].max() < -30


def test_the_peaks_of_ofdm_are_those_of_gaussian_samples():
    system = System(FrameConfig(256, 1, sps=8), AWGN, "ofdm")
    levels, above = measure_waveform(system, frames=2000, draws=1).ccdf()
    # Rice's rate of level crossings, for a flat spectrum of 256 subcarriers.
    crossings = 256 * np.sqrt(np.pi / 3 * linear(levels)) * np.exp(-linear(levels))
    tail = levels > 8
    assert above[tail] == pytest.approx(1 - np.exp(-crossings[tail]), abs=0.05)


@pytest.mark.parametrize(
    "change",
    [
        {"scheme": "dmftn"},
        {"scheme": "evd-ftn-slots"},
        {"precoder": "none"},
        {"precoder": "fast", "csi": "estimated"},
        {"precoder": otfsftn.simulation.otfs_precoder},
    ],
)
def test_every_scheme_keeps_its_power_in_the_band(change):
    system = replace(System(FrameConfig(64, 4, alpha=0.9), ChannelSpec("eva", 100)), **change)
    waveform = measure_waveform(system, frames=9, draws=2)
    inside = np.abs(waveform.frequencies) < system.frame.bandwidth / 2
    assert linear(waveform.density_db[inside]).mean() == pytest.approx(1, 0.02)
    assert waveform.papr_db.shape == (9,) and 5 < np.median(waveform.papr_db) < 14


def test_the_command_saves_the_waveform_beside_the_curves(report, tmp_path):
    report(f"{SWEEP} --frames 0 --snr 5,15 --waveform 50 -o {tmp_path}/a.svg")
    assert "Peak-to-average" in (tmp_path / "a.waveform.svg").read_text()
    _, settings, _, first, *_ = (tmp_path / "a.waveform.csv").read_text().splitlines()
    assert json.loads(settings[1:]) == {"curves": "a.csv", "snr_db": 15, "frames": 50, "draws": 5}
    assert first.endswith("frames_above_db,0,1")
