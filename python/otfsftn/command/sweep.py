# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sweep: information rate, error rates and goodput over SNR."""

from __future__ import annotations

import json
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ..link.report import json_safe
from ..maths import ChannelSpec, Trace
from ..simulation import Curve, Sweep, plot_curves, run_sweep, save_mat
from ..simulation.engine import as_resumed
from ..simulation.intervals import LEAST_DRAWS
from ..simulation.plots import PLOT_FORMATS, also_saving
from ..simulation.results import Tables, differences, write_differences
from ..simulation.tally import COUNTS
from ..simulation.trace_draws import TraceDraws
from ..simulation.waveform import (
    check_waveform,
    measure_waveform,
    plot_waveforms,
    write_waveforms,
)
from . import options, systems, unused
from .given import warn_of_unused

_TABLE = {
    "bit/s/Hz": "bits_per_s_per_hz",
    "BER": "ber",
    "FER": "fer",
    "goodput": "goodput",
    "uncoded BER": "uncoded_ber",
}
_FORMATS = ("csv", "mat", *PLOT_FORMATS)
_WAVEFORM_FRAMES = 1000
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


def _formats(text: str) -> list[str]:
    names = [name.strip(" .") for name in text.lower().split(",")]
    if not set(names) <= set(_FORMATS):
        raise ArgumentTypeError(f"the formats are among {', '.join(_FORMATS)}, not {text!r}")
    return names


def add_formats(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save",
        dest="formats",
        type=_formats,
        action="extend",
        default=[],
        metavar="FORMATS",
        help="what to write besides CSV and PNG: any of mat,pdf,svg",
    )


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "sweep",
        help="information rate, BER, FER and goodput over SNR",
        description="A Monte Carlo simulation over SNR, with 95% intervals over channel draws.",
    )
    options.add_frame(parser)
    options.add_channel(parser)
    options.add_snr(parser, "0,4,8,12,16,20", many=True)
    systems.add_flags(parser)
    parser.add_argument(
        "--no-rate",
        action="store_true",
        help="skip the costly information rate of the modem and the rival waveforms",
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
        help="write NAME.csv and NAME.png, and resume or extend NAME.draws.csv; "
        "NAME.mat, NAME.pdf or NAME.svg adds that file",
    )
    add_formats(parser)
    parser.add_argument(
        "--waveform",
        "--papr",
        type=int,
        nargs="?",
        const=_WAVEFORM_FRAMES,
        metavar="FRAMES",
        help="also plot the PAPR and the spectrum of this many frames at the highest SNR, in "
        f"NAME.waveform.png (default: {_WAVEFORM_FRAMES})",
    )
    options.add_json(parser)


def run(args: Namespace) -> int:
    wanted = systems.from_flags(args, spec := options.channel(args))
    stopping = {name: getattr(args, name) for name in (*_STOPPING_FLAGS, "duration", "settle")}
    sweep = Sweep(
        wanted,
        args.ebn0 or args.snr,
        **stopping,
        information_rate=not args.no_rate,
        per_bit=bool(args.ebn0),
    )
    output, formats = _output(args)
    sweep = as_resumed(sweep, output)
    for version in {
        s.sent_version for k, s in sweep.systems.items() if s.sent_version != wanted[k].sent_version
    }:
        if any(version != system.sent_version for system in wanted.values()):
            print(f"{output} was begun in air format {version}, and goes on in it", file=sys.stderr)
    for system in wanted.values() if args.waveform is not None else ():
        check_waveform(system, args.waveform)
    warn_of_unused(args, unused.sweep(args, spec, wanted.values()))
    has_modem = any(system.uses_modem for system in wanted.values())
    if has_modem and args.model == "paper" and args.frames and not args.no_rate:
        print("the modem always sends a waveform: --model sets the rate alone", file=sys.stderr)
    played = _report_trace(args, spec, sweep)
    caption = f"{len(wanted)} systems" if len(wanted) > 1 else next(iter(wanted))
    curves = run_sweep(
        sweep, output, workers=args.workers, scheduler=args.scheduler, progress=caption
    )
    pairs = differences(curves)
    if args.json:
        _print_json(curves, pairs, played)
    else:
        _print_tables(curves, pairs)
    if output is None:
        return 0
    if pairs:
        write_differences(output.with_suffix(".differences.csv"), sweep.parameters(), pairs)
    if "mat" in formats:
        save_mat(curves, output.with_suffix(".mat"), sweep.parameters())
    with also_saving(formats):
        plot_curves(curves, output.with_suffix(".png"), _plotted(sweep, curves))
        if args.waveform:
            _save_waveform(sweep, args.waveform, output)
    return 0


