# SPDX-License-Identifier: GPL-3.0-or-later
"""Designs against the paper's dense equations, and against the samples that the kernels make."""

import dataclasses
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from gnuradio.otfsftn import (
    PRECODERS,
    ChannelSpec,
    FrameConfig,
    Paths,
    _kernels,
    channel_model,
    design,
    exact_modes,
    information_rate,
)
from gnuradio.otfsftn.simulation.benchmark.dense import dense_design, printed_matrices
from gnuradio.otfsftn.simulation.benchmark.design import measure_design

SMALL = FrameConfig(16, 6)
FLAT = Paths(1, 0, 0)


def random_paths(frame, seed=0, moving=True):
    rng = np.random.default_rng(seed)
    delays = rng.uniform(0, frame.prefix, 5) / frame.symbol_rate
    dopplers = moving * rng.uniform(-0.4, 0.4, 5) * frame.spacing
    return Paths(rng.normal(0, 0.3, 10).view(complex), delays, dopplers)


def qpsk(*shape):
    return 1j ** np.random.default_rng(1).integers(4, size=shape)


def shaper(frame):
    return _kernels.pulse_filter(frame.pulse_taps(), frame.sps)


def transmit(frame, symbols):
    return shaper(frame).interpolate(np.r_[symbols[frame.symbols - frame.prefix :], symbols])


def matched_filter(frame, samples, cyclic=False):
    window = samples[frame.prefix * frame.sps :]
    if cyclic:
        window = np.resize(window[: frame.symbols * frame.sps], window.size)
    return shaper(frame).decimate(window)[: frame.symbols]


def over_the_air(frame, paths, symbols, cyclic=False):
    samples = _kernels.apply_channel(
        transmit(frame, symbols),
        paths.gains,
        paths.delays * frame.sample_rate,
        paths.dopplers / frame.sample_rate,
        time_zero=(frame.prefix + frame.span) * frame.sps,
    )
    return matched_filter(frame, samples, cyclic)


def evm_db(plan, paths):
    sent, used = qpsk(plan.frame.symbols), plan.bits > 0
    received = plan.equalize(over_the_air(plan.frame, paths, plan.precode(sent), plan.cyclic))
    expected = (np.sqrt(plan.gains * plan.powers) * sent)[used]
    error = received[used] / np.sqrt(plan.gains[used]) - expected
    return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(expected))


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize(
    "alpha, beta", [(1, 0), (1, 0.25), (0.9, 0.25), (0.8, 0.25), (0.7, 0.5), (0.5, 1)]
)
def test_paper_model_gives_the_rate_of_the_printed_equations(alpha, beta, precoder):
    frame = FrameConfig(16, 6, alpha, beta)
    paths = random_paths(frame)
    H, G = printed_matrices(frame, paths)
    snrs = [-5, 10, 30]
    expected = [dense_design(frame, H, G, G, precoder, snr).rate for snr in snrs]
    assert information_rate(frame, paths, precoder, snrs, "paper") == pytest.approx(
        expected, abs=2e-5
    )


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("model", ["paper", "waveform"])
def test_plan_is_the_papers_precoder_and_equaliser_up_to_phases(model, precoder):
    frame = FrameConfig(13, 11, alpha=0.85, span=6)
    paths = random_paths(frame)
    matrices = channel_model(frame, paths, model)
    dense = dense_design(frame, matrices.H, matrices.G, matrices.E, precoder, 10)
    plan = design(frame, paths, precoder, model).plan(10)
    units = np.eye(frame.symbols)
    P, D = dense.F @ plan.precode(units).T, plan.equalize(units).T @ dense.F.conj().T
    phases = np.exp(1j * np.angle(np.sum(dense.P.conj() * P, axis=0)))
    used = plan.bits > 0
    assert plan.gains == pytest.approx(dense.xi, rel=1e-4, abs=1e-9)
    assert np.linalg.norm((P - dense.P * phases)[:, used]) < 0.02 * np.linalg.norm(P)
    assert np.linalg.norm((phases[:, None] * D - dense.D)[used]) < 0.02 * np.linalg.norm(D)


@pytest.mark.parametrize(
    "frame",
    [SMALL, FrameConfig(7, 5, 0.9, sps=3, span=4), FrameConfig(4, 1), FrameConfig(8, 4, prefix=0)],
)
def test_waveform_model_is_what_the_samples_do(frame):
    paths, units = random_paths(frame), np.eye(frame.symbols)
    model = channel_model(frame, paths)
    pulses = np.array([transmit(frame, unit) for unit in units])
    window = np.array([matched_filter(frame, unit) for unit in np.eye(pulses.shape[1])])
    np.testing.assert_allclose(model.H.T, [over_the_air(frame, paths, u) for u in units], atol=1e-5)
    np.testing.assert_allclose(model.G, window.T @ window, atol=1e-6)
    np.testing.assert_allclose(model.E, pulses @ pulses.T, atol=1e-6)


