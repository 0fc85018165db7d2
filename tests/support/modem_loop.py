# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's kernels in lockstep over the test channel, so that a seed fixes the outcome."""

import numpy as np
from air_channel import BurstChannel
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels

FRAME = otfsftn.FrameConfig()
FLAT = [(1, 0, 0)]
ECHOES = [(0.8, 0, 0), (0.5j, 0.4e-6, 0), (-0.33, 1.1e-6, 0)]


def air_format(slot=0, guard=0, **frame):
    return otfsftn.AirFormat(otfsftn.FrameConfig(**frame), slot, guard)


def transmit_all(air, pdus, modulation="qpsk"):
    """The bursts, one a row, of PDUs that each fit one."""
    modem = otfsftn.Loopback(air, modulation=modulation)
    return np.array([modem.transmit(pdu) for pdu in pdus])


def receive_all(air, samples):
    """What a new receiver makes of each burst that it detects."""
    detector, receiver = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel)
    heard = []
    for start in range(0, samples.size, 8191):
        detector.push(samples[start : start + 8191])
        heard += [receiver.receive(burst) for burst in iter(detector.pop, None)]
    return heard


class Loop:
    """delivered has the bytes of each frame, 0 if it was lost, and plans the id of its plan."""

    def __init__(self, paths, snr_db, *settings, frame=FRAME, seed=0, **keywords):
        self.modem = otfsftn.Loopback(frame, *settings, **keywords)
        air, self.rng = self.modem.air, np.random.default_rng(seed)
        rate = air.frame.sample_rate
        self.channel = BurstChannel(self.rng, paths, snr_db, rate)
        self.delivered, self.plans = [], []

    def run(self, frames):
        """The bytes that each of so many further frames delivers. None may be wrong."""
        for _ in range(frames):
            payload = self.rng.bytes(self.modem.capacity())
            self.plans.append(self.modem.sender.plan.id)
            heard = self.modem.receive(self.channel(self.modem.transmit(payload)))
            pdu = heard.pdu if heard else None
            assert pdu in (None, payload)
            self.delivered.append(len(pdu or b""))
        return np.array(self.delivered[-frames:])
