# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the figures of the link layer in docs/goodput.md."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations, product

import numpy as np
from link_runs import Fading, boxes, jump, share_a_receiver, steady

CORNERS = list(product((5, 7500), (10, 30)))


def packets(draw, size):
    """The goodput of packets of this size, over that of PDUs that fill a frame."""
    return steady(draw, 7500, 20, size) / steady(draw, 7500, 20)


def senders(draw, doppler):
    """The payload a frame of two senders that share a receiver, over that of each alone."""
    snrs_db = {1: 28, 2: 10}
    both = share_a_receiver({n: Fading(draw + n, doppler, snr) for n, snr in snrs_db.items()})
    alone = [share_a_receiver({n: Fading(draw + n, doppler, snrs_db[n])})[n] for n in both]
    return np.array(list(both.values())) / alone


def jumps(draw, pair):
    """The goodput from 0.15 s after a jump on, over that of a link without one."""
    return jump(draw, *pair)


def falls(draw, pair):
    """The same from 0.15 s and from 0.4 s after a fall of the SNR by 27 dB."""
    return [jump(draw, *pair, allowed=allowed) for allowed in (0.15, 0.4)]


def drivers(draw, point):
    """The goodput of the boxes over that of Loopback with the same delay, and that delay in ms."""
    in_flowgraph, delay = boxes(draw, *point)
    return in_flowgraph / steady(draw, *point, seconds=0.24, delay=delay), 1e3 * delay


TABLES = {
    packets: [1500, 40],
    senders: [5, 7500],
    jumps: [*permutations(CORNERS, 2), *permutations([(5, 20), (500, 20), (7500, 20)], 2)],
    falls: [((5, 30), (5, 3)), ((5, 30), (7500, 3))],
    drivers: [(5, 20), (500, 20), (7500, 20)],
}

if __name__ == "__main__":
    tables = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--first-draw", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=6)
    args = parser.parse_args()
    table, draws = tables[args.table], range(args.first_draw, args.first_draw + args.draws)
    print(table.__doc__)
    with ProcessPoolExecutor(1 if table is drivers else None) as pool:
        for case in TABLES[table]:
            found = np.array(list(pool.map(table, draws, [case] * args.draws)))
            mean, least = found.mean(axis=0).round(3), found.min(axis=0).round(3)
            print(f"{case}: mean {mean}, least {least}", flush=True)
