# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole transmitter and the whole receiver, as flowgraphs on back-to-back bursts."""

from __future__ import annotations

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, gr
from numpy.typing import NDArray

from ... import blocks as stages
from ... import kernels
from ...blocks import receiver, transmitter
from ...maths import ChannelSpec, FrameConfig, Paths, Plan, noise_variance
from ...modem import AirFormat
from ...modem.plans import air_loading, build_plan, cell_gains, fast_request
from .timing import Times, cpu_seconds, times_of

# The signal is this long and is replayed, so that making it takes little time and memory.
_SIGNAL_SYMBOLS = 400_000
_RUN_SYMBOLS = 8_000_000
_DRAWS = 8
_LATENCY_PDUS = 200
# The source hands over this many samples at a time, as a radio's driver would.
_SOURCE_BUFFER = 1 << 17


@dataclass(frozen=True)
class Case:
    precoder: str = "none"
    modulation: str | None = "qpsk"
    target_rate: float | None = None
    doppler: float = 7500
    snr_db: float = 20
    max_doppler: float | None = None


CASES = {
    "qpsk": Case(),
    "slow": Case(doppler=20, max_doppler=100),
    "fast": Case("fast", None, 2.0, doppler=0),
    "64qam": Case(modulation="64qam", doppler=0, snr_db=30),
}


@dataclass(frozen=True)
class _Signal:
    bursts: list[NDArray[np.complex64]]
    plans: list[Plan]
    frames: int


def fast_plan(air: AirFormat, paths: Paths, case: Case = CASES["fast"]) -> Plan:
    loading = air_loading(air, "fast", case.modulation, case.target_rate)
    cell_snr = cell_gains(air, paths) / noise_variance(case.snr_db)
    return build_plan(air, fast_request(air, cell_snr, loading))


def _signal(air: AirFormat, case: Case) -> _Signal:
    """Full bursts through several draws of EVA."""
    air = replace(air, max_doppler=case.max_doppler)
    rng, rate = np.random.default_rng(0), air.frame.sample_rate
    sender = kernels.transmitter(air.open_loop_plan(case.modulation or "qpsk"))
    bursts, plans = [], []
    for draw in range(_DRAWS):
        paths = ChannelSpec("eva", case.doppler).paths(air.frame, draw)
        if case.precoder == "fast":
            plans.append(fast_plan(air, paths, case))
            sender.follow(plans[-1])
        while sender.frames * air.frame.symbols * _DRAWS < _SIGNAL_SYMBOLS * (draw + 1):
            now = paths.after(sender.samples / rate)
            channel = now.gains, now.delays * rate, now.dopplers / rate
            noise = noise_variance(case.snr_db), sender.bursts
            bursts.append(kernels.apply_channel(sender.send_burst(rng.bytes), *channel, 0, *noise))
    return _Signal(bursts, plans, sender.frames)


def _box(air: AirFormat, signal: _Signal, threads: int | None) -> list[Any]:
    modem = receiver(air, threads=threads)
    for plan in signal.plans:
        modem.add_plan(plan)
    return [modem]


def _stages(air: AirFormat) -> list[Any]:
    front = (
        stages.frame_synchronizer(air),
        stages.matched_filter(air),
        stages.channel_estimator(air),
    )
    return [*front, stages.evd_equalizer(), stages.llr_demapper(), stages.frame_decoder()]


def _receive(air: AirFormat, signal: _Signal, make: Callable[[], list[Any]]) -> dict[str, Any]:
    """A long run less a short one, which takes away the start-up and the filling of caches."""
    samples = np.concatenate(signal.bursts)

    def run(rounds: int) -> tuple[Times, NDArray]:
        graph, chain, sink = gr.top_block(), make(), blocks.message_debug()
        source = blocks.vector_source_c(samples, True)
        head = blocks.head(gr.sizeof_gr_complex, rounds * samples.size)
        for block in (source, head):
            block.set_min_output_buffer(0, _SOURCE_BUFFER)
        graph.connect(source, head, *chain)
        graph.msg_connect(chain[-1], "pdus", sink, "store")
        times = times_of(graph.run)
        sizes = [pmt.length(pmt.cdr(sink.get_message(i))) for i in range(sink.num_messages())]
        return times, np.array([len(sizes), 8 * sum(sizes)])

    rounds = -(-_RUN_SYMBOLS // (signal.frames * air.frame.symbols))
    (short, first), (long, both) = run(1), run(1 + rounds)
    (cpu, wall), (pdus, bits) = long.less(short), both - first
    return {
        "cpu_s": cpu,
        "wall_s": wall,
        "delivered_share": pdus / (rounds * signal.frames),
        "bits_per_cpu_second": bits / cpu,
        "samples_per_second": rounds * samples.size / wall,
        "real_time": rounds * samples.size / air.frame.sample_rate / wall,
    }


def measure_receiver(air: AirFormat, case: Case, threads: int | None = None) -> dict[str, Any]:
    """From samples in memory to checked PDUs. real_time is the signal's length over wall time."""
    signal = _signal(air, case)
    return _receive(air, signal, lambda: _box(air, signal, threads))


def measure_stages(air: AirFormat) -> dict[str, Any]:
    """The same for the chain of stage blocks, on QPSK."""
    return _receive(air, _signal(air, CASES["qpsk"]), lambda: _stages(air))


def _kernel_seconds(air: AirFormat, signal: _Signal) -> tuple[float, float]:
    """The least processor time, of three passes, to synchronise and then to decode a signal."""
    detector, kernel = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel)
    for plan in signal.plans:
        kernel.add_plan(plan)
    found: list[Any] = []

    def search() -> None:
        found.clear()
        for samples in signal.bursts:
            detector.push(samples)
            found.extend(iter(detector.pop_burst, None))

    def decode() -> None:
        for burst in found:
            kernel.receive_burst(burst)

    passes = [(cpu_seconds(search), cpu_seconds(decode)) for _ in range(3)]
    return min(p[0] for p in passes), min(p[1] for p in passes)


def measure_serial_share(air: AirFormat) -> float:
    """The synchronizer's share of the work on QPSK, which no number of threads divides.

    It is an upper bound, since it counts the matched filter, which the box leaves to its threads.
    """
    serial, parallel = _kernel_seconds(air, _signal(air, CASES["qpsk"]))
    return serial / (serial + parallel)


def measure_transmitter(air: AirFormat) -> dict[str, Any]:
    """From bytes in memory to samples. real_time is the signal's length over processor time."""
    frames = _RUN_SYMBOLS // air.frame.symbols
    data = np.random.default_rng(0).integers(0, 256, 1 << 16)

    def run(count: int) -> tuple[Times, NDArray]:
        graph, modem = gr.top_block(), transmitter(air, stream=True, flush=0)
        source, head = blocks.vector_source_b(data, True), blocks.head(1, count * modem.capacity)
        graph.connect(source, head, modem, blocks.null_sink(gr.sizeof_gr_complex))
        times = times_of(graph.run)
        return times, np.array([8 * count * modem.capacity, modem.counts()["samples"]])

    (short, first), (long, both) = run(1), run(1 + 4 * frames)
    (cpu, wall), (bits, samples) = long.less(short), both - first
    return {
        "cpu_s": cpu,
        "wall_s": wall,
        "bits_per_cpu_second": bits / cpu,
        "real_time": samples / air.frame.sample_rate / cpu,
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
    graph, sending, sink = gr.top_block(), transmitter(air), _Arrivals()
    receiving = receiver(air)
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
    signal = _signal(air, case)
    return sum(_kernel_seconds(air, signal)) / (signal.frames * air.frame.symbols)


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
