# SPDX-License-Identifier: GPL-3.0-or-later
"""A channel and a radio front end in plain NumPy, which share no code with the module."""

import itertools
import os
import threading

import numpy as np
import scipy.fft
import scipy.interpolate
import scipy.signal

# 3GPP TS 36.101, annex B.
EVA_DELAYS = 1e-9 * np.array([0, 30, 150, 310, 370, 710, 1090, 1730, 2510])
EVA_POWERS = 10 ** (np.array([0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9]) / 10)


def gaussian(rng, size):
    return rng.normal(size=(size, 2)).view(complex)[:, 0] / np.sqrt(2)


def eva(rng, doppler, rays=1):
    """Rows of gain, delay in s and Doppler in Hz. Many rays a tap give the Jakes spectrum."""
    powers = np.repeat(EVA_POWERS / EVA_POWERS.sum() / rays, rays)
    gains = np.sqrt(powers) * gaussian(rng, powers.size)
    dopplers = doppler * np.cos(rng.uniform(-np.pi, np.pi, powers.size))
    return list(zip(gains, np.repeat(EVA_DELAYS, rays), dopplers, strict=True))


def phasor(cycles, size, start=0.0):
    """exp(2 pi j (start + cycles n)) for each n below size, from few exponentials."""
    coarse = np.exp(2j * np.pi * (start + cycles * np.arange(0, size, 128)))
    return np.outer(coarse, np.exp(2j * np.pi * cycles * np.arange(128))).ravel()[:size]


