# SPDX-License-Identifier: GPL-3.0-or-later
"""Random faults for two stations at the default frame, until both have wrapped their frames'
numbers. Restarts then join the faults. The pair raises on a wrong, repeated or reordered packet."""

import argparse
import resource
from collections import defaultdict
from pathlib import Path

import numpy as np
from station_faults import upheaval
from station_pair import Pair

FRAME_NUMBERS = 1 << 16


def resident_mib():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() >> 20


def least(pair, *keys):
    counts = [station.status()["sender"] for station in pair.stations]
    for key in keys:
        counts = [count[key] for count in counts]
    return min(counts)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("duplex", choices=("fdd", "tdd"))
    parser.add_argument("--draw", type=int, default=30000)
    parser.add_argument("--frames", type=int, default=FRAME_NUMBERS + 2048)
    parser.add_argument("--restart-seconds", type=float, default=10)
    args = parser.parse_args()
    pair, rng = Pair(args.duplex, args.draw, 500, 30), np.random.default_rng(args.draw)
    recoveries, packets = defaultdict(list), 0

    def go_on(seconds, restarts):
        global packets
        end = pair.now + seconds
        for fault, times in upheaval(pair, rng, lambda: pair.now > end, restarts).items():
            recoveries[fault] += times
        for flow in pair.flows:
            packets += len(flow.arrivals)
            flow.arrivals.clear()
        frames = least(pair, "data_frames")
        answers = least(pair, "retransmission", "acknowledgements")
        print(
            f"{pair.now:.0f} s: {packets} packets, {frames} frames and {answers} acknowledgements "
            f"each at least, {resident_mib()} MiB",
            flush=True,
        )

    while least(pair, "data_frames") < args.frames:
        go_on(8, 0)
    go_on(args.restart_seconds, 0.5)
    for fault, times in recoveries.items():
        print(f"{fault}: {len(times) // 2} times, the longest recovery {max(times):.3f} s")
