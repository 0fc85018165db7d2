# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem, sample by sample: preamble, header, pilots, estimator and feedback."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import rules
from ...maths import MAX_EXACT_SYMBOLS, PRECODERS, FrameConfig, Paths, design, noise_variance
from ...maths.short_dft import lmmse_rate
from ...modem import AirFormat, Loopback
from ..run import Run
from ..system import System
from ..tally import Tally
from .ledger import Ledger, Stretch
from .randomness import random_source

# Frames, beyond the feedback's delay, before a closed loop has settled on a plan, and before `auto`
# has learnt how far to trust its forecasts.
_SETTLING_FRAMES, _LEARNING_FRAMES = 24, 160
# A receiver answers once a burst. An exact precoder needs two answers, and the layout of `auto`
# and the flow of repairs take about this many to settle.
_SETTLING_ROUND_TRIPS = 4
# Where plans may move, the tracker first has to resolve the paths and to try their predictions.
# It counts in symbols, so a narrow band takes longer.
_TRACKING_SECONDS, _TRACKING_SYMBOLS = 0.15, 400_000
# The modem's power is measured on this many payload symbols, which gives it to about 0.01 dB.
_METERED_SYMBOLS = 100_000


def modem_tally(system: System, draw: int, snr_db: float, run: Run, with_rate: bool) -> Tally:
    """The modem as `link` runs it, while the channel's time runs on. A loop first settles."""
    rate = math.nan
    if with_rate and system.frame.symbols <= MAX_EXACT_SYMBOLS:
        rate = _rate(system, draw if system.channel.is_random else 0)(snr_db)
    if not run.frames:
        return Tally(1, rate)
    rng, sample_rate = random_source(system.channel.seed, draw, snr_db), system.frame.sample_rate
    settling = _settling(system) if run.settle is None else Stretch(0, run.settle * sample_rate)
    counted = Stretch(1, run.duration * sample_rate) if run.duration else Stretch(run.frames)
    ledger = Ledger(rng, settling, counted)
    decoded = _send(system.modem(), system.paths(draw), snr_db, ledger, rng)

    bits, losses, (start, end) = ledger.bits(), ledger.losses(), ledger.span()
    delivered: float = bits - sum(size for size, _ in losses)
    if system.retries:
        # A PDU counts when it decodes, or else repairs after the end would be free.
        delivered = 8 * float(np.ptp(np.interp([start, end], *decoded.T)))
    errors = len(losses), bits, sum(wrong for _, wrong in losses)
    airtime = (end - start) / sample_rate * system.frame.bandwidth
    return Tally(1, rate, len(ledger.counted()), *errors, 0, 0, delivered, airtime)


def _settling(system: System) -> Stretch:
    if not system.uses_feedback:
        return Stretch()
    air, delay = system.air_format(), system.feedback_delay
    frames = _LEARNING_FRAMES if system.precoder == "auto" else _SETTLING_FRAMES
    frames += math.ceil(delay / air.burst_seconds)
    if not rules.has_head[air.version]:
        return Stretch(frames)
    burst = air.burst_samples + (air.kernel.max_frames - 1) * air.kernel.stride * air.frame.sps
    samples = _SETTLING_ROUND_TRIPS * (burst + delay * air.frame.sample_rate)
    if rules.has_control[air.version] and system.precoder != "none":
        tracking = max(_TRACKING_SECONDS, _TRACKING_SYMBOLS / air.frame.symbol_rate)
        samples = max(samples, (tracking + delay) * air.frame.sample_rate)
    return Stretch(frames, samples)


def _send(
    modem: Loopback, paths: Paths, snr_db: float, ledger: Ledger, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Returns rows of a sample and the payload bytes that had decoded by then."""
    decoded = []

    def paths_at(sample: int) -> Paths:
        ledger.note_airtime(modem.samples)
        decoded.append((sample, modem.receiver.counts().payload_bytes))
        return paths.after(sample / modem.air.frame.sample_rate)

    modem.on_report = ledger.note_report
    for pdu in modem.stream_over(ledger.offer, paths_at, snr_db, rng):
        ledger.note_delivery(pdu)
    return np.array([*decoded, (modem.samples, modem.receiver.counts().payload_bytes)], float)


def random_bursts(modem: Loopback, frames: int, rng: np.random.Generator) -> NDArray[np.complex64]:
    """The samples of so many frames of random data, in bursts as full as the link makes them."""
    bursts, last = [], modem.sender.frames + frames
    while left := last - modem.sender.frames:
        modem.sender.renew()
        bursts.append(modem.sender.send_burst(rng.bytes, 0, 1 if modem.foresees else left))
    return np.concatenate(bursts)


def power_in_band(frame: FrameConfig, sample_power: float) -> float:
    """P/(N0 B) over σx²/σ0², of samples with this mean power."""
    # Noise of the variance σ0² a sample fills the sample rate, of which the band is a part.
    return float(sample_power * frame.sample_rate / frame.bandwidth)


def noise_in_band(system: System, snr_db: float) -> float:
    """N0 B / P, where P is the mean power that the modem radiates at this SNR, over all airtime."""
    return noise_variance(snr_db) / _open_loop_power(system.air_format())


@lru_cache(maxsize=8)
def _open_loop_power(air: AirFormat) -> float:
    most = air.kernel.max_frames
    frames = most * math.ceil(_METERED_SYMBOLS / (most * air.frame.symbols))
    samples = random_bursts(Loopback(air), frames, np.random.default_rng(0))
    return power_in_band(air.frame, np.mean(np.abs(samples) ** 2, dtype=float))


@lru_cache(maxsize=1)
def _rate(system: System, draw: int) -> Callable[[float], float]:
    """The precoder's rate on a known channel, without overhead. `auto` is given that of `fast`,
    and `cyclic` that of `evd`, whose modes it has where the channel is static."""
    frame, paths = system.frame, system.paths(draw)
    if system.precoder in PRECODERS:
        return design(frame, paths, system.precoder, system.model).information_rate
    if system.precoder == "cyclic":
        return design(frame, paths, "evd", system.model).information_rate
    return lmmse_rate(frame, paths, "none" if system.precoder == "none" else "fast", system.model)
