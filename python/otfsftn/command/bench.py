# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn bench: speed, side by side with GNU Radio's own blocks and the dense equations."""

from __future__ import annotations

import contextlib
import json
import platform
from argparse import Namespace, _SubParsersAction
from collections.abc import Iterator
from typing import Any

from .. import _kernels
from ..maths.frame import MAX_SYMBOLS
from ..maths.model import check_exact_size
from ..modem import AirFormat
from . import options, unused
from .given import warn_of_unused

Figures = dict[str, Any]
_RECEIVER_CASES = {
    "qpsk": "QPSK, EVA 7.5 kHz, 20 dB",
    "slow": "QPSK, EVA 20 Hz, 20 dB, --max-doppler 100",
    "fast": "fast at 2 bit/s/Hz, static EVA, 20 dB",
    "64qam": "64-QAM, static EVA, 30 dB",
}
_AUTO_CASES = {
    "slow": "one ray a tap, 5 Hz",
    "fast": "one ray a tap, 7.5 kHz",
    "rich": "20 rays a tap, 7.5 kHz",
}


def _processor() -> str:
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _modem(air: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark import modem
    from ..simulation.benchmark.ofdm import benchmark_ofdm

    peer = figures["ofdm"] = benchmark_ofdm()
    figures["receiver"] = {}
    yield f"Receiver; ofdm_rx delivers {peer['rx_bits_per_cpu_second'] / 1e6:.2f} Mbit/CPU-s"
    for name, label in _RECEIVER_CASES.items():
        run = figures["receiver"][name] = modem.measure_receiver(air, modem.CASES[name])
        run["ratio"] = run["bits_per_cpu_second"] / peer["rx_bits_per_cpu_second"]
        rate, speed = run["samples_per_second"] / 1e6, run["bits_per_cpu_second"] / 1e6
        yield (
            f"  {label}: {run['real_time']:.2f} x real time ({rate:.1f} MS/s), "
            f"{speed:.2f} Mbit/CPU-s, {run['ratio']:.2f} x ofdm_rx, "
            f"{run['delivered_share']:.1%} delivered"
        )
    yield from _sharing(air, figures)

    run = figures["transmitter"] = modem.measure_transmitter(air)
    run["ratio"] = run["bits_per_cpu_second"] / peer["tx_bits_per_cpu_second"]
    yield f"Transmitter; ofdm_tx sends {peer['tx_bits_per_cpu_second'] / 1e6:.1f} Mbit/CPU-s"
    yield (
        f"  QPSK: {run['real_time']:.1f} x real time on one core, "
        f"{run['bits_per_cpu_second'] / 1e6:.1f} Mbit/CPU-s, {run['ratio']:.2f} x ofdm_tx"
    )

    run = figures["latency"] = modem.measure_latency(air)
    yield (
        f"Latency from PDU in to PDU out: median {run['median_s'] * 1e3:.2f} ms, 99% within "
        f"{run['p99_s'] * 1e3:.2f} ms, and {run['airtime_s'] * 1e3:.2f} ms more on the air"
    )


def _sharing(air: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark import modem

    case = modem.CASES["qpsk"]
    one, two = (modem.measure_receiver(air, case, count)["real_time"] for count in (1, 2))
    serial = modem.measure_serial_share(air)
    # One core searches, and no number of others can decode more than it finds.
    projected = {n: one * min(n, 1 / serial) * air.frame.sample_rate for n in (8, 16)}
    figures["threads"] = {"one": one, "two": two, "serial_share": serial, "projected": projected}
    yield f"  QPSK on two threads: {two / one:.2f} x one, which runs at {one:.2f} x real time"
    yield (
        f"    serial share {serial:.0%}; a projection, not measured: {projected[8] / 1e6:.0f} MS/s "
        f"on 8 cores, {projected[16] / 1e6:.0f} MS/s on 16"
    )
    run = figures["stages"] = modem.measure_stages(air)
    # The box runs again, since a shared processor's speed drifts within a minute.
    run["ratio"] = run["real_time"] / modem.measure_receiver(air, case)["real_time"]
    yield (
        f"  QPSK through the stage blocks: {run['real_time']:.2f} x real time, "
        f"{run['ratio']:.2f} x the box, {run['delivered_share']:.1%} delivered"
    )


def _auto(air: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark import closed_loop
    from ..simulation.benchmark.ofdm import benchmark_ofdm

    figures["auto"], cores = {}, figures["cores"]
    yield f"auto with retransmission and its defaults, EVA, {closed_loop.SNR_DB} dB"
    after = benchmark_ofdm()["rx_bits_per_cpu_second"]
    for name, channel in closed_loop.CASES.items():
        run = figures["auto"][name] = closed_loop.measure_auto(air, channel)
        # The peer runs before and after, since a shared processor's speed drifts within a minute.
        before, after = after, benchmark_ofdm()["rx_bits_per_cpu_second"]
        peer = run["ofdm_rx_bits_per_cpu_second"] = (before + after) / 2
        yield (
            f"  {_AUTO_CASES[name]}: {run['goodput']:.2f} bit/s/Hz; "
            f"ofdm_rx delivers {peer / 1e6:.2f} Mbit/CPU-s"
        )
        for label, part in (("receiver", run["receiver"]), ("both ends", run["both"])):
            part["ratio"] = part["bits_per_cpu_second"] / peer
            yield (
                f"    {label}: {part['cpu_per_second']:.2f} CPU-s a second, "
                f"{part['bits_per_cpu_second'] / 1e6:.1f} Mbit/CPU-s, {part['ratio']:.1f} x ofdm_rx"
            )
        shares = ", ".join(f"{part} {share:.0%}" for part, share in run["serial_shares"].items())
        yield f"    planning: {run['planning_share']:.0%} of both ends"
        yield f"    of the receiver, each on one thread at a time: {shares}"
        run["highest_rates"] = {n: closed_loop.highest_rate(air, run, n) for n in (cores, 8)}
    runs = figures["auto"].values()
    here, eight = (min(run["highest_rates"][n] for run in runs) / 1e6 for n in (cores, 8))
    yield (
        f"  A receiver here should hold {here:.1f} MS/s under auto on all of these. Above that it "
        "asks for cheaper frames, and then for pauses"
    )
    if cores < 8:
        yield f"  A projection, not measured: {eight:.0f} MS/s on 8 such cores"


def _scaling(air: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark.modem import measure_scaling

    figures["scaling"] = measure_scaling(air.frame)
    yield "Receiver's cost per symbol in a frame 10 times larger"
    for precoder, ratios in figures["scaling"].items():
        yield f"  {precoder}: {ratios['10N']:.2f} x with 10 N, {ratios['10M']:.2f} x with 10 M"


def _ldpc(_: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark.ldpc import benchmark_ldpc

    run = figures["ldpc"] = benchmark_ldpc()
    peer, fixed = run["peer_bits_per_cpu_second"], run["ten_iterations_bits_per_cpu_second"]
    yield f"LDPC decoder; fec.ldpc_decoder gives {peer / 1e6:.2f} Mbit/CPU-s"
    yield (
        f"  1 dB above 10% frame errors: {run['bits_per_cpu_second'] / 1e6:.0f} Mbit/CPU-s, "
        f"{run['ratio']:.0f} x fec.ldpc_decoder"
    )
    yield f"  10 fixed iterations: {fixed / 1e6:.0f} Mbit/CPU-s"


def _design(air: AirFormat, figures: Figures) -> Iterator[str]:
    from ..simulation.benchmark.design import measure_air_design, measure_design

    yield "Design for a new channel, to the first frame; wall time"
    figures["design"] = measure_design(air.frame)
    for name, run in figures["design"].items():
        evm = f", EVM {run['evm_db']:.0f} dB" if "evm_db" in run else ""
        yield (
            f"  {name}: {run['wall_s'] * 1e3:.1f} ms, {run['wall_ratio']:.0f} x the dense "
            f"equations' {run['dense_wall_s']:.1f} s{evm}"
        )
    yield "Design of one frame for the air, on a moving channel; processor time"
    figures["air_design"] = measure_air_design(air)
    for name, run in figures["air_design"].items():
        yield (
            f"  {name}: {run['cpu_s'] * 1e3:.1f} ms for {run['airtime_s'] * 1e3:.2f} ms of "
            f"airtime, a duty cycle of {run['duty_cycle']:.1%} on one core"
        )


_PARTS = {"modem": _modem, "auto": _auto, "scaling": _scaling, "ldpc": _ldpc, "design": _design}


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "bench",
        help="measure the speed on this processor",
        description="Times each part beside its peer, in one run. Use an idle machine, and compare "
        "ratios rather than figures of different runs. It takes about two minutes.",
    )
    options.add_frame(parser)
    parser.add_argument(
        "--only", choices=_PARTS, action="append", help="run this part; may be repeated"
    )
    parser.add_argument(
        "--instruction-set", choices=_kernels.instruction_sets(), help="(default: the first)"
    )
    options.add_json(parser)


def run(args: Namespace) -> int:
    from ..simulation.workers import usable_cores

    air, parts = AirFormat(options.frame(args)), dict.fromkeys(args.only or _PARTS)
    if "design" in parts:
        check_exact_size(air.frame.symbols)
    if "scaling" in parts and 10 * air.frame.symbols > MAX_SYMBOLS:
        raise ValueError(f"the scaling part needs 10*M*N within the limit of {MAX_SYMBOLS} symbols")
    warn_of_unused(args, unused.bench(parts))
    if args.instruction_set:
        _kernels.use_instruction_set(args.instruction_set)
    figures: Figures = {
        "processor": _processor(),
        "cores": usable_cores(),
        "instruction_set": _kernels.instruction_set(),
    }
    if not args.json:
        print("{processor}, {cores} cores, {instruction_set}".format(**figures), flush=True)
    for part in parts:
        for line in _PARTS[part](air, figures):
            if not args.json:
                print(line, flush=True)
    if args.json:
        print(json.dumps(figures))
    return 0