def test_nyquist_frame_with_whole_delays_is_a_cyclic_shift():
    frame = FrameConfig(128, 4, alpha=1, span=64)
    gains, delays, dopplers = np.array([0.8, 0.6j]), np.array([0, 5]), np.array([0.3, -0.7])
    paths = Paths(gains, delays / frame.symbol_rate, dopplers * frame.spacing / frame.N)
    sent, n = qpsk(512), np.arange(512)
    expected = sum(
        h * np.exp(2j * np.pi * k * (n - lag) / 512) * np.roll(sent, lag)
        for h, lag, k in zip(gains, delays, dopplers, strict=True)
    )
    np.testing.assert_allclose(channel_model(frame, paths).receive(sent), expected, atol=5e-3)


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("alpha", [1, 0.9, 0.82, 0.8])
@pytest.mark.parametrize("size, moving", [((32, 6), True), ((32, 6), False), ((128, 4), False)])
def test_modes_cross_the_waveform_undisturbed(size, moving, alpha, precoder):
    frame = FrameConfig(*size, alpha)
    paths = random_paths(frame, moving=moving)
    plan = design(frame, paths, precoder).plan(math.inf)
    assert plan.cyclic == (frame.symbols == 512)
    assert evm_db(plan, paths) < -80


@pytest.mark.parametrize("size", [(1, 1), (2, 1), (3, 1), (5, 2)])
def test_tiny_frames(size):
    frame = FrameConfig(*size)
    paths = random_paths(frame)
    assert evm_db(design(frame, paths, "optimal").plan(20), paths) < -80


@pytest.mark.parametrize("precoder", PRECODERS)
@pytest.mark.parametrize("target_rate", [None, 2.0])
@pytest.mark.parametrize("frame, moving", [(SMALL, True), (FrameConfig(128, 4), False)])
def test_samples_meet_the_energy_constraint(frame, moving, target_rate, precoder):
    modes = design(frame, random_paths(frame, moving=moving), precoder)
    plan = modes.plan(5, target_rate=target_rate)
    each_mode = plan.precode(np.eye(frame.symbols))
    energy = sum(np.linalg.norm(transmit(plan.frame, symbols)) ** 2 for symbols in each_mode)
    assert energy == pytest.approx(frame.symbols, rel=1e-4)


@pytest.mark.parametrize("precoder", ["evd", "optimal"])
@pytest.mark.parametrize("frame, moving", [(SMALL, True), (FrameConfig(128, 4), False)])
def test_white_noise_leaves_the_equaliser_uncorrelated(frame, moving, precoder):
    plan = design(frame, random_paths(frame, moving=moving), precoder).plan(math.inf)
    units, used = np.eye(plan.frame.frame_samples), plan.bits > 0
    responses = plan.equalize([matched_filter(plan.frame, unit, plan.cyclic) for unit in units])
    whitened = responses[:, used] / np.sqrt(plan.gains[used])
    np.testing.assert_allclose(whitened.conj().T @ whitened, np.eye(used.sum()), atol=1e-3)


def test_flat_nyquist_channel_has_shannons_rate():
    rate = information_rate(FrameConfig(16, 6, alpha=1), FLAT, "evd", 10, "paper")
    assert rate == pytest.approx(math.log2(11) / 1.25)


def test_optimal_reaches_the_rectangular_bound_and_leads():
    rate = information_rate(SMALL, FLAT, "optimal", 20, "paper")
    assert rate == pytest.approx(math.log2(101), abs=1e-4)
    evd, uniform, optimal = (information_rate(SMALL, random_paths(SMALL), p, 0) for p in PRECODERS)
    assert uniform < evd < optimal


def test_fft_route_is_near_the_general_one_and_has_no_size_limit():
    frame = FrameConfig(128, 4)
    paths = ChannelSpec("eva").paths(frame)
    rates = [design(frame, paths, fft=fft).information_rate(20) for fft in (True, False)]
    assert rates[0] == pytest.approx(rates[1], rel=0.02)
    assert evm_db(design(FrameConfig(512, 64), paths).plan(20), paths) < -80


def test_uniform_shares_the_decomposition():
    paths = random_paths(SMALL)
    modes = design(SMALL, paths, "evd")
    shared = modes.with_precoder("evd-uniform")
    assert shared.gains is modes.gains
    assert shared.information_rate(3) == information_rate(SMALL, paths, "evd-uniform", 3)
    with pytest.raises(ValueError, match="different modes"):
        modes.with_precoder("optimal")


TIES = FrameConfig(32, 10)
TIED_CHANNELS = {
    "flat": FLAT,
    "two-path": Paths([0.7, 0.7], [0, 3 / TIES.symbol_rate], [0, 0]),
    "eva": ChannelSpec("eva", 7500).paths(TIES),
}


