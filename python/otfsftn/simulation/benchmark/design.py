# SPDX-License-Identifier: GPL-3.0-or-later
"""The time of an exact design: beside the paper's dense equations, and beside a frame's airtime."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._kernels import design_exactly
from ...kernels import transmitter
from ...maths import ChannelSpec, FrameConfig, Paths, Plan, channel_model, design
from ...modem import AirFormat
from ...modem.plans import air_loading, new_request
from .dense import dense_design, printed_matrices
from .modem import fast_plan
from .timing import cpu_seconds

_SNR_DB = 20
_DOPPLER_HZ = 7500
_DRAWS = 3
_AIR_DRAWS = 25
_AIR_RATE = 3.0  # bit/s/Hz, for bit loading


def _exact(frame: FrameConfig, paths: Paths, precoder: str) -> Plan:
    plan = design(frame, paths, precoder).plan(_SNR_DB)
    plan.equalize(plan.precode(np.ones(frame.symbols)))
    return plan


def _fast(frame: FrameConfig, paths: Paths, _: str) -> None:
    air = AirFormat(frame)
    sender = transmitter(air.open_loop_plan())
    sender.follow(fast_plan(air, paths))
    sender.load(b"")
    sender.send()


def _dense(frame: FrameConfig, H: np.ndarray, G: np.ndarray, precoder: str) -> None:
    dense = dense_design(frame, H, G, G, precoder, _SNR_DB)
    dense.D @ (dense.P @ np.ones(frame.symbols))


def _timed(runs: list[Callable[[], object]]) -> tuple[float, float]:
    """The median processor time and the median wall time."""
    times = []
    for run in runs:
        start = time.perf_counter()
        times.append((cpu_seconds(run), time.perf_counter() - start))
    cpu, wall = np.median(times, axis=0)
    return float(cpu), float(wall)


def _evm_db(plan: Plan, paths: Paths) -> float:
    """The whitened error of one noiseless QPSK frame through the waveform model."""
    sent = 1j ** np.random.default_rng(0).integers(4, size=plan.frame.symbols)
    received = plan.equalize(channel_model(plan.frame, paths).receive(plan.precode(sent)))
    used = plan.bits > 0
    expected = (np.sqrt(plan.gains * plan.powers) * sent)[used]
    error = received[used] / np.sqrt(plan.gains[used]) - expected
    return float(20 * np.log10(np.linalg.norm(error) / np.linalg.norm(expected)))


def measure_design(frame: FrameConfig | None = None) -> dict[str, dict[str, float]]:
    """Seconds for a new EVA channel: evd, optimal and fast at 7.5 kHz, and 'static', evd at 0 Hz.

    Both sides have the same BLAS threads. The dense side is given H and G, and the exact side the
    Cholesky factors of the frame shape, which serve every channel; 'first_cpu_s' includes them.
    """
    frame = frame or FrameConfig()
    H, G = printed_matrices(frame, ChannelSpec("eva", _DOPPLER_HZ).paths(frame))
    dense = {name: _timed([partial(_dense, frame, H, G, name)]) for name in ("evd", "optimal")}
    results = {}
    for name, make, precoder, doppler in (
        ("evd", _exact, "evd", _DOPPLER_HZ),
        ("optimal", _exact, "optimal", _DOPPLER_HZ),
        ("static", _exact, "evd", 0),
        ("fast", _fast, "evd", _DOPPLER_HZ),
    ):
        first, *draws = (ChannelSpec("eva", doppler).paths(frame, i) for i in range(_DRAWS + 1))
        first_cpu = cpu_seconds(partial(make, frame, first, precoder))
        cpu, wall = _timed([partial(make, frame, paths, precoder) for paths in draws])
        dense_cpu, dense_wall = dense[precoder]
        results[name] = {
            "cpu_s": cpu,
            "wall_s": wall,
            "first_cpu_s": first_cpu,
            "dense_cpu_s": dense_cpu,
            "dense_wall_s": dense_wall,
            "cpu_ratio": dense_cpu / cpu,
            "wall_ratio": dense_wall / wall,
        }
        if name == precoder:
            results[name]["evm_db"] = _evm_db(_exact(frame, first, precoder), first)
    return results


def measure_air_design(air: AirFormat) -> dict[str, dict[str, float]]:
    """The processor time of one frame's design for the air, on EVA at 7.5 kHz, with bit loading.

    'duty_cycle' is the frame's airtime over that: the share of the time for which one core that
    designs every frame can keep the link sending.
    """
    rate = air.frame.symbol_rate
    draws = [ChannelSpec("eva", _DOPPLER_HZ).paths(air.frame, i) for i in range(_AIR_DRAWS)]
    in_symbols = [(paths.gains, paths.delays * rate, paths.dopplers / rate) for paths in draws]
    airtime = air.kernel.stride / rate
    results = {}
    for precoder in ("evd", "optimal"):
        request = new_request(precoder, air_loading(air, precoder, None, _AIR_RATE), air)
        cpu, _ = _timed([partial(design_exactly, air.kernel, *p, request) for p in in_symbols])
        results[precoder] = {"cpu_s": cpu, "airtime_s": airtime, "duty_cycle": airtime / cpu}
    return results
