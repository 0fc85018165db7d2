# SPDX-License-Identifier: GPL-3.0-or-later
"""Two stations in lockstep on the tests' own channel, for tests and measurements."""

from collections import deque
from dataclasses import dataclass, field

import air_channel
import numpy as np
from gnuradio import otfsftn
from link_runs import BAND, FRAME, RATE, power_per_hertz

# The level at which a station's symbols have unit energy, to which an SNR refers.
UNIT = (
    10 ** (otfsftn.AirFormat(FRAME).backoff_db / 20) * (power_per_hertz(FRAME) * BAND / RATE) ** 0.5
)
ECHO = 10 ** (15 / 20)
BULK, PING, PONG = range(3)


class Direction:
    """EVA at unit power, or a flat channel if doppler is None, behind two radios' offsets."""

    def __init__(self, rng, frame, doppler, rays, offset, ppm, delay):
        rate = frame.sample_rate
        self.paths = None
        if doppler is not None:
            self.paths = air_channel.StreamChannel(air_channel.eva(rng, doppler, rays), rate)
        self.radios = air_channel.TwoRadios(rng, rate, offset, ppm, seconds=5) if ppm else None
        self.cycles, self.sent = offset / rate, 0
        self.flight = np.zeros(round(delay * rate), "c8")
        self.gain, self.was_silent = 1.0, True

    def __call__(self, samples):
        first, self.sent = self.sent, self.sent + samples.size
        both = np.concatenate([self.flight, samples * np.float32(self.gain * UNIT)])
        samples, self.flight = both[: samples.size], both[samples.size :]
        is_silent, self.was_silent = self.was_silent, not samples.any()
        if self.paths and not (is_silent and self.was_silent):
            self.paths.sent = first
            samples = self.paths(samples)
        if self.radios:
            return self.radios(samples)
        return samples * air_channel.phasor(self.cycles, samples.size, self.cycles * first % 1)


@dataclass
class Flow:
    """What one station has sent. `arrivals` has rows of when each packet was accepted, when it
    arrived, and its bytes."""

    size: int = 0  # of the packets that flood it, or 0
    pending: deque = field(default_factory=deque)
    arrivals: list = field(default_factory=list)
    accepted: int = 0

    def goodput(self, first, last, frame=FRAME):
        """In bit/s/Hz, of what arrived in these seconds."""
        arrived = sum(size for _, at, size in self.arrivals if first <= at < last)
        return 8 * arrived / (last - first) / frame.bandwidth

    def first_after(self, seconds):
        """When the first packet arrived that was accepted after this time."""
        return next((at for sent, at, _ in self.arrivals if sent >= seconds), np.inf)


class Pair:
    """It checks that each packet is one that was sent, and is later than the last.

    On one frequency a station is deaf while it sends, and hears itself 15 dB above its peer.
    """

    def __init__(
        self,
        duplex,
        draw=0,
        doppler=500,
        snr_db=20,
        rays=1,
        frame=FRAME,
        offset=17e3,
        ppm=0,
        delay=0,
        **settings,
    ):
        self.rng = rng = np.random.default_rng(draw)
        self.duplex, self.frame, self.settings, self.snr_db = duplex, frame, settings, snr_db
        self.directions = [
            Direction(rng, frame, doppler, rays, sign * offset, sign * ppm, delay)
            for sign in (1, -1)
        ]
        self.noise = air_channel.gaussian(rng, 1 << 20).astype("c8")
        self.step, self.steps = round(1e-3 * frame.sample_rate), 0
        self.stations, self.flows = [self.new(0), self.new(1)], [Flow(), Flow()]
        self.round_trips, self.collisions, self.airtimes = [], 0, [0, 0]
        #: Is added to what both stations receive.
        self.intruder = lambda n: 0

    def new(self, end):
        return otfsftn.Station(self.frame, 1 + end, 2 - end, self.duplex, **self.settings)

    @property
    def now(self):
        return self.steps * self.step / self.frame.sample_rate

    def send(self, end, size, kind=BULK, note=0.0):
        flow = self.flows[end]
        head = bytes([kind]) + np.float64(note).tobytes() + flow.accepted.to_bytes(4, "big")
        packet = head + self.rng.bytes(size - len(head))
        if is_taken := self.stations[end].send(packet):
            flow.pending.append((packet, self.now))
            flow.accepted += 1
        return is_taken

    def ping(self, end=0, size=84):
        return self.send(end, size, PING, self.now)

    def flood(self, *sizes):
        for flow, size in zip(self.flows, sizes, strict=True):
            flow.size = size

    def _arrive(self, end, packet):
        flow = self.flows[1 - end]
        while flow.pending and flow.pending[0][0] != packet:
            flow.pending.popleft()
        assert flow.pending, f"a wrong, repeated or reordered packet at {self.now:.3f} s"
        flow.arrivals.append((flow.pending.popleft()[1], self.now, len(packet)))
        note = np.frombuffer(packet, np.float64, 1, 1)[0]
        if packet[0] == PING:
            self.send(end, len(packet), PONG, note)
        elif packet[0] == PONG:
            self.round_trips.append(self.now - note)

    def _received(self, end, sent, foreign):
        first = self.rng.integers(self.noise.size - self.step)
        noise = self.noise[first : first + self.step] * np.float32(10 ** (-self.snr_db / 20))
        signal = self.directions[1 - end](sent[1 - end]) + foreign
        if self.duplex == "tdd":
            signal = np.where(sent[end] != 0, ECHO * UNIT * sent[end], signal)
        return (signal + noise) * (0.1 / UNIT)

    def run(self, seconds):
        """A station that is None is switched off."""
        for _ in range(round(seconds * self.frame.sample_rate / self.step)):
            for end, flow in enumerate(self.flows):
                while self.stations[end] and flow.size and self.send(end, flow.size):
                    pass
            sent = [
                s.transmit(self.step) if s else np.zeros(self.step, "c8") for s in self.stations
            ]
            self.steps += 1
            self.collisions += np.count_nonzero(sent[0] * sent[1])
            foreign = self.intruder(self.step)
            for end, station in enumerate(self.stations):
                self.airtimes[end] += np.count_nonzero(sent[end])
                received = self._received(end, sent, foreign)
                for packet in station.receive(received) if station else ():
                    self._arrive(end, packet)
        return self

    def pings(self, count, period=0.037):
        """The round trips of those that return. Some must be on their way."""
        self.round_trips = []
        for k in range(count):
            self.ping(k % 2)
            self.run(period + 1e-3 * self.rng.integers(5))
        return np.array(self.run(0.15).round_trips)