@pytest.mark.parametrize("precoder", ["evd", "optimal"])
@pytest.mark.parametrize("channel", TIED_CHANNELS)
def test_lapack_and_the_kernels_find_the_same_vectors(channel, precoder):
    paths = TIED_CHANNELS[channel]
    model = channel_model(TIES, paths)
    gram = model.H.conj().T @ np.linalg.solve(model.G, model.H)
    basis, gains, costs = exact_modes(gram, model.E, precoder)
    modes = design(TIES, paths, precoder)
    plan = modes.plan(30)
    used = plan.bits > 0
    assert modes.gains == pytest.approx(gains, abs=1e-9)
    assert modes.costs[used] == pytest.approx(costs[used], rel=1e-4)
    np.testing.assert_allclose(plan.basis.precode(np.eye(320))[used], basis.T[used], atol=1e-3)


def tied_plans():
    return [
        design(TIES, paths, precoder).plan(15, target_rate=rate)
        for paths in TIED_CHANNELS.values()
        for precoder in PRECODERS
        for rate in (None, 2.2)
    ]


def test_another_process_with_other_arithmetic_agrees(tmp_path):
    script = (
        "import sys, qa_design as qa; qa._kernels.use_instruction_set('portable');"
        "plans = qa.tied_plans(); print(*(plan.check for plan in plans));"
        "qa.np.save(sys.argv[1], [plan.precode(qa.qpsk(320)) for plan in plans])"
    )
    # OpenBLAS ignores a core type of another architecture.
    other = {"OPENBLAS_NUM_THREADS": "2", "OPENBLAS_CORETYPE": "Nehalem"}
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    checks = subprocess.check_output(
        [sys.executable, "-c", script, tmp_path / "frames.npy"],
        env={**os.environ, **other, "PYTHONPATH": path},
        timeout=300,
    )
    plans = tied_plans()
    assert [plan.check for plan in plans] == [int(check) for check in checks.split()]
    frames = np.array([plan.precode(qpsk(320)) for plan in plans])
    errors = np.linalg.norm(frames - np.load(tmp_path / "frames.npy"), axis=1)
    assert (errors < 1e-3 * np.linalg.norm(frames, axis=1)).all()


def test_check_tells_plans_apart():
    paths = random_paths(SMALL)
    modes = design(SMALL, paths)
    plans = [
        modes.plan(10),
        modes.plan(10, "16qam"),
        modes.plan(10, code_rate=0.5),
        modes.plan(0),
        design(SMALL, paths.after(1e-5)).plan(10),
        design(SMALL, paths, "optimal").plan(10),
    ]
    assert len({plan.check for plan in plans}) == len(plans)


def test_plan_is_immutable_and_checks_its_input():
    plan = design(SMALL, FLAT).plan(10)
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.snr_db = 0
    with pytest.raises(ValueError, match="read-only"):
        plan.bits[0] = 8
    for transform in (plan.precode, plan.equalize):
        with pytest.raises(ValueError, match="frame of 96 symbols"):
            transform(np.ones(1))


@pytest.mark.parametrize("rate", [0.01, 1.5, 3, 6])
def test_plan_meets_its_target_rate(rate):
    assert 0 <= design(SMALL, FLAT, "optimal").plan(10, target_rate=rate).rate - rate + 1e-9 < 0.016


@pytest.mark.parametrize(
    "settings, cause",
    [
        ({"target_rate": 6.01}, "unreachable.*gives 6"),
        ({"target_rate": math.inf}, "unreachable"),
        ({"target_rate": math.nan}, "above 0"),
        ({"target_rate": 1, "modulation": "qpsk"}, "not both"),
        ({"modulation": "8psk"}, "8psk"),
        ({"code_rate": 1.5}, "code rate"),
        ({"snr_db": math.nan}, "SNR"),
    ],
)
def test_bad_plans_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        design(SMALL, FLAT).plan(**{"snr_db": 10, **settings})


@pytest.mark.parametrize(
    "paths, cause",
    [
        (Paths(1, 8.01 / SMALL.symbol_rate, 0), "beyond the prefix"),
        (Paths(1, -1e-9, 0), "negative"),
        (Paths(1, 0, 1e6), "Doppler"),
        (Paths(0, 0, 0), "gain"),
        (Paths(1e200, 0, 0), "gain"),
        (Paths([1, -1], [0, 0], [0, 0]), "no signal"),
        (Paths([], [], []), "from 1 to"),
    ],
)
def test_bad_channels_are_refused(paths, cause):
    with pytest.raises(ValueError, match=cause):
        design(SMALL, paths).plan(10)


def test_benchmark_reports_both_sides():
    results = measure_design(SMALL)
    assert set(results) == {"evd", "optimal", "static", "fast"}
    for name in ("evd", "optimal"):
        result = results[name]
        assert result["cpu_ratio"] == result["dense_cpu_s"] / result["cpu_s"]
        assert result["evm_db"] < -80
