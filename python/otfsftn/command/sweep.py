# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sweep: information rate, error rates and goodput over SNR."""

from __future__ import annotations

import json
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from pathlib import Path

from ..link.report import json_safe
from ..modem import AIR_PRECODERS
from ..simulation import CSI, SCHEMES, Curve, Sweep, System, plot_curves, run_sweep, save_mat
from ..simulation.engine import as_resumed
from ..simulation.intervals import LEAST_DRAWS
from ..simulation.plots import PLOT_FORMATS, also_saving
from ..simulation.system import OPEN_LOOP_SCHEMES, YARDSTICKS
from ..simulation.tally import COUNTS
from ..simulation.waveform import (
    check_waveform,
    measure_waveform,
    plot_waveforms,
    write_waveforms,
)
from . import modem_options, options, unused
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
    options.add_loading(parser, simulated=True)
    parser.add_argument(
        "--keep-rate", action="store_true", help="modes without power erase their bits"
    )
    modem_options.add_air(parser)
    modem_options.add_feedback_delay(parser)
    parser.add_argument(
        "--retries",
        type=int,
        default=System.retries,
        metavar="N",
        help="the modem's retransmissions of a frame (default: %(default)s)",
    )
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
    system = System(
        options.frame(args, overpack=True),
        spec := options.channel(args),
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
        air_version=args.air_version,
        max_doppler=args.max_doppler,
        retries=args.retries,
    )
    unprecoded = args.scheme in (*OPEN_LOOP_SCHEMES, *YARDSTICKS)
    label = args.scheme if unprecoded else f"{args.scheme}, {args.precoder}"
    stopping = {name: getattr(args, name) for name in (*_STOPPING_FLAGS, "duration", "settle")}
    sweep = Sweep(
        {label: system},
        args.ebn0 or args.snr,
        **stopping,
        information_rate=not args.no_rate,
        per_bit=bool(args.ebn0),
    )
    output, formats = _output(args)
    sweep = as_resumed(sweep, output)
    if (version := sweep.systems[label].sent_version) != system.sent_version:
        print(f"{output} was begun in air format {version}, and goes on in it", file=sys.stderr)
    if args.waveform is not None:
        check_waveform(system, args.waveform)
    warn_of_unused(args, unused.sweep(args, spec, system))
    if system.uses_modem and args.model == "paper" and args.frames and not args.no_rate:
        print("the modem always sends a waveform: --model sets the rate alone", file=sys.stderr)
    curves = run_sweep(
        sweep, output, workers=args.workers, scheduler=args.scheduler, progress=label
    )
    (_print_json if args.json else _print_table)(curves[label])
    if output is None:
        return 0
    if "mat" in formats:
        save_mat(curves, output.with_suffix(".mat"), sweep.parameters())
    with also_saving(formats):
        plot_curves(curves, output.with_suffix(".png"), _plotted(sweep, curves[label]))
        if args.waveform:
            _save_waveform(sweep, args.waveform, output)
    return 0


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


def _plotted(sweep: Sweep, curve: Curve) -> list[str]:
    """The metrics that were measured. Without a code, the two BERs are one."""
    [system] = sweep.systems.values()
    metrics = list(_TABLE.values())
    if not sweep.frames:
        return metrics[:1]
    return metrics if curve.total("coded_bits").any() and system.code_rate < 1 else metrics[:-1]


def _save_waveform(sweep: Sweep, frames: int, output: Path) -> None:
    [(label, system)] = sweep.systems.items()
    snr_db, draws = max(sweep.snrs_of(label)), min(sweep.max_draws, LEAST_DRAWS)
    waveforms = {label: measure_waveform(system, snr_db, frames, draws)}
    settings = {"curves": output.name, "snr_db": snr_db, "frames": frames, "draws": draws}
    write_waveforms(output.with_suffix(".waveform.csv"), json_safe(settings), waveforms)
    plot_waveforms(waveforms, output.with_suffix(".waveform.png"))


def _print_json(curve: Curve) -> None:
    columns = {
        name: (column.astype(int) if name in COUNTS else column).tolist()
        for name, column in curve.columns().items()
    }
    print(json.dumps(json_safe(columns)))


def _print_table(curve: Curve) -> None:
    columns = [["SNR, dB", *(f"{round(snr_db, 3):g}" for snr_db in curve.snr_db)]]
    if curve.ebn0_db is not None:
        columns.insert(0, ["Eb/N0, dB", *(f"{ebn0_db:g}" for ebn0_db in curve.ebn0_db)])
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
