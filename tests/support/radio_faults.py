# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults of radios and bands in NumPy and SciPy, which share no code with the module.

Each takes and returns samples at RATE. Levels are in dB against a signal of unit power.
"""

import numpy as np
import scipy.signal
from air_channel import gaussian, phasor

RATE = 7.68e6


def amplitude(db):
    return 10 ** (db / 20)


def carrier(size, hz, phase=0.0):
    return phasor(hz / RATE, size, phase / (2 * np.pi) % 1)


def shifted(hz):
    return lambda x: x * carrier(x.size, hz, 0.7)


def tone(db, hz):
    return lambda x: x + amplitude(db) * carrier(x.size, hz, 1.0 + hz)


def neighbour(db, hz, width):
    def add(x):
        inside = abs(np.fft.fftfreq(x.size, 1 / RATE) - hz) < width / 2
        noise = np.fft.ifft(inside * gaussian(np.random.default_rng(5), x.size))
        return x + amplitude(db) * noise / noise.std()

    return add


def impulses(db, per_second, samples=1):
    def add(x):
        rng = np.random.default_rng(6)
        on = np.convolve(rng.random(x.size) < per_second / RATE, np.ones(samples))[: x.size]
        return x + amplitude(db) * on * np.exp(2j * np.pi * rng.random(x.size))

    return add


def rapp(backoff_db, p=2):
    return lambda x: x / (1 + (abs(x) / amplitude(backoff_db)) ** (2 * p)) ** (0.5 / p)


def image(db):
    return lambda x: x + amplitude(db) * np.exp(0.9j) * x.conj()


def clipped(db):
    return lambda x: np.clip(x.view(float), -amplitude(db), amplitude(db)).view(complex)


def butterworth(order, hz, kind="lowpass"):
    sections = scipy.signal.butter(order, hz, kind, fs=RATE, output="sos")
    return lambda x: scipy.signal.sosfilt(sections, x)


def dc_notch(hz, order=1):
    return butterworth(order, hz, "highpass")
