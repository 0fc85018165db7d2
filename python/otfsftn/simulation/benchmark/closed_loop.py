# SPDX-License-Identifier: GPL-3.0-or-later
"""`auto` as a flowgraph, with its planning and its retransmission, beside unlimited time."""

from __future__ import annotations

import os
import time
from itertools import takewhile
from typing import Any
from unittest import mock

import numpy as np
from gnuradio import blocks, gr
from numpy.typing import NDArray

from ...blocks import dd_channel, receiver, transmitter
from ...link.running import run_until
from ...maths import ChannelSpec, Paths
from ...modem import AirFormat, Loopback
from ...modem.loopback import DEFAULT_RETRIES

#: Each case's Doppler in Hz, and the passes that it is held to. The modes of `cyclic` do not
#: disturb each other, so on the slow channel a second pass has little to win.
CASES = {"auto_7500": (7500, 3), "auto_5": (5, 1)}
_SNR_DB, _DRAWS = 20, 2
#: The airtime in which the loop settles, and that which is then measured.
_SETTLING_SECONDS, _SECONDS = 0.2, 0.8


def _live(air: AirFormat, paths: Paths, passes: int) -> NDArray[np.float64]:
    """Two rows, from the start and the end of the measurement: the bits delivered, the airtime, the
    wall time, and the processor time in all and of the simulation."""
    data = np.random.default_rng(0).integers(0, 256, 1 << 16)
    graph, channel = gr.top_block(), dd_channel(air.frame, paths, _SNR_DB)
    sending = transmitter(air, "auto", backoff_db=None, stream=True, retries=DEFAULT_RETRIES)
    receiving = receiver(air, "auto", retries=DEFAULT_RETRIES, max_passes=passes)
    graph.connect(blocks.vector_source_b(data, True), sending, channel, receiving)
    graph.msg_connect(receiving, "feedback", sending, "feedback")
    readings: list[tuple[float, ...]] = []

    def read_meters() -> bool:
        if failure := sending.failure() or receiving.failure():
            raise RuntimeError(failure)
        airtime = sending.counts()["samples"] / air.frame.sample_rate
        if airtime >= (readings[0][1] + _SECONDS if readings else _SETTLING_SECONDS):
            bits = 8 * receiving.counts()["payload_bytes"]
            simulation = channel.pc_work_time_total() / gr.high_res_timer_tps()
            readings.append((bits, airtime, time.perf_counter(), time.process_time(), simulation))
        return len(readings) == 2

    # Not through gr.prefs.singleton(), whose Python object frees the singleton when it goes.
    with mock.patch.dict(os.environ, GR_CONF_PERFCOUNTERS_ON="True"):
        run_until(graph, read_meters)
    return np.array(readings)


def _unlimited(air: AirFormat, paths: Paths, start: float, end: float) -> float:
    """The bits that arrive between these airtimes in lockstep, with all passes."""
    modem, rate = Loopback(air, "auto", retries=DEFAULT_RETRIES), air.frame.sample_rate

    def channel(samples: NDArray) -> NDArray:
        modem.set_channel(paths.after((modem.samples - samples.size) / rate), _SNR_DB)
        return modem.simulate(samples, modem.samples)

    pdus = modem.stream(np.random.default_rng(0).bytes, channel)
    in_time = takewhile(lambda _: modem.samples <= end * rate, pdus)
    return sum(8 * len(pdu) for pdu in in_time if modem.samples > start * rate)


def measure_auto(air: AirFormat, doppler: float, passes: int) -> dict[str, Any]:
    """Both ends share the cores, with no throttle. real_time leaves out the channel's share."""
    totals = np.zeros(6)
    for draw in range(_DRAWS):
        paths = ChannelSpec("eva", doppler).paths(air.frame, draw)
        first, last = _live(air, paths, passes)
        totals += *(last - first), _unlimited(air, paths, first[1], last[1])
    bits, airtime, wall, cpu, simulation, best_bits = totals
    return {
        "passes": passes,
        "real_time": airtime / (wall * (1 - simulation / cpu)),
        "cpu_per_second": (cpu - simulation) / airtime,
        "goodput": bits / airtime / air.frame.bandwidth,
        "goodput_share": bits / best_bits,
    }
