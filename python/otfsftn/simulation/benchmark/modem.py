# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole transmitter and the whole receiver, as flowgraphs on back-to-back bursts."""

from __future__ import annotations

import os
import queue
import time
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
import pmt
from gnuradio import blocks, gr, pdu
from numpy.typing import NDArray

from ... import kernels
from ...blocks import receiver, transmitter
from ...maths import ChannelSpec, FrameConfig, Paths, Plan, noise_variance
from ...modem import AirFormat
from ...modem.plans import air_loading, build_plan, cell_gains, fast_request
from .timing import cpu_seconds

# The signal is this long and is replayed, so that making it takes little time and memory.
_SIGNAL_SYMBOLS = 400_000
_RUN_SYMBOLS = 6_000_000
_DRAWS = 8
_LATENCY_PDUS = 200


@dataclass(frozen=True)
class Case:
    precoder: str = "none"
    modulation: str | None = "qpsk"
    target_rate: float | None = None
    doppler: float = 7500
    snr_db: float = 20


CASES = {
    "qpsk": Case(),
    "fast": Case("fast", None, 2.0),
    "64qam": Case(modulation="64qam", doppler=0, snr_db=30),
}


def fast_plan(air: AirFormat, paths: Paths, case: Case = CASES["fast"]) -> Plan:
    loading = air_loading(air, "fast", case.modulation, case.target_rate)
    cell_snr = cell_gains(air, paths) / noise_variance(case.snr_db)
    return build_plan(air, fast_request(air, cell_snr, loading))


