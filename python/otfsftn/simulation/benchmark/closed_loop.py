# SPDX-License-Identifier: GPL-3.0-or-later
"""`auto` as a flowgraph, with its planning and its retransmission, beside unlimited time."""

from __future__ import annotations

import os
from typing import Any
from unittest import mock

import numpy as np
from gnuradio import gr
from numpy.typing import NDArray

from ...blocks import dd_channel, receiver, transmitter
from ...maths import ChannelSpec, Paths
from ...modem import AirFormat, Loopback
from ...modem.loopback import DEFAULT_RETRIES
from .timing import times_of

#: Each case's Doppler in Hz, and the passes that it is held to.
CASES = {"auto_7500": (7500, 3), "auto_5": (5, 3)}
_SNR_DB, _SECONDS, _DRAWS = 20, 0.6, 2


def _live(air: AirFormat, paths: Paths, passes: int) -> NDArray[np.float64]:
    """The bits, the airtime, the wall time, and the processor time in all and of the simulation."""
    rng, rate = np.random.default_rng(0), air.frame.sample_rate
    sizes: list[int] = []

    def source(capacity: int) -> bytes | None:
        sizes.append(capacity)
        return (
            rng.bytes(capacity)
            if len(sizes) * air.frame.symbols < _SECONDS * air.frame.symbol_rate
            else None
        )

    graph, channel = gr.top_block(), dd_channel(air.frame, paths, _SNR_DB)
    sending = transmitter(
        air, "auto", backoff_db=None, source=source, retries=DEFAULT_RETRIES, flush=0
    )
    receiving = receiver(air, "auto", retries=DEFAULT_RETRIES, max_passes=passes)
    graph.connect(sending, channel, receiving)
    graph.msg_connect(receiving, "feedback", sending, "feedback")
    # Not through gr.prefs.singleton(), whose Python object frees the singleton when it goes.
    with mock.patch.dict(os.environ, GR_CONF_PERFCOUNTERS_ON="True"):
        cpu, wall = times_of(graph.run)
    simulation = channel.pc_work_time_total() / gr.high_res_timer_tps()
    bits, airtime = 8 * receiving.counts()["payload_bytes"], sending.counts()["samples"] / rate
    return np.array([bits, airtime, wall, cpu, simulation])


def _unlimited(air: AirFormat, paths: Paths) -> NDArray[np.float64]:
    """The bits and the airtime of the same transfer in lockstep, with all passes."""
    rng, rate = np.random.default_rng(0), air.frame.sample_rate
    modem, asked = Loopback(air, "auto", retries=DEFAULT_RETRIES), 0

    def source(capacity: int) -> bytes | None:
        nonlocal asked
        asked += air.frame.symbols
        return rng.bytes(capacity) if asked < _SECONDS * air.frame.symbol_rate else None

    def channel(samples: NDArray) -> NDArray:
        modem.set_channel(paths.after((modem.samples - samples.size) / rate), _SNR_DB)
        return modem.simulate(samples, modem.samples)

    bits = 8 * sum(map(len, modem.stream(source, channel)))
    # The live run sends nothing while it waits for the last acknowledgements.
    return np.array([bits, modem.sender.samples / rate])


def measure_auto(air: AirFormat, doppler: float, passes: int) -> dict[str, Any]:
    """Both ends share the cores, with no throttle. real_time leaves out the channel's share."""
    draws = [ChannelSpec("eva", doppler).paths(air.frame, draw) for draw in range(_DRAWS)]
    bits, airtime, wall, cpu, simulation = np.sum([_live(air, paths, passes) for paths in draws], 0)
    best_bits, best_airtime = np.sum([_unlimited(air, paths) for paths in draws], 0)
    return {
        "passes": passes,
        "real_time": airtime / (wall * (1 - simulation / cpu)),
        "cpu_per_second": (cpu - simulation) / airtime,
        "goodput": bits / airtime / air.frame.bandwidth,
        "goodput_share": bits / airtime / (best_bits / best_airtime),
    }
