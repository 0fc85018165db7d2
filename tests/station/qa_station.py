# SPDX-License-Identifier: GPL-3.0-or-later
"""Two stations in lockstep. The pair checks each packet that arrives."""

import numpy as np
import pytest
import station_faults as faults
from gnuradio import otfsftn
from link_runs import FRAME, RATE
from station_pair import Pair

both_ways = pytest.mark.parametrize("duplex", ["fdd", "tdd"])


def trickle(pair, seconds):
    """A small packet each way every 10 ms."""
    for _ in range(round(seconds / 0.01)):
        for end in (0, 1):
            pair.send(end, 100)
        pair.run(0.01)
    return pair


def loaded(duplex, *sizes):
    """The goodput of each direction over the manual's stretch, and the pings' round trips."""
    pair = Pair(duplex, 40000)
    pair.flood(*sizes)
    pair.run(0.25)
    for end in (0, 1, 0, 1):
        assert pair.ping(end)
        pair.run(0.02)
    pair.run(0.27)
    for station in pair.stations:
        counts = station.status()["packets"]
        assert counts["late"] == counts["unconfirmed"] == 0
    assert duplex == "fdd" or pair.collisions == 0
    assert len(pair.round_trips) == 4
    return [flow.goodput(0.25, 0.6) for flow in pair.flows], pair.round_trips


def test_two_frequencies_carry_a_full_load_each_way():
    goodputs, round_trips = loaded("fdd", 1500, 1500)
    assert min(goodputs) > 3.4 and np.median(round_trips) < 0.1


def test_one_frequency_goes_to_whoever_has_traffic():
    goodputs, round_trips = loaded("tdd", 1500, 1500)
    assert sum(goodputs) > 3.0 and min(goodputs) > 1.2 and np.median(round_trips) < 0.1
    assert loaded("tdd", 0, 1500)[0][1] > 0.85 * sum(goodputs)


@both_ways
def test_an_idle_link_sends_little_and_returns_a_ping_soon(duplex):
    pair = Pair(duplex, 40001, 7500).run(0.1)
    before = max(pair.airtimes)
    assert 0 < max(pair.run(0.2).airtimes) - before < 0.02 * 0.2 * RATE
    round_trips = pair.pings(6, 0.02)
    assert round_trips.size == 6 and round_trips.max() <= 0.025
    for status in (station.status() for station in pair.stations):
        assert status["state"] == "up" and not status["advice"]
        assert status["receive_snr_db"] == pytest.approx(20, abs=3)
        assert status["send_snr_db"] == pytest.approx(20, abs=3)


@both_ways
def test_nothing_answers_within_the_lead(duplex):
    pair = Pair(duplex, doppler=None, lead=0.02).run(0.3)
    ends, samples = pair.stations, []
    assert ends[0].send(b"question")
    arrived = None
    for step in range(70):
        sent = ends[0].transmit(pair.step)
        samples.append(ends[1].transmit(pair.step))
        ends[0].receive(0.1 * samples[-1])
        if ends[1].receive(0.1 * sent) == [b"question"]:
            arrived, heard = step, ends[1].status()["sender"]["control"]["sent"]
        if arrived and step == arrived + 19:
            # At most a status and the rounds have left, which do not depend on the packet.
            assert ends[1].status()["sender"]["control"]["sent"] - heard <= 2
            assert not ends[0].status()["sender"]["retransmission"]["acknowledgements"]
    assert 20 <= arrived <= 26
    assert ends[0].status()["sender"]["retransmission"]["acknowledgements"] == 1


@both_ways
def test_traffic_flows_soon_after_a_drop_of_25_db(duplex):
    pair = Pair(duplex, 40002, 500, 30)
    pair.flood(1500, 0) if duplex == "fdd" else pair.flood(0, 1500)
    since = faults.drop(pair.run(0.2))
    flow = pair.run(0.3).flows[duplex == "tdd"]
    assert pair.stations[duplex == "tdd"].status()["packets"]["late"]  # its queue was trimmed
    assert flow.first_after(since) < since + 0.3
    assert flow.goodput(since + 0.2, since + 0.3) > 0.3


@both_ways
def test_they_find_each_other_after_any_loss(duplex):
    pair = Pair(duplex, 40003, None)
    pair.stations[0] = None
    pair.run(0.1)

    def flows_within(seconds, since):
        while pair.now < since + seconds and max(f.first_after(since) for f in pair.flows) > 9:
            trickle(pair, 0.01)
        return max(flow.first_after(since) for flow in pair.flows) < since + seconds

    assert flows_within(0.5, faults.restart(pair, 0))
    assert flows_within(0.3, faults.outage(pair, 0.25))
    assert flows_within(0.3, faults.one_way(pair, 1, 0.25))
    assert flows_within(0.5, faults.restart(pair, 1))
    assert pair.stations[0].status()["peer_restarts"] == 1


@both_ways
@pytest.mark.parametrize("end", [0, 1])
def test_a_restarted_station_is_not_sent_what_it_had_delivered(duplex, end):
    pair = trickle(Pair(duplex, doppler=None), 0.1)
    pair.directions[end].gain = 0  # so that nothing is confirmed
    before = len(pair.flows[1 - end].arrivals)
    trickle(pair, 0.05)
    assert len(pair.flows[1 - end].arrivals) > before
    pair.directions[end].gain = 1
    since = faults.restart(pair, end)
    assert trickle(pair, 0.2).flows[1 - end].first_after(since) < np.inf
    assert pair.stations[1 - end].status()["packets"]["unconfirmed"] > 0


