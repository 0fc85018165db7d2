# SPDX-License-Identifier: GPL-3.0-or-later
"""What a station makes of a peer with other settings, of third parties and of forgeries."""

import struct

import numpy as np
import pytest
import station_faults as faults
from forged_station import sealed, status_fields
from gnuradio import otfsftn
from gnuradio.otfsftn import AirFormat, FrameConfig, Station, kernels
from link_runs import FRAME
from station_pair import UNIT, Pair


@pytest.mark.parametrize(
    ("peer", "state", "words"),
    [
        (None, "silent", "I hear nothing:"),
        ((FRAME, 3, 1), "other_address", "I hear station 3 calling 1"),
        ((FRAME, 2, 4), "other_address", "I hear station 2 calling 4"),
        ((FRAME, 1, 2), "silent", "swap them"),
        ((FrameConfig(N=8), 2, 1), "other_frame", "-M 128 -N 8"),
        ((AirFormat(guard=30), 2, 1), "other_frame", "preambles, but no header"),
        ((FrameConfig(sps=4), 2, 1), "other_frame", "a signal, but no preamble"),
        ((FRAME, 2, 1, "tdd"), "other_duplex", "--receive-frequency"),
    ],
)
def test_it_says_why_it_does_not_work(peer, state, words):
    pair = Pair("fdd", doppler=None)
    pair.stations[1] = peer and Station(*peer)
    pair.send(0, 100)
    status = pair.run(0.25).stations[0].status()
    assert status["state"] == state and words in status["advice"]
    assert not status["sender"]["data_frames"]


class Intruder:
    """Sends the bursts that next_burst() gives, with so many seconds between them."""

    def __init__(self, next_burst, pause):
        self.next_burst, self.waiting = next_burst, np.zeros(0, "c8")
        self.pause = np.zeros(round(pause * FRAME.sample_rate), "c8")

    def __call__(self, n):
        while self.waiting.size < n:
            self.waiting = np.concatenate([self.waiting, UNIT * self.next_burst(), self.pause])
        samples, self.waiting = np.split(self.waiting, [n])
        return samples


def sender_of(sender, destination, epoch=0):
    settings = kernels.link_settings(sender, 8 * bool(epoch), 0, epoch, destination=destination)
    return kernels.transmitter(AirFormat().open_loop_plan(), 24, 11.5, settings)


@pytest.mark.parametrize("duplex", ["fdd", "tdd"])
def test_the_packets_of_a_third_party_are_not_delivered(duplex):
    pair, rng = Pair(duplex, doppler=None).run(0.1), np.random.default_rng(0)
    others = [sender_of(9, 1), sender_of(9, None), sender_of(2, 7), sender_of(1, None)]
    pair.intruder = Intruder(
        lambda: others[rng.integers(4)].send_burst(lambda _: b"intruder", most_frames=1), 0.007
    )
    assert pair.pings(4).size == 4
    assert min(station.status()["foreign_bursts"] for station in pair.stations) > 20


def test_its_own_echo_on_the_other_frequency_is_ignored():
    station, rng = Station(FRAME, 0, 1), np.random.default_rng(0)
    for _ in range(200):
        station.send(b"to myself")
        assert not station.receive(station.transmit(7680) + 1e-3 * rng.normal(size=7680))
    status = station.status()
    assert status["state"] == "silent" and status["foreign_bursts"] > 1


@pytest.mark.parametrize("duplex", ["fdd", "tdd"])
def test_the_noise_of_its_own_transmitter_is_no_other_frame(duplex):
    station, rng, late = Station(FRAME, 1, 2, duplex), np.random.default_rng(0), np.zeros(5000)
    for _ in range(300):
        level, late = np.split(np.r_[late, abs(station.transmit(7680))], [7680])
        station.receive((1e-3 + level) * rng.normal(size=7680))
        assert station.status()["state"] == "silent"


def forgeries(pair, rng):
    """Bursts in the name of station 2, from one who has listened to both."""
    victim, peer = pair.stations
    while True:
        epoch = victim._talker.sender.kernel.settings.epoch
        messages = [
            sealed(b"OS", status_fields(rng.integers(2**32), rng.integers(8))),
            sealed(b"OS", status_fields(victim._peer.run, 7, peer._peer.run, -99, 255, 1)),
            sealed(b"OR", struct.pack(">i4H", *rng.integers(1, 3000, 5))),
            sealed(b"OW", rng.bytes(7)),
            sealed(b"OA", struct.pack(">BH", 1, epoch) + rng.bytes(8) + bytes(8)),
        ]
        forger = sender_of(2, 1)
        forger.send_control(messages[rng.integers(len(messages))])
        yield forger.send_burst()


@pytest.mark.parametrize(("duplex", "victim_keeps_time"), [("fdd", 1), ("tdd", 1), ("tdd", 0)])
def test_forged_control_costs_only_while_it_lasts(duplex, victim_keeps_time):
    pair, rng = Pair(duplex, doppler=None), np.random.default_rng(1)
    if not victim_keeps_time:
        for station in pair.stations:  # the roles swap, and the addresses stay
            kind = type(pair.new(2 - station.address)._talker.access)
            station._talker.access = kind(station._timing, station._talker._meter.shortest)
    assert pair.run(0.15).pings(1).size == 1
    pair.intruder = Intruder(forgeries(pair, rng).__next__, 0.004)
    pair.pings(2)
    pair.intruder = lambda n: 0
    assert pair.run(0.3).pings(2).size == 2


def test_a_receiver_that_was_led_ahead_is_given_a_new_epoch():
    pair = Pair("fdd", doppler=None).run(0.1)
    assert pair.pings(1).size == 1
    epoch = pair.stations[1]._talker.sender.kernel.settings.epoch
    forger = sender_of(2, 1, epoch)
    forger.set_default_plan(otfsftn.AirFormat().open_loop_plan("qpsk"))
    for _ in range(20):
        forger.send_burst(bytes)
    forger.abandon_before(2**60)
    bursts = [forger.send_burst(lambda _: b"", most_frames=1)]
    pair.intruder = Intruder(lambda: bursts.pop() if bursts else np.zeros(1), 0.002)
    faults.one_way(pair, 1, 0.005)  # or a status could collide with it
    assert pair.pings(1).size == 0
    assert pair.run(0.1).pings(2).size == 2
    assert pair.stations[1]._talker.sender.kernel.settings.epoch != epoch
