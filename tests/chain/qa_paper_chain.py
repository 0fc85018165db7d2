# SPDX-License-Identifier: GPL-3.0-or-later
"""The five blocks, measured on their own streams against what the paper predicts.

The frame is small. OTFSFTN_TEST_FRAME=128,12 sets M and N, and pytest -s shows the figures.
"""

import os

import numpy as np
import pytest
import streams
from gnuradio import blocks, otfsftn
from gnuradio.otfsftn.link.chain_link import ChainLink
from scipy.stats import norm

M, N = map(int, os.environ.get("OTFSFTN_TEST_FRAME", "32,4").split(","))
MOVING = otfsftn.ChannelSchedule(otfsftn.ChannelSpec("eva", 7500, seed=1), repeat=True)


class Run:
    """Random full frames through the chain, with every stream kept, one frame a row."""

    def __init__(self, frames, frame, snr_db, channel=MOVING, **choices):
        plans = otfsftn.PlanSchedule(frame, channel, snr_db, **choices)
        self.plan, self.delivered = plans(0), []
        link = ChainLink(plans, self.delivered.append)
        sources = (link.mapper, link.shaper, link.matched_filter, link.equalizer)
        sinks = [blocks.vector_sink_c() for _ in sources]
        for source, sink in zip(sources, sinks, strict=True):
            link.connect(source, sink)
        rng, size = np.random.default_rng(0), otfsftn.frame_encoder.capacity(self.plan)
        self.sent = [rng.bytes(size) for _ in range(frames)]
        with link:
            for pdu in self.sent:
                link.send(pdu)
        self.x, self.samples, self.z, self.y = (np.reshape(s.data(), (frames, -1)) for s in sinks)
        self.meter = link.meter
        self.on = self.plan.bits > 0
        self.gains, self.powers = self.plan.gains[self.on], self.plan.powers[self.on]
        self.signal = np.sqrt(self.gains * self.powers) * self.x[:, self.on]
        self.error = self.y[:, self.on] / np.sqrt(self.gains) - self.signal

    @property
    def evm_db(self):
        return 20 * np.log10(np.linalg.norm(self.error) / np.linalg.norm(self.signal))


@pytest.mark.parametrize("precoder", ["evd", "evd-uniform", "optimal"])
@pytest.mark.parametrize("alpha", [1, 0.9, 0.82, 0.8])
def test_without_noise_the_modes_arrive_clean(alpha, precoder):
    run = Run(4, otfsftn.FrameConfig(M, N, alpha), np.inf, precoder=precoder)
    print(f"alpha {alpha}, {precoder}: EVM {run.evm_db:.1f} dB")
    assert run.evm_db < -50
    assert run.delivered == run.sent


@pytest.mark.parametrize(
    "channel",
    [
        otfsftn.ChannelSchedule(MOVING.spec, frames_per_draw=2, repeat=True),
        otfsftn.ChannelSchedule(MOVING.spec, frames_per_draw=3),
        otfsftn.ChannelSchedule(otfsftn.Paths([1, 0.5j], [0, 2.1e-6], [900, -4000]), 2),
    ],
)
def test_plans_keep_step_with_a_changing_channel(channel):
    plans = otfsftn.PlanSchedule(otfsftn.FrameConfig(16, 8), channel, np.inf)
    with ChainLink(plans, print) as link:
        for _ in range(7):
            link.send(b"")
    assert link.meter.frames() == 7
    assert link.meter.evm_db() < -50
    assert plans(0).check != plans(1).check or plans(0).check != plans(2).check


@pytest.mark.parametrize("alpha", [1, 0.8])
def test_a_static_channel_takes_the_cyclic_framing(alpha):
    run = Run(3, otfsftn.FrameConfig(64, 8, alpha), np.inf, otfsftn.ChannelSpec("etu"))
    assert run.plan.cyclic
    assert run.samples.shape[1] == run.plan.frame.frame_samples
    assert run.evm_db < -50


