# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem, sample by sample: preamble, header, pilots, estimator and feedback."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..._kernels import rules
from ...maths import MAX_EXACT_SYMBOLS, PRECODERS, FrameConfig, Paths, design, noise_variance
from ...maths.short_dft import lmmse_rate
from ...modem import AirFormat, Loopback
from ..run import Run
from ..settings import Settings, carried_on
from ..tally import Tally
from .ledger import Ledger, Stretch
from .randomness import random_source
from .scheme import NO_FEEDBACK, OVERPACKED, Refusal, Scheme, Unused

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


class InTime(Scheme):
    """A link in the modem's band and at its power, while the channel's time runs on."""

    runs_in_time = True

    @property
    def on_air(self) -> str:
        return self.name

    def refusals(self, system: Settings) -> Iterator[Refusal]:
        yield (
            system.modulation == "bpsk" or system.code_rate == 1,
            f"{self.on_air} has no bpsk and always has a code: these need an exact "
            "precoder with perfect or reciprocal CSI, a benchmark or a rival waveform",
        )
        yield (system.frame.overpacked, OVERPACKED)
        needs_head = system.retries or system.max_doppler is not None or system.precoder == "cyclic"
        yield (
            needs_head and not rules.has_head[system.sent_version],
            "retries, a largest Doppler shift and the precoder cyclic need air format 2",
        )

    def seconds(self, system: Settings, run: Run) -> tuple[float, float]:
        air, rate = system.air_format(), system.frame.sample_rate
        settling = _settling(
            system, adapts=system.precoder == "auto" or not isinstance(self, Modem)
        )
        usual = max(settling.frames * air.burst_seconds, settling.samples / rate)
        counted = run.duration or max(run.frames, 1) * air.burst_seconds
        return usual if run.settle is None else run.settle, counted

    @staticmethod
    def needs_prefix(system: Settings) -> bool:
        """Every system asks for a prefix that covers its channel, even one that sends none."""
        usual = replace(system.frame, prefix=-1)
        return bool(system.extremes().delays.max() * usual.symbol_rate > usual.prefix)


class Modem(InTime):
    """The modem as `link` runs it. A loop first settles."""

    takes = frozenset(["precoder", "modulation", "code_rate", "target_rate", "retries"])
    takes |= {"csi", "csi_age", "predict", "air_version", "max_doppler"}
    has_costly_rate = True
    on_air = "the modem"

    def taken(self, system: Settings) -> frozenset[str]:
        left = {"retries"} if _foresees(system) else set()
        return self.takes - left

    def label(self, system: Settings) -> str:
        return f"{self.name}, {system.precoder}"

    def refusals(self, system: Settings) -> Iterator[Refusal]:
        yield from super().refusals(system)
        yield (
            system.csi == "reciprocal",
            f"reciprocal CSI needs an exact precoder; {system.precoder} takes estimated CSI",
        )
        yield (
            system.retries and _foresees(system),
            "retries need the modem, with estimated CSI unless the precoder is none or auto",
        )
        yield (
            system.predict and not _foresees(system) and not rules.has_control[system.sent_version],
            "prediction needs air format 3",
        )

    def unused(self, system: Settings, radiates: bool) -> Iterator[Unused]:
        yield "feedback_delay", not system.uses_feedback, NO_FEEDBACK
        is_open = not (system.uses_feedback or _foresees(system))
        yield "csi_age", is_open, "the transmitter of none has no knowledge that could age"
        is_new = _foresees(system) and not system.csi_age
        yield "predict", is_new, "without a --csi-age nothing is old"

    def rate_chooser(self, system: Settings) -> str | None:
        return "auto" if system.precoder == "auto" else None

    def tally(self, system: Settings, draw: int, snr_db: float, run: Run, with_rate: bool) -> Tally:
        rate = math.nan
        if with_rate and system.frame.symbols <= MAX_EXACT_SYMBOLS:
            rate = _rate(system, draw if system.channel.is_random else 0)(snr_db)
        if not run.frames:
            return Tally(1, rate)
        rng = random_source(system.channel.seed, draw, snr_db)
        ledger = open_ledger(system, run, rng, system.precoder == "auto")
        decoded = _send(system, draw, snr_db, ledger, rng)
        return ledger_tally(system, ledger, decoded, rate)