def propagate(samples, paths, rate, time_zero=0):
    """Each path is delayed by a phase slope across the spectrum. time_zero is a sample."""
    size = scipy.fft.next_fast_len(samples.size + 256)
    spectrum = scipy.fft.fft(samples, size) if any(path[1] for path in paths) else None
    received = np.zeros(samples.size, complex)
    for delay, rays in itertools.groupby(paths, lambda path: path[1]):
        delayed = samples
        if delay:
            step = -delay * rate / size
            slope = scipy.fft.ifftshift(phasor(step, size, -step * (size // 2)))
            delayed = scipy.fft.ifft(spectrum * slope, overwrite_x=True)[: samples.size]
        for gain, _, hz in rays:
            turns = phasor(hz / rate, samples.size, -hz * (time_zero / rate + delay))
            received += gain * turns * delayed
    return received


class BurstChannel:
    """propagate() and add_noise() for bursts that follow each other, but faster."""

    def __init__(self, rng, paths, snr_db, rate):
        self.rng, self.snr_db, self.rate, self.time = rng, snr_db, rate, 0.0
        self.set_paths(paths)

    def set_paths(self, paths):
        self.paths, self.tables = (
            [np.array(column)[:, None] for column in zip(*paths, strict=True)],
            {},
        )

    def _tables(self, samples):
        gains, delays, dopplers = self.paths
        frequencies = scipy.fft.fftfreq(scipy.fft.next_fast_len(samples + 64), 1 / self.rate)
        turns = np.exp(2j * np.pi * dopplers * (np.arange(samples) / self.rate - delays))
        return (gains * np.exp(-2j * np.pi * frequencies * delays)).astype("c8"), turns.astype("c8")

    def __call__(self, burst):
        if burst.size not in self.tables:
            self.tables[burst.size] = self._tables(burst.size)
        slopes, turns = self.tables[burst.size]
        delayed = scipy.fft.ifft(scipy.fft.fft(burst, slopes.shape[1]) * slopes)[:, : burst.size]
        phases = np.exp(2j * np.pi * self.paths[2][:, 0] * self.time).astype("c8")
        self.time += burst.size / self.rate
        return add_noise(self.rng, phases @ (delayed * turns), self.snr_db)


class StreamChannel:
    """Paths at unit power, for successive pieces of any length. It delays by 8 samples.

    drifts has the change of each Doppler, in Hz a second. envelope(seconds) scales the paths.
    """

    def __init__(self, paths, rate, drifts=0, envelope=lambda seconds: 1):
        gains, delays, dopplers = map(np.array, zip(*paths, strict=True))
        delays, self.tap_of = np.unique(delays, return_inverse=True)
        lags = np.arange(17 + int(delays.max() * rate)) - 8 - rate * delays[:, None]
        self.taps = (np.sinc(lags) * np.cos(np.pi / 16 * np.clip(lags, -8, 8)) ** 2).astype("c8")
        self.gains, self.dopplers = gains / np.linalg.norm(gains), dopplers
        self.drifts, self.envelope, self.rate = drifts + 0 * dopplers, envelope, rate
        self.past, self.sent = np.zeros(lags.shape[1] - 1, "c8"), 0

    def gains_at(self, seconds):
        """One row for each time."""
        t = np.reshape(seconds, (-1, 1))
        turns = np.exp(2j * np.pi * t * (self.dopplers + self.drifts * t / 2))
        return self.gains * self.envelope(t) * turns

    def __call__(self, samples):
        both = np.concatenate([self.past, samples])
        windows = np.lib.stride_tricks.sliding_window_view(both, self.past.size + 1)
        delayed = np.ascontiguousarray(self.taps[:, ::-1]) @ np.ascontiguousarray(windows).T
        coarse = self.gains_at((self.sent + np.arange(0, samples.size, 128)) / self.rate)
        dopplers = self.dopplers + self.drifts * self.sent / self.rate
        fine = np.exp(2j * np.pi * np.outer(dopplers, np.arange(128)) / self.rate)
        coarse, fine, received = coarse.astype("c8"), fine.astype("c8"), 0
        for tap, echo in enumerate(delayed):
            rays = self.tap_of == tap
            received += echo * (coarse[:, rays] @ fine[rays]).ravel()[: samples.size]
        self.past, self.sent = both[samples.size :], self.sent + samples.size
        return received


class TwoRadios:
    """What two free-running radios add to successive pieces of a stream, for so many seconds.

    The phase noise has this RMS and is flat up to its corner. The phase also walks at random, by
    `wander` radians in a second.
    """

    LEAST_DELAY, HOP = 12, 512

    def __init__(
        self, rng, rate, offset=17e3, ppm=4, degrees=0.7, corner=10e3, wander=0, seconds=2
    ):
        self.rng, self.cycles, self.stretch = rng, offset / rate, ppm * 1e-6
        self.pole = np.exp(-2 * np.pi * corner / rate)
        self.kick, self.walk = np.radians(degrees) * (1 - self.pole**2) ** 0.5, wander / rate**0.5
        reach = seconds * rate * abs(self.stretch)
        self.delay = self.LEAST_DELAY + reach * (ppm < 0)
        self.past = np.zeros(int(reach) + 2 * self.LEAST_DELAY + 2, "c8")
        self.jitter, self.phase, self.sent = [0.0], rng.uniform(0, 2 * np.pi), 0

    def __call__(self, samples):
        both, late = np.concatenate([self.past, samples]), np.empty(samples.size, "c8")
        firsts = np.arange(0, samples.size, self.HOP)
        delays = self.delay + self.stretch * (self.sent + firsts + self.HOP / 2)
        lags = np.arange(-8, 10) - delays[:, None] % 1
        taps = (np.sinc(lags) * np.cos(np.pi / 18 * lags) ** 2).astype("c8")
        for first, delay, row in zip(firsts, delays.astype(int), taps, strict=True):
            start, part = self.past.size + first - delay - 9, late[first : first + self.HOP]
            part[:] = np.convolve(both[start : start + part.size + 17], row, "valid")
        kicks = self.rng.standard_normal(samples.size)
        noise, self.jitter = scipy.signal.lfilter(
            [self.kick], [1, -self.pole], kicks, zi=self.jitter
        )
        walked = self.phase + self.walk * np.cumsum(kicks[::-1])
        turns = (noise + walked).astype("f4")
        late *= phasor(self.cycles, samples.size, self.cycles * self.sent)
        self.past, self.phase, self.sent = (
            both[samples.size :],
            walked[-1],
            self.sent + samples.size,
        )
        return late * (np.cos(turns) + 1j * np.sin(turns))


def relay(source, target, channel):
    """Makes two named pipes, and passes cf32 samples from one through a channel to the other."""

    def run():
        with open(source, "rb") as clean, open(target, "wb", 0) as received:
            while block := clean.read1(1 << 16):
                block += clean.read(-len(block) % 8)
                received.write(channel(np.frombuffer(block, "c8")).astype("c8"))

    os.mkfifo(source)
    os.mkfifo(target)
    threading.Thread(target=run, daemon=True).start()


def add_noise(rng, samples, snr_db, symbol_energy=1.0):
    return samples + gaussian(rng, samples.size) * np.sqrt(symbol_energy * 10 ** (-snr_db / 10))


def other_clock(samples, ppm):
    """The same signal, sampled by a clock that is so much faster."""
    fine = scipy.signal.resample_poly(samples, 4, 1, window=("kaiser", 10.0))
    positions = 4 * np.arange(int((samples.size - 1) * (1 + ppm * 1e-6))) / (1 + ppm * 1e-6)
    return scipy.interpolate.CubicSpline(np.arange(fine.size), fine)(positions)


def front_end(samples, rate, carrier_offset, level):
    """Adds IQ imbalance of 0.5 dB and 3 degrees and DC 10 dB down, then keeps 12 bits."""
    turned = samples * phasor(carrier_offset / rate, samples.size)
    skew = np.radians(3)
    quadrature = 10 ** (0.5 / 20) * (turned.imag * np.cos(skew) - turned.real * np.sin(skew))
    rms = np.sqrt(np.mean(np.abs(samples) ** 2))
    analog = turned.real + 1j * quadrature + rms * 10 ** (-10 / 20) * np.exp(1j)
    full_scale = 8 * rms
    steps = np.clip(np.round(analog.view(float) / full_scale * 2048), -2048, 2047)
    return (steps.view(complex) * full_scale / 2048 * level / rms).astype(np.complex64)