def _signal(air: AirFormat, case: Case) -> tuple[NDArray[np.complex64], list[Plan]]:
    """Bursts through several draws of EVA. Under `fast` each draw repeats, to keep its plan."""
    rng, rate = np.random.default_rng(0), air.frame.sample_rate
    sender = kernels.transmitter(air.open_loop_plan(case.modulation or "qpsk"))
    bursts, plans = [], []
    for draw in range(_DRAWS):
        paths = ChannelSpec("eva", case.doppler).paths(air.frame, draw)
        if case.precoder == "fast":
            plans.append(fast_plan(air, paths, case))
            sender.follow(plans[-1])
        for age in range(-(-_SIGNAL_SYMBOLS // _DRAWS // air.frame.symbols)):
            now = paths.after(0 if plans else age * air.burst_seconds)
            sender.load(rng.bytes(sender.capacity()))
            channel = now.gains, now.delays * rate, now.dopplers / rate
            noise = noise_variance(case.snr_db), sender.bursts
            bursts.append(kernels.apply_channel(sender.send(), *channel, 0, *noise))
    return np.concatenate(bursts), plans


def _run(graph: gr.top_block, parts: dict[str, gr.block]) -> dict[str, Any]:
    """The processor and wall time of a run, and each block's share of the first."""
    started = time.perf_counter()
    # Not through gr.prefs.singleton(), whose Python object frees the singleton when it goes.
    with mock.patch.dict(os.environ, GR_CONF_PERFCOUNTERS_ON="True"):
        cpu = cpu_seconds(graph.run)
    wall = time.perf_counter() - started
    shares = {
        name: block.pc_work_time_total() / gr.high_res_timer_tps() / cpu
        for name, block in parts.items()
    }
    return {"cpu_s": cpu, "wall_s": wall, "shares": shares | {"rest": 1 - sum(shares.values())}}


def measure_receiver(air: AirFormat, case: Case) -> dict[str, Any]:
    """From samples in memory to checked PDUs. real_time is the signal's length over wall time."""
    signal, plans = _signal(air, case)
    rounds = -(-_RUN_SYMBOLS * air.burst_samples // (air.frame.symbols * signal.size))
    graph, modem, sink = gr.top_block(), receiver(air), blocks.message_debug()
    for plan in plans:
        modem.add_plan(plan)
    samples = rounds * signal.size
    graph.connect(
        blocks.vector_source_c(signal, True), blocks.head(gr.sizeof_gr_complex, samples), modem
    )
    graph.msg_connect(modem, "pdus", sink, "store")
    figures = _run(graph, {"synchronizer": modem.synchronizer, "decoder": modem.decoder})
    counts = modem.counts()
    return figures | {
        "delivered_share": counts["frames_ok"] * air.burst_samples / samples,
        "bits_per_cpu_second": 8 * counts["payload_bytes"] / figures["cpu_s"],
        "samples_per_second": samples / figures["wall_s"],
        "real_time": samples / air.frame.sample_rate / figures["wall_s"],
    }


def measure_transmitter(air: AirFormat) -> dict[str, Any]:
    """From bytes in memory to samples. real_time is the signal's length over processor time."""
    graph, modem = gr.top_block(), transmitter(air)
    size, frames = modem.capacity, min(_RUN_SYMBOLS // air.frame.symbols, 8000)
    packets = pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    source = blocks.vector_source_b(np.random.default_rng(0).integers(0, 256, size * frames))
    tagger = blocks.stream_to_tagged_stream(gr.sizeof_char, 1, size, "packet_len")
    tagger.set_min_output_buffer(0, 4 * size)
    graph.connect(source, tagger, packets)
    graph.msg_connect(packets, "pdus", modem, "pdus")
    graph.connect(modem, blocks.null_sink(gr.sizeof_gr_complex))
    figures = _run(graph, {"encoder": modem.encoder})
    sent = modem.counts()["frames"]
    return figures | {
        "bits_per_cpu_second": 8 * size * sent / figures["cpu_s"],
        "real_time": sent * air.burst_seconds / figures["cpu_s"],
    }


class _Arrivals(gr.basic_block):
    def __init__(self) -> None:
        super().__init__("arrivals", None, None)
        self.times: queue.SimpleQueue[float] = queue.SimpleQueue()
        self.message_port_register_in(pmt.intern("pdus"))
        self.set_msg_handler(pmt.intern("pdus"), self.note)

    def note(self, _: pmt.pmt_base) -> None:
        self.times.put(time.perf_counter())


def measure_latency(air: AirFormat) -> dict[str, float]:
    """Seconds from a lone PDU into a transmitter to its leaving a receiver wired straight to it."""
    graph, sending, receiving, sink = gr.top_block(), transmitter(air), receiver(air), _Arrivals()
    graph.connect(sending, receiving)
    graph.msg_connect(receiving, "pdus", sink, "pdus")
    graph.start()
    delays = []
    try:
        for _ in range(_LATENCY_PDUS):
            started = time.perf_counter()
            sending.send(bytes(sending.capacity))
            delays.append(sink.times.get(timeout=60) - started)
    finally:
        sending.close()
        graph.wait()
    median, worst = np.percentile(delays, (50, 99))
    return {"median_s": median, "p99_s": worst, "airtime_s": air.burst_seconds}


def _cost_per_symbol(air: AirFormat, case: Case) -> float:
    """The least processor time, of three passes, for the receiver's kernels."""
    signal, plans = _signal(air, case)
    detector, kernel = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel)
    for plan in plans:
        kernel.add_plan(plan)

    def receive() -> None:
        for samples in signal.reshape(-1, air.burst_samples):
            detector.push(samples)
            while burst := detector.pop():
                kernel.receive(burst)

    symbols = signal.size // air.burst_samples * air.frame.symbols
    return float(min(cpu_seconds(receive) for _ in range(3)) / symbols)


def measure_scaling(frame: FrameConfig) -> dict[str, dict[str, float]]:
    """The receiver's cost per symbol with 10 times N, or 10 times M in the same band, over this."""
    larger = {
        "10N": replace(frame, N=10 * frame.N),
        "10M": replace(frame, M=10 * frame.M, spacing=frame.spacing / 10),
    }
    ratios = {}
    for precoder, case in (("none", CASES["qpsk"]), ("fast", CASES["fast"])):
        base = _cost_per_symbol(AirFormat(frame), case)
        ratios[precoder] = {
            name: _cost_per_symbol(AirFormat(shape), case) / base for name, shape in larger.items()
        }
    return ratios
