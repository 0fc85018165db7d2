# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the tables of docs/goodput.md about tracking, and about plans that move."""

import argparse
import logging
import uuid
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import product
from unittest import mock

import link_runs
import numpy as np
import radio_pair
from gnuradio import otfsftn
from gnuradio.otfsftn.modem.adaptation import RateAdapter
from link_runs import FRAME, RATE, Fading
from private_network import isolated
from radio_pair import Pair

SETTLE, END = 0.2, 0.32
CHANNELS = {
    "plain": {},
    "radios": {"radios": True},
    "drifting": {"radios": True, "drift": 200},
    "swelling": {"radios": True, "swell": 1},
    "two-rays": {"radios": True, "rays": 2},
    "rich": {"rays": 20},
}


def run(modem, fading):
    """The goodput of the counted stretch, and the reports of its data frames."""
    reports = []
    modem.on_report = reports.append
    rows = link_runs.deliveries(lambda _: fading, END + 0.015, modem=modem)
    assert np.isfinite(rows[:, 1]).all() or not modem.sender.settings.retries, "a PDU was lost"
    counted = [r for r in reports if SETTLE <= r.found.start / RATE < END and r.has_header]
    return link_runs.goodput(rows, SETTLE, END), counted


def auto(args, point, passes=12, tracks=True, precodes=True):
    modem = otfsftn.Loopback(FRAME, "auto", retries=args.retries)
    modem.receiver.set_max_passes(passes)
    if not tracks:
        modem.receiver.set_tracking(False)
    with ExitStack() as patches:
        for method in () if precodes else ("choose_moving", "_closed_loop"):
            patches.enter_context(mock.patch.object(RateAdapter, method, return_value=None))
        return run(modem, Fading(*point, **CHANNELS[args.channel]))


def shares(args, *point):
    capacity = Fading(*point, **CHANNELS[args.channel]).capacity(SETTLE, END)
    goodput, reports = auto(args, point, args.passes or 12)
    found = {"capacity": capacity, "auto": goodput, "percent": 100 * goodput / capacity}
    found["failed at first"] = np.mean([r.status.name == "bad_payload" for r in reports])
    return found


def gains(args, *point):
    """The first is open loop without the tracker, and each further one is what a step adds."""
    steps = (False, False), (True, False), (True, True)
    blind, tracked, both = (auto(args, point, args.passes or 12, *step)[0] for step in steps)
    return {"open loop": blind, "tracking": tracked - blind, "precoding": both - tracked}


def forced(args, point, precoder, **loading):
    modem = otfsftn.Loopback(FRAME, precoder, **loading)
    modem.receiver.set_max_passes(args.passes or 1)
    goodput, reports = run(modem, Fading(*point, **CHANNELS[args.channel]))
    return goodput, 1 - np.mean([r.status.name == "ok" for r in reports]), reports


def precoders(args, *point):
    """At 3 bits a symbol: 16-QAM in open loop, and that target rate under a plan."""
    found = {}
    for name in args.precoder:
        loading = {"modulation": "16qam"} if name == "none" else {"target_rate": 3}
        found[name], found[f"{name} errors"], reports = forced(args, point, name, **loading)
        if name != "none":
            found[f"{name} closed"] = np.mean([r.header.plan_id > 0 for r in reports])
    return found


def harm(args, *point):
    """Each precoder beside `none`, all with the same modulation. A draw counts in a ratio only
    if `none` delivers something."""
    names = dict.fromkeys(["none", *args.precoder])
    found = {name: forced(args, point, name, modulation=args.modulation)[0] for name in names}
    counts = found["none"] > 0.3
    return found | {f"{n} / none": found[n] / found["none"] for n in list(names)[1:] if counts}


def change(args, draw, *rest):
    """All paths give way to others, and a link that always had those is the measure."""
    old, new, always = (Fading(draw + k, *rest, **CHANNELS[args.channel]) for k in (0, 500, 500))
    new.radios = old.radios
    rows = link_runs.deliveries(lambda t: new if t >= SETTLE else old, SETTLE + 0.22)
    usual = link_runs.deliveries(lambda _: always, SETTLE + 0.22)
    found = {"lost": np.isnan(rows[:, 1]).sum()}
    for end in (0.05, 0.1, 0.15, 0.2):
        span = SETTLE + end - 0.05, SETTLE + end
        found[f"to {end} s"] = link_runs.goodput(rows, *span) / link_runs.goodput(usual, *span)
    return found


def programs(args, *point):
    """Two processes on the virtual radio. `none` sends all the time, which helps its tracker."""
    found = {}
    for name, period in (("none", 0), ("evd", 0), ("evd", 0.04)):
        address = f"{otfsftn.VIRTUAL_RADIO},air={uuid.uuid4().hex},latency=0.03"
        pair = Pair(address, name, point, 7.5e3, *((1, 1) if name == "none" else (4, 4)), period)
        sent, heard = isolated(radio_pair.run, pair)
        name += " timed" * bool(period)
        found[f"{name} errors"] = 1 - heard["arrived"] / sent["sent"]
        found[f"{name} bits a symbol"] = 8 * heard["bytes"] / sent["sent"] / FRAME.symbols
        airtime = otfsftn.AirFormat(pair.frame).kernel.stride / pair.frame.symbol_rate
        found[f"{name} duty"] = sent["sent"] * airtime / pair.seconds
        found[f"{name} gaps"] = sent["faults"]["underflows"] + heard["faults"]["overflows"]
    return found


if __name__ == "__main__":
    tables = {table.__name__: table for table in (shares, gains, precoders, harm, change, programs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--channel", choices=CHANNELS, default="radios")
    parser.add_argument("--first-draw", type=int, default=20000)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--doppler", type=int, nargs="+", default=(500, 7500))
    parser.add_argument("--snr", type=float, nargs="+", default=(10, 20, 30))
    parser.add_argument("--precoder", nargs="+", default=("none", "evd"))
    parser.add_argument("--modulation", default="16qam")
    parser.add_argument("--retries", type=int, default=32, help="for auto")
    parser.add_argument("--passes", type=int, help="12 for auto, and else 1")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    draws = range(args.first_draw, args.first_draw + args.draws)
    print("Means over the draws, with their standard errors and [the least]. Rates are in bit/s/Hz")
    # A radio runs in real time, and needs the whole processor.
    with ThreadPoolExecutor(1) if args.table == "programs" else ProcessPoolExecutor() as pool:
        for point in product(args.doppler, args.snr):
            jobs = [pool.submit(tables[args.table], args, draw, *point) for draw in draws]
            rows, means = [job.result() for job in jobs], []
            for name in dict.fromkeys(name for row in rows for name in row):
                values = np.array([row[name] for row in rows if name in row])
                error = values.std() / max(values.size - 1, 1) ** 0.5
                means.append(f"{name} {values.mean():.3f} ± {error:.3f} [{values.min():.2f}]")
            print("{} Hz, {:g} dB:".format(*point), ", ".join(means), flush=True)
