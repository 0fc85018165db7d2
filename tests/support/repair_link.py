# SPDX-License-Identifier: GPL-3.0-or-later
"""A retransmitting sender and a receiver, with all between them in the test's hands."""

import heapq
import itertools

import numpy as np
from air_channel import add_noise
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import link_settings

SMALL = otfsftn.AirFormat(otfsftn.FrameConfig(32, 8))
#: A PDU of this size fills a frame of SMALL, and so shares it with no other.
FULL = SMALL.open_loop_plan().payload_bytes
DELAY = 0.01


def numbered_pdus(count, size=24, seed=0):
    rng = np.random.default_rng(seed)
    return [number.to_bytes(4, "big") + rng.bytes(size - 4) for number in range(count)]


def assert_once_and_in_order(delivered, sent):
    remaining = iter(sent)
    assert all(pdu in remaining for pdu in delivered)


class Sender:
    def __init__(self, pdus, retries=32, air=SMALL, number=0, epoch=1, modulation="qpsk"):
        settings = link_settings(number, retries, epoch=epoch)
        self.kernel = kernels.transmitter(air.open_loop_plan(modulation), settings=settings)
        self.air, self.waiting = air, iter(pdus)
        self.most_kept = 0

    def burst(self, now):
        samples = self.kernel.send_burst(lambda _: next(self.waiting, None), now)
        counts = self.kernel.counts()
        self.most_kept = max(self.most_kept, counts.frames - counts.settled - counts.abandoned)
        return samples


class RepairLink:
    """channel(samples) gives what is heard of a burst, or None. feedback(message) gives pairs of a
    delay and a message. Every sender gets all of the feedback."""

    def __init__(self, *senders, retries=32, air=None, seed=0):
        self.senders, self.air, self.retries = list(senders), air or senders[0].air, retries
        self.rng = np.random.default_rng(seed)
        self.channel = lambda samples: samples
        self.feedback = lambda message: [(DELAY, message)]
        self.now, self.delivered, self.in_flight = 0.0, [], []
        self.restart_receiver()

    def restart_receiver(self):
        self.detector = kernels.frame_synchronizer(self.air.kernel)
        self.receiver = kernels.receiver(self.air.kernel, self.retries)

    def impair(self, snr_db, lost_bursts=0.0):
        self.channel = lambda samples: (
            None if self.rng.random() < lost_bursts else add_noise(self.rng, samples, snr_db)
        )

    def hear(self, samples):
        self.detector.push(samples)
        for burst in iter(self.detector.pop_burst, None):
            outcome = self.receiver.receive_burst(burst)
            self.delivered += [message.pdu for message in outcome.messages]
            if message := outcome.frames[-1].acknowledgement:
                for delay, copy in self.feedback(message):
                    heapq.heappush(self.in_flight, (self.now + delay, copy))

    def step(self):
        """One burst of each sender, or else a wait. Returns False once no sender expects more."""
        while self.in_flight and self.in_flight[0][0] <= self.now:
            message = heapq.heappop(self.in_flight)[1]
            for sender in self.senders:
                sender.kernel.acknowledge(message)
        bursts = [burst for sender in self.senders if (burst := sender.burst(self.now)).size]
        for burst in bursts:
            self.now += burst.size / self.air.frame.sample_rate
            if (heard := self.channel(burst)) is not None:
                self.hear(heard)
        if bursts:
            return True
        deadlines = [due for sender in self.senders if (due := sender.kernel.deadline) is not None]
        if deadlines:
            self.now = min(deadlines + [due for due, _ in self.in_flight[:1]])
        return bool(deadlines)

    def run(self, most_steps=3000):
        for steps in itertools.count():
            assert steps < most_steps, "the link has stalled"
            if not self.step():
                return self.delivered
