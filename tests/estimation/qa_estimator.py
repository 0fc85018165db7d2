# SPDX-License-Identifier: GPL-3.0-or-later
"""The estimator and the equaliser, on a channel that shares no code with them.

OTFSFTN_TEST_FRAMES sets the frames for each point of the error curves.
"""

import os

import numpy as np
import pytest
from air_channel import add_noise, eva, propagate
from gnuradio import otfsftn
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn.modem.plans import (
    Loading,
    build_plan,
    cell_gains,
    exact_request,
    fast_request,
)

AIR = otfsftn.AirFormat()
RATE = AIR.frame.sample_rate
PREAMBLE = 24 * AIR.frame.sps
FRAMES = int(os.environ.get("OTFSFTN_TEST_FRAMES", 150))


class Link:
    def __init__(self, seed, plan=None, air=AIR):
        self.air = air
        self.rng = np.random.default_rng(seed)
        self.sender = _kernels.transmitter(air.open_loop_plan())
        self.receiver = _kernels.receiver(air.kernel)
        if plan:
            self.sender.follow(plan)
            self.receiver.add_plan(plan)

    def noiseless(self, paths):
        self.sender.load(self.rng.bytes(self.sender.capacity()))
        return propagate(self.sender.send(), paths, RATE, PREAMBLE)

    def detect(self, samples):
        detector = _kernels.frame_synchronizer(self.air.kernel)
        detector.push(samples)
        return detector.pop()

    def receive(self, burst, snr_db, known_paths=None):
        if not burst:
            return None
        truth = None
        if known_paths:
            in_samples = [(g, delay * RATE, doppler / RATE) for g, delay, doppler in known_paths]
            truth = _kernels.true_channel(in_samples, PREAMBLE, 10 ** (-snr_db / 10))
        return self.receiver.receive(burst, truth)

    def carry(self, paths, snr_db, known=False):
        samples = add_noise(self.rng, self.noiseless(paths), snr_db)
        return self.receive(self.detect(samples), snr_db, paths if known else None)


def decibels(power):
    return 10 * np.log10(power)


@pytest.mark.parametrize("doppler, rays", [(3000, 1), (7500, 1), (7500, 6)])
def test_estimating_the_channel_costs_at_most_2_db_at_10_percent_frame_errors(doppler, rays):
    link, snrs = Link(doppler + rays), np.arange(5, 15)
    lost = np.zeros((2, snrs.size))
    for _ in range(FRAMES):
        paths = eva(link.rng, doppler, rays)
        clean = link.noiseless(paths)
        noise = add_noise(link.rng, 0 * clean, 0)
        bursts = {}
        for row, known in zip(lost, (paths, None), strict=True):
            # The same noise, scaled: a frame that arrives at one SNR arrives at those above.
            for i, snr_db in enumerate(snrs):
                if snr_db not in bursts:
                    bursts[snr_db] = link.detect(clean + noise * 10 ** (-snr_db / 20))
                heard = link.receive(bursts[snr_db], snr_db, known)
                if heard and heard.pdu:
                    break
                row[i] += 1 / FRAMES
    assert (lost[:, 0] > 0.1).all() and (lost[:, -1] < 0.1).all()
    true, estimated = (np.interp(1, -np.log10(row + 1e-9), snrs) for row in lost)
    print(f"{doppler} Hz, {rays} rays: 10% at {true:.2f} dB known, {estimated:.2f} dB estimated")
    assert 0 < estimated - true <= 2


@pytest.mark.parametrize("snr_db", [6, 15, 25])
def test_at_the_nyquist_rate_on_a_flat_channel_the_error_is_the_noise(snr_db):
    link = Link(snr_db, air=otfsftn.AirFormat(otfsftn.FrameConfig(alpha=1)))
    known, estimated = (
        [link.carry([(1j, 0, 0)], snr_db, given).report for _ in range(10)]
        for given in (True, False)
    )
    assert decibels(np.mean([r.evm for r in known])) == pytest.approx(-snr_db, abs=0.5)
    assert decibels(np.mean([r.snr for r in estimated])) == pytest.approx(snr_db, abs=1.2)