@pytest.fixture(scope="module", params=["evd", "evd-uniform", "optimal"])
def noisy(request):
    choices = {"precoder": request.param, "target_rate": 2.0}
    return Run(max(500, 200000 // (M * N)), otfsftn.FrameConfig(M, N), 10, **choices)


def test_frame_energy_meets_the_constraint(noisy):
    excess_db = 10 * np.log10(np.mean(np.sum(np.abs(noisy.samples) ** 2, axis=1)) / (M * N))
    print(f"{noisy.plan.precoder}: energy {excess_db:+.3f} dB")
    assert abs(excess_db) < 0.1


def test_power_stays_in_the_band(noisy):
    frame, size = noisy.plan.frame, 4 * noisy.samples.shape[1]
    power = np.mean(np.abs(np.fft.fft(noisy.samples[:200], size)) ** 2, axis=0)
    edge = (1 + frame.beta) * frame.alpha / frame.sps / 2
    outside_db = 10 * np.log10(
        power[np.abs(np.fft.fftfreq(size)) > 1.02 * edge].sum() / power.sum()
    )
    print(f"{noisy.plan.precoder}: out of band {outside_db:.1f} dB")
    assert outside_db < -35


def excess_correlation(rows):
    """The mean squared correlation between columns, over what chance alone gives."""
    unit = rows / np.linalg.norm(rows, axis=0)
    squares = np.abs(unit.conj().T @ unit) ** 2
    return squares[np.triu_indices(len(squares), 1)].mean() * len(rows)


def test_noise_after_the_equaliser_is_uncorrelated_with_variance_sigma_xi(noisy):
    ratios = np.mean(np.abs(noisy.error) ** 2, axis=0) / 0.1
    correlation = excess_correlation(noisy.error)
    print(f"{noisy.plan.precoder}: variance {ratios.mean():.4f}, correlation {correlation:.3f}")
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    assert np.abs(ratios - 1).max() < 5 / np.sqrt(len(noisy.error))
    assert correlation == pytest.approx(1, abs=0.05)
    assert excess_correlation(noisy.z) > 1.1


def gray_qam_bit_errors(bits, snr):
    """The expected wrong bits of one symbol, summed over both axes' decision regions."""
    side = 2 ** (int(bits) // 2)
    levels = np.arange(1 - side, side, 2)
    edges = np.r_[-np.inf, levels[1:] - 1, np.inf]
    deviation = np.sqrt(np.mean(levels**2) / snr)
    lands = np.diff(norm.cdf((edges - levels[:, None]) / deviation))
    gray = np.arange(side) ^ np.arange(side) >> 1
    wrong = [[int(a ^ b).bit_count() for b in gray] for a in gray]
    return 2 * np.sum(lands * wrong) / side


def test_uncoded_errors_are_what_gains_and_powers_predict(noisy):
    snrs = noisy.gains * noisy.powers / 0.1
    predicted = sum(map(gray_qam_bit_errors, noisy.plan.bits[noisy.on], snrs))
    predicted /= noisy.plan.coded_bits
    print(f"{noisy.plan.precoder}: BER {noisy.meter.ber():.5f}, predicted {predicted:.5f}")
    assert noisy.meter.bits() == len(noisy.x) * noisy.plan.coded_bits
    expected_errors = predicted * noisy.meter.bits()
    assert expected_errors > 1000
    assert noisy.meter.ber() == pytest.approx(predicted, rel=4 / np.sqrt(expected_errors))


def test_the_meter_reports_the_whitened_evm(noisy):
    assert noisy.meter.evm_db() == pytest.approx(noisy.evm_db, abs=0.01)


def test_nyquist_frames_obey_the_otfs_input_output_relation():
    frame = otfsftn.FrameConfig(16, 8, alpha=1, beta=0.5, span=32)
    n, s = np.arange(frame.symbols), streams.gaussian(frame.symbols)
    gains, delays, dopplers = [0.8, 0.5j], np.array([0, 3]), np.array([0.1, -0.2])
    paths = otfsftn.Paths(gains, delays / frame.symbol_rate, dopplers * frame.spacing / frame.N)
    chain = otfsftn.ftn_pulse_shaper(frame), otfsftn.dd_channel(frame, paths)
    z = streams.through(s, *chain, otfsftn.matched_filter(frame)).data()
    expected = sum(
        h * np.exp(2j * np.pi * k * (n - delay) / n.size) * np.roll(s, delay)
        for h, delay, k in zip(gains, delays, dopplers, strict=True)
    )
    np.testing.assert_allclose(z, expected, atol=0.02)
