# SPDX-License-Identifier: GPL-3.0-or-later
"""What is no burst delivers nothing, and damage costs only the bursts that it touches."""

import air_channel
import numpy as np
import pytest
from air_reference import Transmitter
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from modem_loop import receive_all, transmit_all

AIR = otfsftn.AirFormat()
BURST, RATE = AIR.burst_samples, AIR.frame.sample_rate
PDUS = [np.random.default_rng(k).bytes(284) for k in range(7)]
TIME = np.arange(400_000)
NOISE = air_channel.gaussian(np.random.default_rng(0), TIME.size)


@pytest.mark.parametrize(
    "signal",
    {
        "silence": lambda: 0 * NOISE,
        "noise": lambda: NOISE,
        "faint noise": lambda: 1e-6 * NOISE,
        "denormal noise": lambda: 1e-41 * NOISE,
        "huge noise": lambda: 1e11 * NOISE,
        "DC": lambda: 0 * NOISE + 0.3 - 0.1j,
        "DC in noise": lambda: 1e-3 * NOISE + 0.3,
        "tone": lambda: np.exp(0.1j * TIME),
        "tone at the preamble's period": lambda: np.exp(2j * np.pi * TIME / 64) + 0.01 * NOISE,
        "two tones": lambda: np.exp(0.1j * TIME) + np.exp(0.133j * TIME),
        "keyed tone": lambda: np.exp(0.3j * TIME) * (TIME // 128 % 3 - 1) + 1e-3 * NOISE,
        "sweep": lambda: np.exp(1e-3j * TIME**2),
        "clicks": lambda: (TIME % 64 == 0) * (TIME // 128 % 2 - 0.5) + 1e-4 * NOISE,
        "NaN": lambda: np.nan * NOISE,
        "random bits": lambda: np.frombuffer(np.random.default_rng(1).bytes(3_200_000), "c8"),
    }.items(),
    ids=lambda item: item[0],
)
def test_what_is_no_burst_delivers_nothing(signal):
    heard = receive_all(AIR, signal[1]().astype(np.complex64))
    assert not any(one.report.has_header or one.pdu is not None for one in heard)
    assert len(heard) <= 2


@pytest.fixture(scope="module")
def stream():
    rng = np.random.default_rng(3)
    faded = air_channel.propagate(transmit_all(AIR, PDUS).ravel(), air_channel.eva(rng, 3e3), RATE)
    return air_channel.front_end(air_channel.add_noise(rng, faded, 25), RATE, 20e3, 0.1)


def overwritten(value, count):
    return lambda x, at: (np.r_[x[:at], np.full(count, value), x[at + count :]], count)


def dropped(count):
    return lambda x, at: (np.r_[x[:at], x[at + count :]], count)


def stepped(gain):
    return lambda x, at: (np.r_[x[:at], gain * x[at:]], 1)


def cut_off(x, at):
    """The next burst follows at once."""
    return np.r_[x[:at], x[(at // BURST + 1) * BURST :]], 1


DAMAGE = {
    "one dropped": dropped(1),
    "a packet dropped": dropped(363),
    "more than a burst dropped": dropped(BURST + 777),
    "gain up 40 dB": stepped(100),
    "gain down 40 dB": stepped(0.01),
    "gain up 6 dB and turned": stepped(2j),
    "one NaN": overwritten(np.nan, 1),
    "many NaN": overwritten(np.nan, 1500),
    "infinities": overwritten(complex(np.inf, -np.inf), 30),
    "a spike": overwritten(1e9, 1),
    "a strong pulse": overwritten(30, 200),
    "cut off": cut_off,
    "a pause": lambda x, at: (np.r_[x[:at], np.zeros(5000), x[at:]], 1),
    "DC step": lambda x, at: (np.r_[x[:at], x[at:] + 0.1], 1),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_only_the_frames_touched_are_lost(stream, damage):
    for offset in (0, 30, 100, 200, 260, 400, 1500, 2600, 3500, 4100, BURST - 10):
        at = 2 * BURST + offset
        samples, count = DAMAGE[damage](stream, at)
        heard = [one.pdu for one in receive_all(AIR, samples.astype("c8")) if one.pdu is not None]
        # A burst's echoes and filter tails reach into its neighbours.
        touched = range((at - 40) // BURST, (at + count + 40) // BURST + 1)
        assert heard == [pdu for pdu in PDUS if pdu in heard]
        assert {k for k, pdu in enumerate(PDUS) if pdu not in heard} <= set(touched), offset


def test_lost_frames_are_counted_across_the_wrap_of_the_sequence_and_a_restart():
    described, air = Transmitter(16, 4), otfsftn.AirFormat(otfsftn.FrameConfig(16, 4))
    detector, receiver = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel)
    totals = []
    for sequence in (65530, 65533, 0, 2, 900, 0, 1):
        described.sequence = sequence
        detector.push(described.burst(described.open_loop(), b"x"))
        receiver.receive(detector.pop())
        totals.append(receiver.counts().frames)
    assert totals == [1, 4, 7, 9, 907, 908, 909]


@pytest.mark.parametrize("zero", [127.4, 127.5, 128])
def test_the_rails_of_an_rtl_sdr_count_as_full_scale(zero):
    codes = np.clip(np.random.default_rng(0).normal(128, 90, (5000, 2)).round(), 0, 255)
    synchronizer = kernels.frame_synchronizer(otfsftn.AirFormat().kernel)
    synchronizer.push(((codes - zero) / 128).astype("f4").view("c8").ravel())
    # About a zero of 128, the step beside the lower rail mirrors the upper rail.
    rails = [0, 1, 255] if zero == 128 else [0, 255]
    assert synchronizer.statistics.full_scale == np.isin(codes, rails).any(1).sum()
