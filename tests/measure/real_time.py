# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the table of docs/performance.md in which `auto` gets its samples at a radio's pace.

The transmitter, paced_air.cc and the receiver are three programs, with feedback over TCP. With
one core, the receiver has the first to itself, and the others share the second. With two, all share
both.
"""

import argparse
import math
import multiprocessing
import os
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from cpp import compile_program
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn.simulation.benchmark import closed_loop

AIR = otfsftn.AirFormat()
FRAME, RATE, SETTLE = AIR.frame, AIR.frame.sample_rate, 1
PROCESSES = multiprocessing.get_context("fork")


def transmit(link, pipe, cores):
    os.sched_setaffinity(0, cores)
    graph, data = gr.top_block(), np.random.default_rng(0).integers(0, 256, 1 << 16)
    modem = otfsftn.transmitter(
        FRAME, "auto", backoff_db=None, stream=True, continuous=True, **link
    )
    sink = blocks.file_descriptor_sink(gr.sizeof_gr_complex, pipe)
    graph.connect(blocks.vector_source_b(data, True), modem, sink)
    graph.run()


def receive(link, pipe, cores, seconds, answers):
    os.sched_setaffinity(0, cores)
    graph, modem = gr.top_block(), otfsftn.receiver(FRAME, "auto", real_time=True, **link)
    source = blocks.file_descriptor_source(gr.sizeof_gr_complex, pipe)
    graph.connect(source, modem)
    graph.start()
    answers.put("ready")
    rows = []
    for mark in (SETTLE, SETTLE + seconds):
        while (left := mark - modem.decoder.statistics().samples / RATE) > 0:
            time.sleep(max(left, 0.01))
        counts, load = modem._kernel.counts(), time.process_time()
        heard = counts.payload_bytes, counts.burst_symbols, counts.passes, counts.heard
        rows.append((mark - left, load, *heard))
    airtime, load, payload, symbols, passes, frames = np.diff(rows, axis=0)[0]
    answers.put(
        {
            "goodput": 8 * payload / airtime / FRAME.bandwidth,
            "duty": symbols / FRAME.symbol_rate / airtime,
            "passes": passes / frames,
            "cores used": load / airtime,
            "longest delay": modem.counts()["longest_delay"],
        }
    )
    graph.wait()


def live(program, paths, cores, seconds):
    """`behind` is the most that the radio had to hold, and `late` how late the air ever was."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        link = {"retries": 32, "feedback_address": f"127.0.0.1:{free.getsockname()[1]}"}
    first, second = sorted(os.sched_getaffinity(0))[:2]
    own, others = ({first}, {second}) if cores == 1 else ({first, second},) * 2
    sent, heard, answers = os.pipe(), os.pipe(), PROCESSES.Queue()
    ends = [
        PROCESSES.Process(target=receive, args=(link, heard[0], own, seconds, answers)),
        PROCESSES.Process(target=transmit, args=(link, sent[1], others)),
    ]
    rays = np.c_[paths.gains.real, paths.gains.imag, paths.delays * RATE, paths.dopplers / RATE]
    numbers = RATE, SETTLE + seconds + 0.5, 10 ** (-closed_loop.SNR_DB / 10), *rays.ravel()
    try:
        ends[0].start()
        answers.get(timeout=60)
        ends[1].start()
        air = subprocess.run(
            [program, *map(str, numbers)],
            stdin=sent[0],
            stdout=heard[1],
            stderr=subprocess.PIPE,
            check=True,
            preexec_fn=lambda: os.sched_setaffinity(0, others),
        )
        behind, when, late = map(float, air.stderr.split())
        return answers.get(timeout=5) | {"behind": behind, "at": when, "late": late}
    finally:
        for end in filter(PROCESSES.Process.is_alive, ends):
            end.kill()
        for pipe in (*sent, *heard):
            os.close(pipe)


def unlimited(paths, seconds):
    """The goodput in lockstep with all the passes that help, and with feedback 10 ms late."""
    modem = otfsftn.Loopback(FRAME, "auto", retries=32, budget=math.inf)
    rng, counted, end = np.random.default_rng(0), [], SETTLE + seconds

    def source(capacity):
        counted.append(capacity * (SETTLE < modem.samples / RATE < end))
        return rng.bytes(capacity) if modem.samples / RATE < end else None

    sum(
        1
        for _ in modem.stream_over(source, lambda n: paths.after(n / RATE), closed_loop.SNR_DB, rng)
    )
    return 8 * sum(counted) / (end - SETTLE) / FRAME.bandwidth


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", nargs="+", default=closed_loop.CASES)
    parser.add_argument("--cores", type=int, nargs="+", choices=(1, 2), default=(2, 1))
    parser.add_argument("--first-draw", type=int, default=40000)
    parser.add_argument("--draws", type=int, default=1)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--compared", type=float, default=3, help="the seconds in lockstep")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        flags = "-O3", "-march=native", "-ffast-math", "-fopenmp-simd"
        program = compile_program(
            Path(folder, "air"), *flags, Path(__file__).with_name("paced_air.cc")
        )
        for name in args.channel:
            for draw in range(args.first_draw, args.first_draw + args.draws):
                paths = closed_loop.unit_paths(AIR, closed_loop.CASES[name], draw)
                best = unlimited(paths, args.compared)
                for cores in args.cores:
                    figures = live(program, paths, cores, args.seconds)
                    figures["share"] = figures["goodput"] / best
                    shown = ", ".join(f"{key} {value:.3g}" for key, value in figures.items())
                    print(f"{name}, draw {draw}, {cores} cores: {shown}", flush=True)
