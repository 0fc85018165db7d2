# SPDX-License-Identifier: GPL-3.0-or-later
"""The messages, the turns, the queue and the link layer's limits, each alone."""

from fractions import Fraction

import numpy as np
import pytest
from forged_station import sealed
from gnuradio.otfsftn import AirFormat, FrameConfig, Paths, kernels
from gnuradio.otfsftn.maths.allocation import Loading
from gnuradio.otfsftn.modem.plans import exact_request, new_request
from gnuradio.otfsftn.modem.station import messages
from gnuradio.otfsftn.modem.station.demand import DemandMeter
from gnuradio.otfsftn.modem.station.live import LiveStation
from gnuradio.otfsftn.modem.station.queue import PacketQueue
from gnuradio.otfsftn.modem.station.sender import Sender
from gnuradio.otfsftn.modem.station.timing import Timing
from gnuradio.otfsftn.modem.station.turns import Demand, Follower, Keeper

AIR = AirFormat()
TIMING = Timing(AIR, 0.005, 24)
MS = 7680

# From the tables of docs/station-format.md.
PACKED = {
    messages.Status(0x01020304, 5, 7, 20, -3, 1, 255, 127, 11, 11): (
        b"OS",
        "01020304 00000005 07 14 fd 01 ff 007f 000b 0b",
    ),
    messages.Rounds(-2, 1, 0x0203, 4, 5): (b"OR", "fffffffe 0001 0203 0004 0005"),
    messages.Wish(0x010203, 110, 128): (b"OW", "00010203 006e 80"),
}


@pytest.mark.parametrize("message", PACKED, ids=lambda message: type(message).__name__)
def test_a_message_has_the_bytes_of_the_manual(message):
    mark, fields = PACKED[message][0], bytes.fromhex(PACKED[message][1])
    packed = sealed(mark, fields)
    assert messages.pack(message) == packed and messages.parse(packed) == message
    for broken, cause in (
        (packed[:-1], "CRC"),
        (sealed(mark, fields, 2), "version 2"),
        (sealed(mark, fields + b"0"), "bytes"),
    ):
        with pytest.raises(ValueError, match=cause):
            messages.parse(broken)