def test_the_error_is_that_of_the_lmmse_formula():
    """Two static paths: the mean of 1 / (1 + SNR |H(f)|^2) over the band."""
    delay, snr_db = 3.4, 12
    response = 0.8 + 0.6j * np.exp(-2j * np.pi * delay * np.linspace(-0.5, 0.5, 4096))
    error = np.mean(1 / (1 + 10 ** (snr_db / 10) * np.abs(response) ** 2))
    link, paths = Link(1), [(0.8, 0, 0), (0.6j, delay / AIR.frame.symbol_rate, 0)]
    evm = np.mean([link.carry(paths, snr_db, known=True).report.evm for _ in range(20)])
    assert decibels(evm) == pytest.approx(decibels(error / (1 - error)), abs=0.6)


def plan_for(precoder, paths, snr_db):
    described, snr = otfsftn.Paths(*zip(*paths, strict=True)), 10 ** (snr_db / 10)
    cell_snr = snr * cell_gains(AIR, described)
    if precoder == "fast":
        return build_plan(AIR, fast_request(AIR, cell_snr, Loading()))
    return build_plan(AIR, exact_request(AIR, precoder, described, cell_snr.mean(), Loading()))


@pytest.mark.parametrize("stale", [False, True])
@pytest.mark.parametrize("precoder", ["none", "fast", "evd", "optimal"])
def test_the_llrs_assume_the_error_that_is_there(precoder, stale):
    rng = np.random.default_rng(3)
    designed, other = eva(rng, 7500), eva(rng, 7500)
    link = Link(4, None if precoder == "none" else plan_for(precoder, designed, 18))
    reports = [link.carry(other if stale else designed, 18).report for _ in range(20)]
    assert all(report.status == _kernels.frame_status.ok for report in reports)
    excess_db = decibels([r.evm / r.expected_evm for r in reports])
    assert abs(excess_db[0]) < 2.5
    assert abs(excess_db[8:].mean()) < 0.3


@pytest.mark.parametrize("precoder", ["evd", "evd-uniform"])
def test_a_matching_exact_plan_takes_one_step_as_in_the_paper(precoder):
    rng = np.random.default_rng(5)
    paths, other = eva(rng, 7500), eva(rng, 7500)
    link = Link(6, plan_for(precoder, paths, 20))
    assert link.carry(paths, 20, known=True).report.solver_steps == 1
    assert link.carry(other, 20, known=True).report.solver_steps > 2


def test_fractional_delays_and_dopplers_are_found():
    symbol = 1 / AIR.frame.symbol_rate
    paths = [(0.8, 0.2 * symbol, 1300), (0.5j, 2.75 * symbol, -6100), (-0.3, 7.4 * symbol, 4400)]
    link = Link(7)
    link.receiver.request_paths()
    heard = link.carry(paths, 25)
    found, acquired = otfsftn.measured_paths(AIR, heard), heard.report.found
    delays = found.delays + (acquired.start - PREAMBLE) / RATE
    dopplers = found.dopplers + acquired.carrier_offset / symbol
    gains, true_delays, true_dopplers = zip(*paths, strict=True)
    np.testing.assert_allclose(np.abs(found.gains[:3]), np.abs(gains), atol=0.03)
    np.testing.assert_allclose(delays[:3], true_delays, atol=0.05 * symbol)
    np.testing.assert_allclose(dopplers[:3], true_dopplers, atol=100)
    assert np.sum(np.abs(found.gains[3:]) ** 2) < 0.01


def test_clusters_half_a_pilot_rate_apart_are_not_taken_for_their_aliases():
    link = Link(8)
    delays, dopplers = np.array([0, 0.1, 0.3, 0.4]) * 1e-6, (3500, 5700, -7200, 5100)
    for _ in range(150):
        gains = np.sqrt([0.22, 0.22, 0.13, 0.43]) * np.exp(2j * np.pi * link.rng.random(4))
        heard = link.carry(list(zip(gains, delays, dopplers, strict=True)), 20)
        assert heard.pdu


@pytest.mark.parametrize("name", _kernels.instruction_sets())
def test_every_instruction_set_equalises_alike(name):
    def symbols():
        link = Link(9)
        assert link.carry(eva(link.rng, 7500), 20).pdu
        return link.receiver.symbols()[0]

    best, expected = _kernels.instruction_set(), symbols()
    try:
        _kernels.use_instruction_set(name)
        np.testing.assert_allclose(symbols(), expected, atol=5e-3)
    finally:
        _kernels.use_instruction_set(best)
