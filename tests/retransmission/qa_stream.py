# SPDX-License-Identifier: GPL-3.0-or-later
"""Loopback.stream, with sources and channels such as a user would bring."""

import itertools

import numpy as np
import pytest
from air_channel import add_noise
from gnuradio import otfsftn
from gnuradio.otfsftn.modem.counts import sender_figures
from repair_link import SMALL, assert_once_and_in_order, numbered_pdus

PDUS = [*numbered_pdus(150, 40), b"", *numbered_pdus(2, 3000)]


def source_of(pdus):
    """It fails if it is asked again after its end."""
    waiting = [None, *reversed(pdus)]
    return lambda capacity: waiting.pop()


def clear(samples):
    return samples


class Echoes:
    """A channel with a memory, which only works if it gets the samples in order."""

    def __init__(self, snr_db, delay=0):
        self.rng, self.snr_db, self.given = np.random.default_rng(0), snr_db, []
        self.taps = np.r_[np.zeros(delay), 0.9, 0, 0.4j]
        self.past = np.zeros(self.taps.size - 1)

    def __call__(self, samples):
        self.given.append(samples.copy())
        both = np.r_[self.past, samples]
        self.past = both[samples.size :]
        return add_noise(self.rng, np.convolve(both, self.taps, "valid"), self.snr_db)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("delay", [0, 300])
@pytest.mark.parametrize("precoder", ["none", "auto", "cyclic", "evd"])
def test_with_retries_all_arrives_and_the_channel_gets_all_airtime(precoder, delay, version):
    air = otfsftn.AirFormat(SMALL.frame, version=version)
    modem, channel = otfsftn.Loopback(air, precoder, retries=32), Echoes(5, delay)
    assert list(modem.stream(source_of(PDUS), channel)) == PDUS
    airtime = np.concatenate(channel.given)
    assert airtime.size == modem.samples >= modem.sender.samples
    assert precoder != "none" or modem.samples > modem.sender.samples, "no silence was tried"
    assert np.count_nonzero(airtime) <= modem.sender.samples and channel.given[-1].any()
    assert modem.sender.counts().repair_frames and modem.sender.deadline is None


@pytest.mark.parametrize("version", [1, 2, 3])
def test_without_retries_a_pdu_arrives_whole_or_not_at_all(version):
    air = otfsftn.AirFormat(SMALL.frame, version=version)
    assert list(otfsftn.Loopback(air).stream(source_of(PDUS), Echoes(20, 300))) == PDUS
    modem = otfsftn.Loopback(air)
    delivered = list(modem.stream(source_of(PDUS), Echoes(5.3)))
    assert_once_and_in_order(delivered, PDUS)
    assert 10 < len(delivered) < 140 and modem.samples == modem.sender.samples


def test_a_repair_comes_no_sooner_than_the_feedback():
    modem, starts = otfsftn.Loopback(SMALL, feedback_delay=0.03, retries=4), []

    def channel(samples):
        if samples.any():
            starts.append((modem.samples - samples.size) / SMALL.frame.sample_rate)
        return samples if starts[1:] else Echoes(2)(samples)

    assert list(modem.stream(source_of([b"data"]), channel)) == [b"data"]
    assert starts == pytest.approx([0, SMALL.burst_seconds + 0.03], abs=1e-6)


def test_an_endless_source_is_told_each_frames_capacity_and_read_only_as_needed():
    modem = otfsftn.Loopback(SMALL, "auto", retries=8)
    delivered = list(itertools.islice(modem.stream(bytes, Echoes(30)), 300))
    assert len(delivered[-1]) > 2 * len(delivered[0]) == 2 * SMALL.open_loop_plan().payload_bytes
    assert 300 <= modem.sender.counts().frames < 300 + 512


def test_a_run_repeats_and_a_second_stream_goes_on_from_the_first():
    runs = []
    for _ in range(2):
        modem, channel = otfsftn.Loopback(SMALL, "auto", retries=32), Echoes(6)
        for pdus in (PDUS[:80], [], PDUS[80:]):
            assert list(modem.stream(source_of(pdus), channel)) == pdus
        runs.append(np.concatenate(channel.given))
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_a_dead_channel_ends_with_nothing(value):
    modem = otfsftn.Loopback(SMALL, "auto", feedback_delay=0, retries=2)
    assert not list(modem.stream(source_of(PDUS[:9]), lambda samples: np.full(samples.size, value)))


def test_any_buffer_is_a_pdu_and_any_sequence_of_numbers_is_samples():
    pdus = [bytearray(b"ab"), memoryview(b"cd"), np.array([1, 2, 3], np.uint8)[::2]]
    delivered = otfsftn.Loopback(SMALL).stream(source_of(pdus), lambda samples: samples.tolist())
    assert list(delivered) == [b"ab", b"cd", b"\1\3"]


@pytest.mark.parametrize(
    ("source", "channel", "error", "cause"),
    [
        (lambda _: "text", clear, TypeError, "bytes-like"),
        (lambda capacity: capacity, clear, TypeError, "bytes-like"),
        (lambda _: bytes(2**24 + 1), clear, ValueError, "16 MiB"),
        (lambda _: {}["own"], clear, KeyError, "own"),
        (bytes, lambda samples: {}["own"], KeyError, "own"),
        (bytes, lambda samples: samples[1:], ValueError, "as many"),
        (bytes, lambda samples: samples[None], ValueError, "as many"),
        (bytes, lambda samples: None, ValueError, "as many"),
        (bytes, lambda samples: samples.astype(str), ValueError, "as many"),
    ],
)
def test_a_bad_source_or_channel_is_named(source, channel, error, cause):
    with pytest.raises(error, match=cause):
        next(otfsftn.Loopback(SMALL, retries=2).stream(source, channel))


def test_perfect_csi_is_refused_for_a_users_channel():
    with pytest.raises(ValueError, match="csi='estimated'"):
        next(otfsftn.Loopback(SMALL, csi="perfect").stream(bytes, clear))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("outage", [(0.01, 0.7), (0.0, 1.5), (0.02, 1.2)])
def test_frames_that_an_outage_costs_are_counted_once(outage, version):
    modem = otfsftn.Loopback(otfsftn.AirFormat(SMALL.frame, version=version), retries=2)
    sent, (begin, end) = itertools.count(), outage

    def now():
        return modem.samples / SMALL.frame.sample_rate

    def source(capacity):
        return next(sent).to_bytes(capacity, "big") if now() < end + 0.02 else None

    delivered = list(modem.stream(source, lambda samples: samples * (not begin < now() < end)))
    heard = sender_figures(modem.sender)["retransmission"]
    missing = next(sent) - len(delivered)
    # A receiver's first answer does not tell whether it began a burst earlier.
    unknown = 32 * (begin == 0)
    assert 100 < missing <= heard["lost"] + heard["unconfirmed"] <= missing + unknown
