# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the figures of two stations in lockstep, in docs/station.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import station_faults as faults
from link_runs import RATE
from station_pair import Pair

SETTLE, SECONDS = 0.25, 0.35
# Two radios' offsets of the clocks come with those of the carrier and the phase.
RADIOS = {"ppm": 4}


def _goodputs(duplex, draw, sizes, doppler, rays):
    pair = Pair(duplex, draw, doppler, 20, rays, **RADIOS)
    pair.flood(*sizes)
    pair.run(SETTLE + SECONDS)
    return [flow.goodput(SETTLE, SETTLE + SECONDS) for flow in pair.flows]


def goodput(draw, channel):
    """At 20 dB, in bit/s/Hz: each way on two frequencies, and the sum of both on one."""
    return [
        *_goodputs("fdd", draw, (1500, 1500), *channel),
        sum(_goodputs("tdd", draw, (1500, 1500), *channel)),
    ]


def alone(draw, channel):
    """On one frequency: the sum of both ways, and each way alone as a share of that."""
    both = sum(_goodputs("tdd", draw, (1500, 1500), *channel))
    sizes = (1500, 0), (0, 1500)
    return [both, *(sum(_goodputs("tdd", draw, one, *channel)) / both for one in sizes)]


def ping(draw, case):
    """In ms, at 7.5 kHz and 20 dB: the median and the longest round trip on an idle link, the same
    under full load both ways, the pings that were lost, and the percent of time sent while idle."""
    pair = Pair(case[0], draw, 7500, 20, case[1], **RADIOS).run(0.2)
    before = max(pair.airtimes)
    idle_share = (max(pair.run(0.3).airtimes) - before) / 0.3 / RATE
    idle = pair.pings(20)
    pair.flood(1500, 1500)
    loaded = pair.run(SETTLE).pings(12, 0.02)
    figures = [1e3 * f(trips) for trips in (idle, loaded) for f in (np.median, np.max)]
    return [*figures, 32 - idle.size - loaded.size, 100 * idle_share]


def recovery(draw, case):
    """Seconds until a packet arrives both ways that was sent after: a 3 s outage, 1 s without one
    direction, a restart of each end, and a drop from 30 to 5 dB. Both ends are under full load."""
    pair = Pair(case[0], draw, case[1], 30)
    pair.flood(1500, 1500)
    steps = [(faults.outage,), (faults.one_way, draw % 2), (faults.restart, 0), (faults.restart, 1)]
    return [
        max(faults.recovery(pair, fault(pair.run(0.2), *settings)))
        for fault, *settings in [*steps, (faults.drop,)]
    ]


TABLES = {
    goodput: [(500, 1), (7500, 1), (5, 1), (500, 20)],
    alone: [(500, 1)],
    ping: [("fdd", 1), ("tdd", 1), ("fdd", 20), ("tdd", 20)],
    recovery: [("fdd", 500), ("tdd", 500), ("fdd", 7500), ("tdd", 7500)],
}

if __name__ == "__main__":
    tables = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--first-draw", type=int, default=30000)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--cases", type=int, nargs="+", help="by their place in the table")
    args = parser.parse_args()
    table, draws = tables[args.table], range(args.first_draw, args.first_draw + args.draws)
    print(table.__doc__)
    with ProcessPoolExecutor() as pool:
        for case in [TABLES[table][k] for k in args.cases] if args.cases else TABLES[table]:
            found = np.array(list(pool.map(table, draws, [case] * args.draws)))
            mean, least, most = (f(found, axis=0).round(3) for f in (np.mean, np.min, np.max))
            print(f"{case}: mean {mean}, least {least}, most {most}", flush=True)