@pytest.mark.parametrize("seed", range(5))
def test_turns_never_overlap_though_every_other_message_is_lost(seed):
    rng, least = np.random.default_rng(seed), DemandMeter(TIMING).shortest
    keeper, follower = Keeper(TIMING, least), Follower(TIMING, least)
    shift, now, turns, flight = int(rng.integers(-(10**9), 10**9)) * 2, 10**7, [], []
    for count in range(300):
        start, now = keeper.turn_at(now)
        if count % 7 == 0:
            wanted = Demand(int(least * rng.uniform(1, 2)), rng.choice([0, 0.2, 1]))
            keeper.hear(messages.Wish(2**31, least // 128, rng.choice([0, 50, 255])), start)
        keeper.plan(start, wanted, True)
        if count % 2 == 0:
            heard_at = min(start + 7 * MS, now) + TIMING.lead
            flight.append((heard_at, keeper.message(start), start + shift))
        while flight and flight[0][0] <= now:
            follower.hear(*flight.pop(0)[1:])
        turns.append((start, now))
        if follower.is_synchronised:
            turns.append(tuple(edge - shift for edge in follower.turn_at(now + shift)))
    edges = np.ravel(turns[6:])
    assert np.diff(edges)[1::2].min() == TIMING.guard == np.diff(edges)[1::2].max()
    assert np.diff(edges)[::2].min() >= least - TIMING.guard
    assert np.diff(edges)[::2].max() > 2 * TIMING.long_payload


def drive(offered_at, seconds):
    """A packet leaves each millisecond. Returns the queue, and when each drop and wait was."""
    queue, drops, waits = PacketQueue(TIMING), [], []
    for step in range(round(1e3 * seconds)):
        for _ in range(offered_at(step, queue)):
            queue.offer(step.to_bytes(1500, "big"), step * MS, 15000, 1500 / MS)
        late = queue.counts["late"]
        if packet := queue.take(step * MS, 10 * MS):
            waits.append(step - int.from_bytes(packet, "big"))
        drops += [step] * (queue.counts["late"] - late)
    return queue, drops, waits


def test_a_standing_queue_is_dropped_from_at_the_pace_of_codel():
    queue, drops, _ = drive(lambda step, queue: 40 - len(queue), 0.6)
    interval = 7 * TIMING.beat / MS
    assert drops[0] == pytest.approx(10 + interval, abs=2) and not queue.counts["refused"]
    assert np.diff(drops) == pytest.approx(interval / np.sqrt(np.arange(1, len(drops))), abs=1)
    assert len(drops) > 8


def test_a_rush_that_drains_loses_nothing():
    queue, drops, waits = drive(lambda step, _: 60 * (step % 200 == 0), 0.6)
    assert not drops and not queue.counts["refused"] and max(waits) == 59


@pytest.mark.parametrize("offered", [lambda step: 1 + (step % 4 == 0), lambda step: 50])
def test_a_flood_is_refused_until_little_waits(offered):
    queue, _, waits = drive(lambda step, _: offered(step), 1.5)
    assert max(waits[-300:]) <= 11 and len(waits) == 1500 and max(waits) < 85
    assert queue.offer(bytes(84), 1500 * MS, 0, 0)


def sender_with_retries():
    settings = kernels.link_settings(1, 255, 0, 5, destination=2)
    return kernels.transmitter(AIR.open_loop_plan(), settings=settings)


def test_a_burst_fits_its_turn_and_fills_it():
    rng, frame = np.random.default_rng(0), AIR.kernel.stride * 2
    for _ in range(30):
        sender, room = sender_with_retries(), int(rng.integers(2000, 50000))
        note = sealed(b"OZ", rng.bytes(rng.integers(1, 150)))
        sender.send_control(note)
        samples = sender.send_within(rng.bytes, room, AIR.open_loop_plan("16qam"))
        bare = TIMING.airtime(0, AIR.kernel.control_blocks([note]))
        assert sender.frames == max(room - bare, 0) // frame
        assert samples.size <= max(room, bare)


def test_abandoned_packets_are_counted_once():
    sender, sizes = sender_with_retries(), iter([100, 100, 100, 700, 50, 2000])
    sender.send_burst(lambda _: bytes(next(sizes)), most_frames=2)
    first_end = sender.position
    sender.send_burst(lambda _: bytes(next(sizes)), most_frames=3)
    sender.abandon_before(first_end)
    assert (sender.counts().abandoned, sender.counts().abandoned_pdus) == (2, 4)
    assert sender.owed_bytes() > 1000
    sender.abandon_before(sender.position)
    assert (sender.counts().abandoned, sender.counts().abandoned_pdus) == (5, 6)
    assert sender.idle and sender.owed_bytes() == 0 and sender.samples_to_deadline is None


def test_a_forged_request_holds_only_until_it_lapses():
    sender = Sender(AIR, TIMING, 1, 2, 24, 11.5)

    def follows(session, counter, bits):
        request = new_request("none", Loading(bits, 0, Fraction(3, 4)), AIR)
        request.session, request.counter = session, counter
        sender.take([request.pack()])
        return sender.kernel.plan.coded_bits == bits * AIR.frame.symbols

    assert follows(1, 1, 4) and follows(666, 1, 8) and not follows(1, 2, 4)
    sender.advance_to(300 * MS)
    assert follows(1, 3, 4)
    exact = exact_request(AIR, "evd", Paths([1], [0], [0]), 100, Loading(2, 0, Fraction(3, 4)))
    exact.plan_id, before = 1, dict(sender.follower.counts)
    sender.take([exact.pack()])
    assert sender.follower.counts == before


def test_a_late_station_says_so_and_takes_a_longer_lead():
    station = LiveStation(FrameConfig(), 1, 2)
    station.find_lead()
    first = station.lead
    for now in range(100 * MS, 200 * MS, MS):
        station.keep_pace(now, True)
        assert all(start >= now for start, _ in station.bursts_until(now + station.lead))
    assert not station.status()["faults"] and station.lead == first
    station.send(b"held up")
    station.keep_pace(300 * MS, True)
    assert station.bursts_until(300 * MS + station.lead)[0][0] > 300 * MS
    assert list(station.status()["faults"]) == ["late_bursts"] and station.lead > first


def test_a_station_that_is_behind_slows_its_peer_down():
    ends, airtimes = [LiveStation(FrameConfig(M=32), 1 + e, 2 - e) for e in (0, 1)], []
    for step in range(400):
        while ends[0].send(bytes(1500)):
            pass
        sent = [end.transmit(MS) for end in ends]
        airtimes.append(np.count_nonzero(sent[0]) / MS)
        for end, samples in zip(ends, sent[::-1], strict=True):
            end.receive(samples + 0.1 * np.random.default_rng(step).normal(size=MS))
        ends[1].keep_up(max(step - 50, 0) * MS // 2)
    assert np.mean(airtimes[30:50]) > 0.9 and 0 < np.mean(airtimes[300:]) < 0.2
    assert [list(end.status()["faults"]) for end in ends] == [["peer_behind"], ["behind"]]
