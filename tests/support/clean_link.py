# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs of the modem between perfect radios, with every setting drawn at random."""

import math
from contextlib import suppress
from typing import NamedTuple

import air_channel
from gnuradio import otfsftn
from gnuradio.otfsftn.modem.counts import receiver_figures

MODULATIONS = ["qpsk", "16qam", "64qam", "256qam"]
#: The exact precoders take long to design, so they get the smaller frames.
PRECODERS, EXACT = ["none", "none", "auto", "auto", "fast", "cyclic"], ["evd", "optimal"]


class Run(NamedTuple):
    air: otfsftn.AirFormat
    precoder: str
    modulation: str | None
    paths: list
    snr_db: float
    carrier_offset: float  # in Hz
    frames: int
    data: str  # "random", "zeros" or "short"

    def modem(self):
        return otfsftn.Loopback(self.air, self.precoder, self.modulation, feedback_delay=1e-3)


def random_format(rng, version, most_symbols=8192):
    while True:
        M, N = int(rng.choice([8, 16, 24, 32, 64, 100, 128, 256, 512])), int(rng.integers(1, 25))
        beta = float(rng.choice([0.25, 0.25, 0.25, 0.1, 0.35, 0.5]))
        alpha = float(rng.choice([1 / (1 + beta), 1, rng.uniform(1 / (1 + beta), 1)]))
        spacing, sps = rng.choice([15e3, 30e3, 30e3, 120e3]), int(rng.choice([2, 2, 2, 3, 4]))
        guard = int(rng.choice([0, 0, 0, rng.integers(4, 49)]))
        if 64 <= M * N <= most_symbols:
            frame = otfsftn.FrameConfig(M, N, alpha, beta, spacing, sps)
            return otfsftn.AirFormat(frame, guard=guard, version=version)


def random_paths(rng, air):
    """One path, a few echoes, or EVA, within what the pilots can follow."""
    rate = air.frame.symbol_rate
    fastest = min(rate / (4 * (air.slot + 2 * air.guard)), 7500)
    doppler, kind = rng.choice([0, 0.01, 0.1, 1]) * fastest, rng.integers(4)
    if kind < 2:
        return [(1, kind * rng.random() / rate, 0)]
    if kind == 2:
        gains, delays = air_channel.gaussian(rng, 3), rng.random(3) * (air.guard - 1) / rate
        return list(zip(gains, delays, doppler * rng.uniform(-1, 1, 3), strict=True))
    squeeze = min((air.guard - 1) / rate / air_channel.EVA_DELAYS[-1], 1)
    return [(gain, delay * squeeze, hz) for gain, delay, hz in air_channel.eva(rng, doppler)]


def random_run(rng, version, most_samples=1e6):
    while True:
        air = random_format(rng, version)
        precoder = str(rng.choice(PRECODERS + EXACT * (air.frame.symbols <= 512)))
        run = Run(
            air,
            precoder,
            None if precoder == "auto" else str(rng.choice(MODULATIONS)),
            random_paths(rng, air),
            float(rng.choice([rng.uniform(0, 15), rng.uniform(15, 40), 45, 60, math.inf])),
            rng.choice([0, rng.uniform(-0.005, 0.005)]) * air.frame.symbol_rate,
            math.ceil(most_samples ** rng.choice([0.6, 0.8, 0.9, 1]) / air.burst_samples),
            str(rng.choice(["random", "random", "random", "zeros", "short"])),
        )
        with suppress(ValueError):  # not every frame and format takes every precoder
            run.modem()
            return run


def figures_of(run, rng, receiver=lambda samples: samples, on_report=lambda report: None):
    """The receiver's counts. `receiver` is what the samples pass after the noise."""
    modem, left = run.modem(), iter(range(run.frames))
    paths = [(gain, delay, hz + run.carrier_offset) for gain, delay, hz in run.paths]
    channel = air_channel.StreamChannel(paths, run.air.frame.sample_rate)

    def source(capacity):
        if next(left, None) is None:
            return None
        size = min(capacity, 4) if run.data == "short" else capacity
        return bytes(size) if run.data == "zeros" else rng.bytes(size)

    def through(samples):
        return receiver(air_channel.add_noise(rng, channel(samples), run.snr_db).astype("c8"))

    modem.on_report = on_report
    for _ in modem.stream(source, through):
        pass
    return receiver_figures(run.air, modem.detector.statistics, modem.receiver.counts())
