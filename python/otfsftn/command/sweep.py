# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sweep: information rate, error rates and goodput over SNR."""

from __future__ import annotations

import json
import math
import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from pathlib import Path

from ..link.report import json_safe
from ..modem import AIR_PRECODERS
from ..simulation import CSI, METRICS, SCHEMES, Curve, Sweep, System, plot_curves, run_sweep
from ..simulation.system import OPEN_LOOP_SCHEMES, YARDSTICKS
from . import modem_options, options

_COUNTS = ("draws", "frames", "frame_errors")
_TABLE = {"bit/s/Hz": "bits_per_s_per_hz", "BER": "ber", "FER": "fer", "goodput": "goodput"}
_STOPPING_FLAGS = {
    "frames": "frames per channel draw and SNR; 0 for the information rate alone",
    "errors": "frame errors after which an SNR stops",
    "min_draws": "draws before an SNR may stop",
    "max_draws": "draws after which every SNR stops",
}


def add_workers(parser: ArgumentParser) -> None:
    either = parser.add_argument_group("where to run").add_mutually_exclusive_group()
    either.add_argument("--workers", type=int, metavar="N", help="processes (default: all cores)")
    either.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "sweep",
        help="information rate, BER, FER and goodput over SNR",
        description="A Monte Carlo simulation over SNR, with 95% intervals over channel draws.",
    )
    options.add_frame(parser)
    options.add_channel(parser)
    parser.add_argument(
        "--unit-power", action="store_true", help="scale each draw's paths to a total power of 1"
    )
    options.add_snr(parser, "0,4,8,12,16,20", many=True)
    parser.add_argument(
        "--scheme",
        type=str.lower,
        choices=SCHEMES,
        default=System.scheme,
        help="the paper's scheme, one of its benchmarks, or a yardstick for the modem: "
        f"{' or '.join(YARDSTICKS)} (default: %(default)s)",
    )
    options.add_precoder(parser, AIR_PRECODERS)
    options.add_model(parser)
    parser.add_argument(
        "--csi",
        type=str.lower,
        choices=CSI,
        default=System.csi,
        help="reciprocal: both ends use the transmitter's estimate; estimated: the whole modem "
        "(default: %(default)s)",
    )
    parser.add_argument(
        "--sounding-snr",
        type=float,
        metavar="DB",
        help="SNR at which the transmitter estimates the channel (default: that of the data)",
    )
    options.add_loading(parser)
    parser.add_argument(
        "--keep-rate", action="store_true", help="modes without power erase their bits"
    )
    modem_options.add_air(parser)
    modem_options.add_feedback_delay(parser)
    parser.add_argument(
        "--no-rate", action="store_true", help="skip the modem's costly information rate"
    )
    stopping = parser.add_argument_group("stopping")
    for name, meaning in _STOPPING_FLAGS.items():
        stopping.add_argument(
            "--" + name.replace("_", "-"),
            type=int,
            default=getattr(Sweep, name),
            metavar="N",
            help=meaning + " (default: %(default)s)",
        )
    for flag, meaning in (
        ("--duration", "seconds counted in each draw, in place of --frames"),
        ("--settle", "seconds before the count begins (default: what the link needs)"),
    ):
        stopping.add_argument(
            flag, type=float, metavar="S", help=f"in the modem and the yardsticks: {meaning}"
        )
    add_workers(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="NAME.csv",
        help="write NAME.csv and NAME.png, and resume from NAME.draws.csv",
    )
    options.add_json(parser)


def run(args: Namespace) -> int:
    system = System(
        options.frame(args),
        options.channel(args),
        args.scheme,
        args.precoder,
        args.model,
        args.csi,
        args.modulation,
        args.target_rate,
        args.code_rate,
        args.keep_rate,
        args.sounding_snr,
        args.feedback_delay,
        args.slot or 0,
        args.guard or 0,
        args.unit_power,
    )
    unprecoded = args.scheme in (*OPEN_LOOP_SCHEMES, *YARDSTICKS)
    label = args.scheme if unprecoded else f"{args.scheme}, {args.precoder}"
    stopping = {name: getattr(args, name) for name in (*_STOPPING_FLAGS, "duration", "settle")}
    sweep = Sweep({label: system}, args.snr, **stopping, information_rate=not args.no_rate)
    if system.uses_modem and args.model == "paper" and args.frames:
        print("the modem always sends a waveform: --model sets the rate alone", file=sys.stderr)
    curves = run_sweep(
        sweep, args.output, workers=args.workers, scheduler=args.scheduler, progress=label
    )
    (_print_json if args.json else _print_table)(curves[label])
    if args.output:
        metrics = list(_TABLE.values())
        plot_curves(
            curves, args.output.with_suffix(".png"), metrics if args.frames else metrics[:1]
        )
    return 0


def _print_json(curve: Curve) -> None:
    columns = {"snr_db": curve.snr_db, **{name: curve.total(name).astype(int) for name in _COUNTS}}
    for metric in METRICS:
        names = (metric, f"{metric}_low", f"{metric}_high")
        columns.update(zip(names, curve.estimate(metric), strict=True))
    print(json.dumps(json_safe({name: column.tolist() for name, column in columns.items()})))


def _print_table(curve: Curve) -> None:
    columns = [["SNR, dB", *(f"{snr_db:g}" for snr_db in curve.snr_db)]]
    columns += [[name, *(f"{n:.0f}" for n in curve.total(name))] for name in ("draws", "frames")]
    for title, metric in _TABLE.items():
        cells = [_cell(*point) for point in zip(*curve.estimate(metric), strict=True)]
        columns.append([title, *cells])
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("   ".join(map(str.rjust, row, widths)))


def _cell(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.3g}" + (f" [{low:.3g}, {high:.3g}]" if math.isfinite(high) else "")
