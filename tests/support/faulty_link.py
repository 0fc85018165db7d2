# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames through faulty radios, to the kernels of the receiver."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import air_channel
import numpy as np
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from radio_faults import (
    RATE,
    butterworth,
    clipped,
    dc_notch,
    image,
    impulses,
    neighbour,
    rapp,
    shifted,
    tone,
)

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


class Fault(NamedTuple):
    """at(value) gives the arguments of through(). The values go from mild to severe."""

    modulation: str
    at: Callable
    required: float  # the value that the tests hold the receiver to
    values: tuple
    reported: str | None


def _two_tones(db):
    return {"band": [tone(db, -1.1e6), tone(db, 370e3)]}


def _clock(ppm):
    return {"transmitter": [lambda x: air_channel.other_clock(x, ppm)]}


def _filters(hz):
    lowpass = butterworth(5, hz)
    return {"transmitter": [lowpass], "receiver": [lowpass, dc_notch(20e3)]}


#: The SNR in dB at which each modulation is tried.
SNR_DB = {"qpsk": 20, "64qam": 30}
FAULTS = {
    "tone": Fault(
        "qpsk", lambda db: {"band": [tone(db, 830e3)]}, 0, (0, 6, 10, 15, 20, 30), "tone"
    ),
    "two tones": Fault("qpsk", _two_tones, -4, (-4, 0, 6, 10, 15, 20), "tone"),
    "neighbour": Fault(
        "qpsk", lambda db: {"band": [neighbour(db, -600e3, 200e3)]}, 0, (0, 3, 6, 10), "neighbour"
    ),
    "impulses": Fault(
        "qpsk", lambda n: {"band": [impulses(30, n)]}, 2e3, (2e3, 5e3, 1e4, 2e4, 5e4), "impulses"
    ),
    "inverted": Fault("qpsk", lambda _: {"receiver": [np.conj]}, 1, (1,), "inverted"),
    "offset": Fault("qpsk", lambda hz: {"offset": hz}, 3e5, (3e5, 4e5, 5e5, 6e5, 7e5), None),
    "amplifier": Fault(
        "64qam", lambda db: {"transmitter": [rapp(db)]}, 9, (9, 8, 7, 6, 5, 4), "compression"
    ),
    "leak": Fault(
        "64qam", lambda db: {"transmitter": [tone(db, 0)]}, -12, (-12, -6, 0, 6), "carrier_leak"
    ),
    "image": Fault(
        "64qam",
        lambda db: {"transmitter": [image(db)]},
        -22,
        (-22, -18, -15, -12, -9),
        "transmit_image",
    ),
    "weak tone": Fault(
        "64qam", lambda db: {"band": [tone(db, -470e3)]}, -12, (-12, -6, 0, 6, 10, 20), "tone"
    ),
    "filters": Fault("64qam", _filters, 2e6, (2e6, 1.9e6, 1.8e6, 1.7e6, 1.6e6, 1.5e6), "dc_notch"),
    "clipping": Fault(
        "64qam", lambda db: {"receiver": [clipped(db)]}, 6, (6, 5, 4, 3, 2, 1), "clipping"
    ),
    "clock": Fault(
        "64qam", _clock, 500, (200, -500, 500, -1000, 2000, -3000, 4000), "clock_offset"
    ),
}


def share_delivered(form, modulation, paths, frames, **faults):
    """With the names of the faults that the receiver reports."""
    air, pdus, samples = sent(form, modulation, frames)
    heard, counts = receive(air, through(samples, paths, SNR_DB[modulation], **faults))
    return len(set(heard) & set(pdus)) / frames, set(counts["faults"])
