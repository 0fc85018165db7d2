# SPDX-License-Identifier: GPL-3.0-or-later
"""A signal, and short ways to write and read it as a recording."""

import numpy as np
from gnuradio.otfsftn.link import RecordingWriter, open_recording

RATE = 7.68e6
PARAMETERS = {"M": 64, "alpha": 0.9, "modulation": 'a "quoted" α'}
SIGNAL = np.random.default_rng(1).normal(0, 0.1, 160_002).astype(np.float32).view(np.complex64)


def read(path, rate=None, **options):
    chunks = list(open_recording(path, **options).chunks(rate))
    assert all(chunk.dtype == np.complex64 and chunk.flags.c_contiguous for chunk in chunks)
    return np.concatenate([np.zeros(0, np.complex64), *chunks])


def write(path, samples=SIGNAL, rate=RATE):
    with RecordingWriter(path, rate, PARAMETERS, frequency=2.4e9) as writer:
        for piece in np.array_split(samples, 3):
            writer.write(piece)
    return path


def as_sc16(samples):
    return np.round(samples.view(np.float32) * 32768).astype("<i2")