def _foresees(system: Settings) -> bool:
    return system.csi == "perfect" and system.precoder not in ("none", "auto")


def open_ledger(system: Settings, run: Run, rng: np.random.Generator, adapts: bool) -> Ledger:
    rate = system.frame.sample_rate
    settling = _settling(system, adapts) if run.settle is None else Stretch(0, run.settle * rate)
    counted = Stretch(1, run.duration * rate) if run.duration else Stretch(run.frames)
    return Ledger(rng, settling, counted)


def ledger_tally(system: Settings, ledger: Ledger, decoded: NDArray, rate: float) -> Tally:
    """decoded has rows of a sample and the payload bytes that had decoded by then."""
    bits, losses, (start, end) = ledger.bits(), ledger.losses(), ledger.span()
    delivered: float = bits - sum(size for size, _ in losses)
    if system.retries:
        # A PDU counts when it decodes, or else repairs after the end would be free.
        delivered = 8 * float(np.ptp(np.interp([start, end], *decoded.T)))
    errors = len(losses), bits, sum(wrong for _, wrong in losses)
    airtime = (end - start) / system.frame.sample_rate * system.frame.bandwidth
    return Tally(1, rate, len(ledger.counted()), *errors, 0, 0, delivered, airtime)


def _settling(system: Settings, adapts: bool) -> Stretch:
    if not system.uses_feedback:
        return Stretch()
    air, delay = system.air_format(), system.feedback_delay + system.csi_age
    frames = _LEARNING_FRAMES if adapts else _SETTLING_FRAMES
    frames += math.ceil(delay / air.burst_seconds)
    if not rules.has_head[air.version]:
        return Stretch(frames)
    burst = air.burst_samples + (air.kernel.max_frames - 1) * air.kernel.stride * air.frame.sps
    samples = _SETTLING_ROUND_TRIPS * (burst + delay * air.frame.sample_rate)
    if rules.has_control[air.version] and (adapts or system.precoder != "none"):
        tracking = max(_TRACKING_SECONDS, _TRACKING_SYMBOLS / air.frame.symbol_rate)
        samples = max(samples, (tracking + delay) * air.frame.sample_rate)
    return Stretch(frames, samples)


def _send(
    system: Settings, draw: int, snr_db: float, ledger: Ledger, rng: np.random.Generator
) -> NDArray[np.float64]:
    modem, paths, decoded = system.modem(), system.paths(draw), []
    if system.csi_age:
        modem.foreseen = lambda now: carried_on(system, now.after(-system.csi_age))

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


def noise_in_band(system: Settings, snr_db: float) -> float:
    """N0 B / P, where P is the mean power that the modem radiates at this SNR, over all airtime."""
    return noise_variance(snr_db) / _open_loop_power(system.air_format())


@lru_cache(maxsize=8)
def _open_loop_power(air: AirFormat) -> float:
    most = air.kernel.max_frames
    frames = most * math.ceil(_METERED_SYMBOLS / (most * air.frame.symbols))
    samples = random_bursts(Loopback(air), frames, np.random.default_rng(0))
    return power_in_band(air.frame, np.mean(np.abs(samples) ** 2, dtype=float))


@lru_cache(maxsize=1)
def _rate(system: Settings, draw: int) -> Callable[[float], float]:
    """The precoder's rate on a known channel, without overhead. `auto` is given that of `fast`,
    and `cyclic` that of `evd`, whose modes it has where the channel is static."""
    frame, paths = system.frame, system.paths(draw)
    if system.precoder in PRECODERS:
        return design(frame, paths, system.precoder, system.model).information_rate
    if system.precoder == "cyclic":
        return design(frame, paths, "evd", system.model).information_rate
    return lmmse_rate(frame, paths, "none" if system.precoder == "none" else "fast", system.model)
