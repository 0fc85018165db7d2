# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem, sample by sample: preamble, header, pilots, estimator and feedback."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...maths import MAX_EXACT_SYMBOLS, PRECODERS, design
from ...maths.short_dft import lmmse_rate
from ..system import System
from ..tally import Tally
from .coded import wrong_bits
from .randomness import random_source

# Bursts, beyond the feedback's delay, before a closed loop has settled on a plan, and before `auto`
# has learnt how far to trust its forecasts.
_SETTLING_BURSTS, _LEARNING_BURSTS = 24, 160


def modem_tally(system: System, draw: int, snr_db: float, frames: int, with_rate: bool) -> Tally:
    """Bursts back to back while the channel's time runs on. A loop first settles, uncounted."""
    rate = math.nan
    if with_rate and system.frame.symbols <= MAX_EXACT_SYMBOLS:
        rate = _rate(system, draw if system.channel.is_random else 0)(snr_db)
    rng = random_source(system.channel.seed, draw, snr_db)
    modem, paths = system.modem(), system.paths(draw)
    air = modem.air
    settling = 0
    if frames and system.uses_feedback:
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


@lru_cache(maxsize=1)
def _rate(system: System, draw: int) -> Callable[[float], float]:
    """The precoder's rate on a known channel, without overhead. The best of `auto` is `fast`."""
    frame, paths = system.frame, system.paths(draw)
    if system.precoder in PRECODERS:
        return design(frame, paths, system.precoder, system.model).information_rate
    return lmmse_rate(frame, paths, "none" if system.precoder == "none" else "fast", system.model)
