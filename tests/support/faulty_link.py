# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames through faulty radios, to the kernels of the receiver."""

from functools import cache

import air_channel
import numpy as np
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from radio_faults import RATE, shifted

#: The air format, and the frames that a burst holds.
FORMS = {"format 1": (1, 1), "one frame": (2, 1), "many frames": (2, 16)}


@cache
def sent(form, modulation, frames):
    """The format, the PDUs, and their bursts back to back at unit power."""
    version, per_burst = FORMS[form]
    air = otfsftn.AirFormat(version=version)
    sender, rng = otfsftn.Loopback(air, modulation=modulation).sender, np.random.default_rng(1)
    pdus = [rng.bytes(sender.capacity()) for _ in range(frames)]
    waiting, bursts = iter(pdus), []
    while (burst := sender.send_burst(lambda _: next(waiting, None), 0.0, per_burst)).size:
        bursts.append(np.array(burst, complex))
    samples = np.concatenate(bursts)
    return air, pdus, np.pad(samples / samples.std(), (1501, 600))


def through(samples, paths, snr_db, transmitter=(), band=(), receiver=(), offset=11e3):
    """Noise comes after the faults of the band, and before those of the receiver."""
    for fault in transmitter:
        samples = fault(samples)
    samples = shifted(offset)(air_channel.propagate(samples, paths, RATE))
    for fault in band:
        samples = fault(samples)
    samples = air_channel.add_noise(np.random.default_rng(2), samples, snr_db, 2.0)
    for fault in receiver:
        samples = fault(samples)
    return (0.1 * samples).astype(np.complex64)


def receive(air, samples):
    """The PDUs, and the counts that a receiver would give."""
    detector, receiver = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel)
    pdus = []
    for start in range(0, samples.size, 8191):
        detector.push(samples[start : start + 8191])
        for burst in iter(detector.pop_burst, None):
            pdus += [heard.pdu for heard in receiver.receive_burst(burst).messages]
    return pdus, otfsftn.modem.counts.receiver_figures(air, detector.statistics, receiver.counts())