def _report_trace(args: Namespace, spec: ChannelSpec, sweep: Sweep) -> dict[str, Any]:
    if isinstance(draws := next(iter(sweep.systems.values())).channel, TraceDraws):
        stretches = f"it gives {draws.count} draw{'s' * (draws.count > 1)} of {draws.counted:.3g} s"
        stretches += f", after {draws.settle:.3g} s to settle" * bool(draws.settle)
        return options.report_trace(spec, args.unit_power, stretches)
    if isinstance(spec.channel, Trace):
        print(
            "the sweep was begun on the trace's first snapshot, and goes on there", file=sys.stderr
        )
    return {}


def _output(args: Namespace) -> tuple[Path | None, list[str]]:
    """NAME.csv, and the formats that are asked for by --save or by the output's own name."""
    if args.output is None:
        if args.formats or args.waveform is not None:
            raise ValueError("--save and --waveform write files: name them with -o NAME.csv")
        return None, []
    named = args.output.suffix.lower().removeprefix(".")
    if named not in _FORMATS:
        endings = ", ".join(f".{name}" for name in _FORMATS)
        raise ValueError(f"the output's name must end in one of {endings}: {args.output}")
    table = args.output if named == "csv" else args.output.with_suffix(".csv")
    return table, [*args.formats, named]


def _plotted(sweep: Sweep, curves: Mapping[str, Curve]) -> list[str]:
    """The metrics that were measured. Without a code, the two BERs are one."""
    metrics = list(_TABLE.values())
    if not sweep.frames:
        return metrics[:1]
    has_both = any(
        curve.total("coded_bits").any() and sweep.systems[label].code_rate < 1
        for label, curve in curves.items()
    )
    return metrics if has_both else metrics[:-1]


def _save_waveform(sweep: Sweep, frames: int, output: Path) -> None:
    snrs = {label: max(sweep.snrs_of(label)) for label in sweep.systems}
    draws = min(sweep.max_draws, LEAST_DRAWS)
    waveforms = {k: measure_waveform(s, snrs[k], frames, draws) for k, s in sweep.systems.items()}
    snr_db = max(snrs.values()) if len(set(snrs.values())) == 1 else snrs
    settings = {"curves": output.name, "snr_db": snr_db, "frames": frames, "draws": draws}
    write_waveforms(output.with_suffix(".waveform.csv"), json_safe(settings), waveforms)
    plot_waveforms(waveforms, output.with_suffix(".waveform.png"))


def _print_json(curves: Mapping[str, Curve], pairs: Tables, extra: dict[str, Any]) -> None:
    def listed(columns: Mapping[str, NDArray]) -> dict[str, object]:
        lists = {k: (c.astype(int) if k in COUNTS else c).tolist() for k, c in columns.items()}
        return dict(json_safe(lists))

    tables = {label: listed(curve.columns()) for label, curve in curves.items()}
    paired = [{"system": a, "minus": b, **listed(columns)} for (a, b), columns in pairs.items()]
    report = {"curves": tables, "differences": paired} if pairs else tables.popitem()[1]
    print(json.dumps({**report, **extra}))


def _print_tables(curves: Mapping[str, Curve], pairs: Tables) -> None:
    tables = {label: curve.columns() for label, curve in curves.items()}
    tables |= {f"({a}) - ({b}), paired": dict(columns) for (a, b), columns in pairs.items()}
    for title, columns in tables.items():
        if pairs:
            print(f"{title}:")
        _print_table(columns)
        if pairs:
            print()


def _print_table(table: Mapping[str, NDArray]) -> None:
    titles = {"ebn0_db": "Eb/N0, dB", "snr_db": "SNR, dB", "draws": "draws", "frames": "frames"}
    columns = [
        [title, *(f"{x:.0f}" if name in COUNTS else f"{round(x, 3):g}" for x in table[name])]
        for name, title in titles.items()
        if name in table
    ]
    for title, metric in _TABLE.items():
        points = zip(*(table[metric + end] for end in ("", "_low", "_high")), strict=True)
        columns.append([title, *(_cell(*point) for point in points)])
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        print("   ".join(map(str.rjust, row, widths)))


def _cell(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:.3g}" + (f" [{low:.3g}, {high:.3g}]" if math.isfinite(high) else "")
