# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem, sample by sample: preamble, header, pilots, estimator and feedback."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ...maths import MAX_EXACT_SYMBOLS, PRECODERS, FrameConfig, design, noise_variance
from ...maths.short_dft import lmmse_rate
from ...modem import AirFormat, Loopback
from ..run import Run
from ..system import System
from ..tally import Tally
from .coded import wrong_bits
from .randomness import random_source

# Bursts, beyond the feedback's delay, before a closed loop has settled on a plan, and before `auto`
# has learnt how far to trust its forecasts.
_SETTLING_BURSTS, _LEARNING_BURSTS = 24, 160
# The modem's power is measured on this many payload symbols, which gives it to about 0.01 dB.
_METERED_SYMBOLS = 100_000


def modem_tally(system: System, draw: int, snr_db: float, run: Run, with_rate: bool) -> Tally:
    """Bursts back to back while the channel's time runs on. A loop first settles, uncounted."""
    rate = math.nan
    if with_rate and system.frame.symbols <= MAX_EXACT_SYMBOLS:
        rate = _rate(system, draw if system.channel.is_random else 0)(snr_db)
    rng = random_source(system.channel.seed, draw, snr_db)
    modem, paths = system.modem(), system.paths(draw)
    air = modem.air
    settling, frames = 0, run.frames_of(air.burst_seconds)
    if frames and run.settle is not None:
        settling = math.ceil(run.settle / air.burst_seconds)
    elif frames and system.uses_feedback:
        settling = _LEARNING_BURSTS if system.precoder == "auto" else _SETTLING_BURSTS
        settling += math.ceil(system.feedback_delay / air.burst_seconds)
    frame_errors = bits = bit_errors = delivered = 0
    for burst in range(settling + frames):
        payload = rng.bytes(modem.prepare(paths.after(burst * air.burst_seconds), snr_db))
        heard = modem.carry(payload, int(rng.integers(2**63)))
        if burst < settling:
            continue
        size = 8 * len(payload)
        bits += size
        if heard and heard.pdu == payload:
            delivered += size
            continue
        frame_errors += 1
        if heard and len(heard.report.payload) == len(payload):
            both = (np.frombuffer(data, np.uint8) for data in (payload, heard.report.payload))
            bit_errors += wrong_bits(*both)
        else:
            bit_errors += size // 2  # what guessing would give
    airtime = frames * air.burst_seconds * system.frame.bandwidth
    return Tally(1, rate, frames, frame_errors, bits, bit_errors, 0, 0, delivered, airtime)


def power_in_band(frame: FrameConfig, samples: NDArray) -> float:
    """P/(N0 B) of the modem's samples, over σx²/σ0²."""
    # Noise of the variance σ0² a sample fills the sample rate, of which the band is a part.
    return float(np.mean(np.abs(samples) ** 2) * frame.sample_rate / frame.bandwidth)


def noise_in_band(system: System, snr_db: float) -> float:
    """N0 B / P, where P is the mean power that the modem radiates at this SNR, over all airtime."""
    return noise_variance(snr_db) / _open_loop_power(system.air_format())


@lru_cache(maxsize=8)
def _open_loop_power(air: AirFormat) -> float:
    modem, rng = Loopback(air), np.random.default_rng(0)
    bursts = range(math.ceil(_METERED_SYMBOLS / air.frame.symbols))
    samples = np.concatenate([modem.transmit(rng.bytes(modem.capacity())) for _ in bursts])
    return power_in_band(air.frame, samples)


@lru_cache(maxsize=1)
def _rate(system: System, draw: int) -> Callable[[float], float]:
    """The precoder's rate on a known channel, without overhead. The best of `auto` is `fast`."""
    frame, paths = system.frame, system.paths(draw)
    if system.precoder in PRECODERS:
        return design(frame, paths, system.precoder, system.model).information_rate
    return lmmse_rate(frame, paths, "none" if system.precoder == "none" else "fast", system.model)
