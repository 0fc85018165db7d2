# SPDX-License-Identifier: GPL-3.0-or-later
"""The peaks, the level and the error floor of air format 2, and how well its bursts are found."""

from fractions import Fraction

import numpy as np
import pytest
from air_channel import add_noise, eva, propagate
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import frame_status

AIR = otfsftn.AirFormat()


def bursts_of(plan, count, frames, rng, backoff_db=None):
    sender = kernels.transmitter(plan, backoff_db=backoff_db)
    return [sender.send_burst(rng.bytes, 0, frames) for _ in range(count)]


def first_reports(air, bursts):
    """Of each burst whose header is read. Each meets a receiver that has heard no other."""
    receiver = kernels.receiver(air.kernel)
    for samples in bursts:
        detector = kernels.frame_synchronizer(air.kernel)
        detector.push(samples)
        detector.finish()
        heard = [receiver.receive_burst(b).frames[0].report for b in iter(detector.pop_burst, None)]
        yield from [report for report in heard if report.has_header][:1]


def decibels(power):
    return 10 * np.log10(power)


def levels(frames, total):
    """The level in dBFS, the peak, the 99.99th percentile over the mean and the EVM, both in dB."""
    plan, rng = AIR.open_loop_plan("64qam"), np.random.default_rng(0)
    samples = np.concatenate(bursts_of(plan, total // frames, frames, rng, AIR.backoff_db))
    powers = np.abs(samples).astype(float) ** 2
    detector, receiver = kernels.frame_synchronizer(AIR.kernel), kernels.receiver(AIR.kernel)
    detector.push(samples)
    for burst in iter(detector.pop_burst, None):
        receiver.receive_burst(burst)
    counts = receiver.counts()
    assert counts.frames_ok == total
    crest = np.quantile(powers, 0.9999) / powers.mean()
    return decibels(powers.mean()), powers.max(), decibels(crest), decibels(counts.evm_sum / total)


@pytest.mark.parametrize("frames", [1, 16])
def test_64qam_has_low_peaks_a_high_level_and_a_low_floor(frames):
    level_dbfs, peak, crest_db, evm_db = levels(frames, 256)
    assert level_dbfs >= -12 and peak < 1 and crest_db <= 10 and evm_db <= -42


def losses(snr_db, count, doppler=None, air=AIR):
    """The shares of bursts of QPSK at rate 1/4 whose header, and whose payload, is lost."""
    rng, rate = np.random.default_rng(1), air.frame.sample_rate

    def through(burst):
        burst = np.pad(burst, 200)
        if doppler is not None:
            paths = eva(rng, doppler)
            burst = propagate(burst, paths, rate) / np.linalg.norm([gain for gain, *_ in paths])
        return add_noise(rng, burst, snr_db)

    sent = bursts_of(air.open_loop_plan("qpsk", Fraction(1, 4)), count, 1, rng)
    reports = list(first_reports(air, map(through, sent)))
    return 1 - len(reports) / count, 1 - sum(r.status == frame_status.ok for r in reports) / count
