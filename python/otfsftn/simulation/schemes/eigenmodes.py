# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's precoder and receiver, designed for the true channel or for another.

Whatever channel D was made for, the noise after it is white with variance σ0²ξ. On the true
channel the signal after it is ξ·sqrt(γ)·x, so no matrix is needed. On any other, each frame goes
through P, the true H and D.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.sparse.linalg
from numpy.typing import NDArray

from ...maths import (
    ChannelModel,
    FrameConfig,
    Modes,
    Paths,
    Plan,
    channel_model,
    design,
    noise_variance,
)
from ...maths.banded import Matrix
from ..mapping import demap
from ..system import STATIC_SCHEMES, System
from .coded import SymbolLink
from .randomness import complex_noise, random_source
from .shaping import frame_airtime, shaped
from .sounding import check_sounding, sound

# Systems that share a design must stand this close together in their sweep.
_DESIGNS_KEPT = 4


@dataclass(frozen=True)
class _Block:
    """A design, and the channel it meets if that is not its own.

    `interference` is the mean power of the difference between the two, on the scale of σ0².
    """

    modes: Modes
    actual: ChannelModel | None = None
    interference: float = 0.0


def eigenmode_link(system: System, draw: int, snr_db: float) -> SymbolLink:
    """OTFS-FTN, or the EVD-FTN benchmark, at one SNR."""
    blocks = _designs(system, draw, snr_db)
    plans = [_plan(system, block, snr_db) for block in blocks]
    links = [_block_link(system, *pair, snr_db) for pair in zip(blocks, plans, strict=True)]
    ends = np.cumsum([link.bits_per_symbol.size for link in links[:-1]], dtype=int)

    def carry(symbols: NDArray, rng: np.random.Generator) -> NDArray:
        parts = np.split(symbols, ends, axis=1)
        return np.hstack([link.carry(part, rng) for link, part in zip(links, parts, strict=True)])

    def radiate(symbols: NDArray) -> NDArray:
        parts = np.split(symbols, ends, axis=1)
        return shaped(plans[0].frame, np.stack(list(map(Plan.precode, plans, parts)), axis=1))

    return SymbolLink(
        np.concatenate([link.bits_per_symbol for link in links]),
        carry,
        sum(link.information_rate for link in links) / len(links),
        sum(link.airtime for link in links),
        radiate,
    )


def precoding_matrix(system: System, draw: int, snr_db: float) -> tuple[NDArray, NDArray[np.uint8]]:
    """(F_Nᴴ ⊗ I) P in the plain framing, with a column for each mode in use, and their bits."""
    plan = _plan(system, _designs(system, draw, snr_db, fft=False)[0], snr_db)
    used = plan.bits > 0
    return plan.precode(np.eye(used.size, dtype=np.complex64)[used]).T, _bits(system, plan)[used]


def _designs(system: System, draw: int, snr_db: float, fft: bool = True) -> list[_Block]:
    family = "optimal" if system.precoder == "optimal" else "evd"
    sounding = None
    if system.csi == "reciprocal":
        sounding = snr_db if system.sounding_snr_db is None else system.sounding_snr_db
    loading: dict = {"modulation": None, "target_rate": None, "keep_rate": False}
    shared = replace(system, precoder=family, detector=None, **loading)
    return _blocks(shared, draw if system.varies_between_draws else 0, sounding, fft)


@lru_cache(maxsize=_DESIGNS_KEPT)
def _blocks(system: System, draw: int, sounding_snr_db: float | None, fft: bool) -> list[_Block]:
    frame, paths = system.frame, system.paths(draw)
    if sounding_snr_db is not None:
        rng = random_source(system.channel.seed, draw, sounding_snr_db, stream=1)
        check_sounding(frame, paths)
        actual = channel_model(frame, paths, system.model)
        estimate = sound(frame, actual, noise_variance(sounding_snr_db), rng)
        return [_mismatched(system, frame, paths, estimate)]
    if system.scheme not in STATIC_SCHEMES:
        return [_Block(design(frame, paths, system.precoder, system.model, fft))]
    count = frame.N if system.scheme == "evd-ftn-slots" else 1
    frame = replace(frame, N=frame.N // count)
    period = (frame.prefix + frame.symbols) / frame.symbol_rate
    channels = (paths.after(block * period) for block in range(count))
    return [_mismatched(system, frame, now, _time_average(frame, now)) for now in channels]


def _time_average(frame: FrameConfig, paths: Paths) -> Paths:
    """The static channel that is nearest to these paths over one frame."""
    times = np.arange(frame.symbols)[:, None] / frame.symbol_rate
    turns = paths.turns(times - paths.delays)
    return Paths(paths.gains * turns.mean(axis=0), paths.delays, np.zeros(len(paths)))


def _mismatched(system: System, frame: FrameConfig, paths: Paths, believed: Paths) -> _Block:
    actual = channel_model(frame, paths, system.model)
    difference = actual.channel - channel_model(frame, believed, system.model).channel
    modes = design(frame, believed, system.precoder, system.model, fft=False)
    # A single path of unit gain has H = G.
    return _Block(modes, actual, _energy(difference) / _energy(actual.pulse.noise))


def _energy(matrix: Matrix) -> float:
    norm = scipy.sparse.linalg.norm if scipy.sparse.issparse(matrix) else np.linalg.norm
    return float(norm(matrix)) ** 2


def _plan(system: System, block: _Block, snr_db: float) -> Plan:
    # The benchmark is told how much of the channel it misses. Our own scheme is not.
    if system.scheme in STATIC_SCHEMES and block.interference > 0:
        snr_db = -10 * math.log10(noise_variance(snr_db) + block.interference)
    modes = block.modes.with_precoder(system.precoder)
    return modes.plan(snr_db, system.planned_modulation, system.target_rate, system.code_rate)


def _bits(system: System, plan: Plan) -> NDArray[np.uint8]:
    if system.target_rate is not None:
        return plan.bits
    in_band = np.arange(plan.bits.size) < plan.frame.dimensions
    return np.asarray((in_band if system.keep_rate else plan.bits > 0) * system.symbol_bits, "u1")


def _block_link(system: System, block: _Block, plan: Plan, snr_db: float) -> SymbolLink:
    noise = noise_variance(snr_db)
    disturbance = noise + block.interference
    bits = _bits(system, plan)
    amplitudes = np.sqrt(plan.gains * plan.powers)

    def carry(symbols: NDArray, rng: np.random.Generator) -> NDArray:
        clean = amplitudes * symbols if block.actual is None else _send(plan, block.actual, symbols)
        received = clean + complex_noise(rng, symbols.shape, noise)
        return demap(received, amplitudes, plan.noise_variance, bits)

    modes = block.modes.with_precoder(system.precoder)
    rate = modes.information_rate(-10 * math.log10(disturbance) if disturbance else math.inf)
    return SymbolLink(bits, carry, rate, frame_airtime(plan.frame, system.model))


def _send(plan: Plan, channel: ChannelModel, symbols: NDArray) -> NDArray:
    """D H P x over sqrt(ξ), the scale on which the noise has the variance σ0²."""
    equalised = plan.equalize(channel.receive(plan.precode(symbols)))
    return equalised / np.sqrt(np.where(plan.gains > 0, plan.gains, np.inf))