def test_a_poll_that_was_meant_for_the_last_run_is_not_delivered():
    pair = Pair("fdd", doppler=None).run(0.1)
    pair.directions[1].gain = 0
    pair.send(0, 50)
    assert len(pair.run(0.01).flows[0].arrivals) == 1
    faults.restart(pair, 1)
    status = pair.run(0.15).stations[1].status()
    assert status["receiver"]["frames_ok"] and not status["packets"]["delivered"]


@both_ways
def test_a_direction_goes_on_while_the_other_is_lost(duplex):
    pair = trickle(Pair(duplex, doppler=None), 0.1)
    pair.directions[0].gain = 0
    trickle(pair, 0.4)
    assert [station.status()["state"] for station in pair.stations] == ["unheard", "silent"]
    assert pair.flows[1].first_after(0.4) < 0.5
    assert "who does not hear me" in pair.stations[0].status()["advice"]


def test_every_packet_arrives_or_is_counted():
    pair = trickle(Pair("fdd", doppler=None), 0.1)
    for direction in pair.directions:
        direction.gain = 0
    trickle(pair, 0.25)
    pair.stations[1] = pair.new(1)
    pair.directions[1].gain = 1  # it hears a peer who does not hear it, and so keeps its packets
    trickle(pair, 0.3)
    pair.directions[0].gain = 1
    counts = pair.run(0.3).stations[0].status()["packets"]
    assert counts["late"] > 0 and counts["unconfirmed"] > 0
    lost = counts["accepted"] - len(pair.flows[0].arrivals)
    assert 0 <= counts["late"] + counts["unconfirmed"] - lost <= 3
    assert max(at - sent for sent, at, _ in pair.flows[0].arrivals) < 0.25


@pytest.mark.parametrize("shift", [0.002, 0.008])
def test_a_follower_whose_turns_cover_the_keepers_soon_hears_of_it(shift):
    pair = Pair("tdd", doppler=None, snr_db=10)
    pair.flood(1500, 1500)
    follower = pair.run(0.13).stations[1]._talker.access
    faults.one_way(pair, 0, 0.02)
    origin, lengths, _ = follower._schedule
    follower._schedule = follower._schedule._replace(
        origin=origin + round(shift * RATE), before=lengths
    )
    before = pair.collisions
    during = pair.run(0.12).collisions
    assert before < during == pair.run(0.04).collisions


def test_turns_allow_for_the_distance():
    pair = Pair("tdd", doppler=None, delay=300e-6)
    pair.flood(1500, 1500)
    status = pair.run(0.25).stations[0].status()
    assert pair.stations[0]._talker.access.delay / RATE == pytest.approx(600e-6, abs=10e-6)
    assert status["receiver"]["bad_control"] == status["receiver"]["bad_headers"] == 0
    assert status["receiver"]["frames_ok"] > 100


@pytest.mark.parametrize("end", [0, 1])
def test_turns_allow_for_a_long_lead_in_at_one_end(end):
    pair = Pair("tdd", doppler=None)
    pair.stations[end] = otfsftn.Station(FRAME, 1 + end, 2 - end, "tdd", lead_in=9000)
    assert pair.run(0.15).pings(2).size == 2


def test_a_seeded_run_of_faults_never_stalls():
    """tests/measure/station_soak.py runs the same at the default frame, until the counters wrap."""
    frame = otfsftn.FrameConfig(M=16, N=16, spacing=30e3)
    for duplex in ("fdd", "tdd"):
        pair = Pair(duplex, 40004, None, 30, frame=frame, offset=1e3)
        pair.step *= 4  # this frame's bursts take so much longer
        found = faults.upheaval(pair, np.random.default_rng(2), lambda pair=pair: pair.now > 2.5)
        assert len(found) > 1 and all(np.isfinite(times).all() for times in found.values())


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"address": 2}, "different addresses"),
        ({"address": 256}, "the address must be"),
        ({"peer": None}, "the peer's address"),
        ({"duplex": "half"}, "fdd or tdd"),
        ({"lead": -1}, "the lead must"),
        ({"lead": float("nan")}, "the lead must"),
        ({"lead_in": 1}, "the lead-in"),
        ({"frame": otfsftn.AirFormat(version=2)}, "air format 3"),
        ({"frame": otfsftn.FrameConfig(M=4, N=4)}, "too small"),
    ],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        otfsftn.Station(**{"frame": FRAME, "address": 1, "peer": 2} | settings)


def test_bad_input_is_refused_and_changes_nothing():
    station = otfsftn.Station(FRAME, 1, 2)
    for call, argument in [
        *((station.send, packet) for packet in (b"", bytes(65536))),
        *((station.transmit, n) for n in (-1, 1.5, 2**40)),
        *((station.receive, samples) for samples in (np.zeros((2, 2)), "text")),
    ]:
        with pytest.raises(ValueError):
            call(argument)
    with pytest.raises(TypeError):
        station.send(5)
    assert station.transmit(0).size == 0 and station.receive([]) == []
    assert station.receive(np.full(9000, np.nan)) == []
    assert station.status()["packets"]["accepted"] == 0
    samples = station.transmit(10**6)
    level = np.sqrt(np.mean(abs(samples[samples != 0]) ** 2))
    assert samples.dtype == np.complex64 and 0.2 < level < 0.4 and abs(samples).max() < 1
