# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sound: the channel's paths over time, from a recording."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from argparse import Namespace, _SubParsersAction
from pathlib import Path

from ..atomic import naming
from ..link.clipping import ClipCounter
from ..link.diagnosis import assumptions, diagnose
from ..link.radio import RADIO_PREFIXES
from ..link.recording import open_recording
from ..link.recording.parameters import stored_air
from ..link.report import json_safe
from ..measurement.page import figures_in_words, limits_in_words
from ..measurement.sounding import DEFAULT_INTERVAL, NoBursts, output_names, sound
from . import modem_options, options, unused
from .given import warn_of_unused
from .standard_streams import input_name
from .sweep import add_formats


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "sound",
        help="measure the channel's paths over time in a recording",
        description="Turns any recording of the modem's bursts into a trace, which --channel "
        "replays. Tables of its statistics, a MAT-file and a page of plots are written beside it. "
        "Only the headers need to decode. The status is 1 if none does, or the trace is full.",
    )
    parser.add_argument("recording", metavar="RECORDING")
    parser.add_argument("-o", "--output", required=True, metavar="NAME.csv", help="the trace")
    add_formats(parser)
    for flag, default, meaning in (
        ("--start", 0, "the second of the recording at which to begin"),
        ("--duration", math.inf, "the seconds to take (default: all)"),
        ("--interval", DEFAULT_INTERVAL, "for each row of the statistics (default: %(default)s)"),
    ):
        parser.add_argument(flag, type=float, default=default, metavar="S", help=meaning)
    parser.add_argument(
        "--sender", type=int, metavar="N", help="whose bursts to take (default: the first heard)"
    )
    parser.add_argument("--threads", type=int, metavar="N", help="(default: all cores)")
    options.add_frame(parser)
    modem_options.add_sent_pilots(parser.add_argument_group("the modem's bursts"))
    modem_options.add_recording(parser).add_argument(
        "--frequency", "--freq", type=float, metavar="HZ", help="the signal's, if it is off centre"
    )
    options.add_json(parser)


def run(args: Namespace) -> int:
    if args.recording.startswith(RADIO_PREFIXES):
        raise ValueError("a radio cannot wait to be sounded: save its samples with otfsftn record")
    source = input_name(args.recording)
    with naming(source):
        recording = open_recording(
            args.recording, args.format, args.sample_rate, args.centre, args.select
        )
    for written in output_names(args.output).values():
        for read in (source, *map(str, recording.files)):
            modem_options.check_apart(str(written), read)
    air = stored_air(recording.parameters, vars(args))
    warn_of_unused(args, unused.sound(args, recording))
    print(*(f"{note}\n" for note in recording.notes), sep="", end="", file=sys.stderr)
    clipping, read_samples = ClipCounter(recording.metadata.sample_format), recording.read
    recording = dataclasses.replace(recording, read=lambda: map(clipping.watch, read_samples()))
    chosen = {
        name: getattr(args, name)
        for name in ("frequency", "sender", "start", "duration", "interval", "threads")
    }
    formats = [*args.formats, Path(args.output).suffix.lower().removeprefix(".")]
    try:
        name = Path(source).name
        summary = sound(
            recording, args.output, air, formats=formats, progress="sound", name=name, **chosen
        )
    except NoBursts as error:
        print(error, file=sys.stderr)
        if not error.seen["others"]:
            assumed = assumptions(recording, air, args.frequency)
            print(diagnose(air, error.seen, assumed, clipping), file=sys.stderr)
        return 1
    lines = [*figures_in_words(summary), *limits_in_words(summary)]
    print(json.dumps(json_safe(summary)) if args.json else "\n".join(lines))
    for sender, bursts in summary["bursts_of_others"].items():
        if args.sender is None:
            print(
                f"{bursts} bursts are of another channel: take them with --sender {sender}",
                file=sys.stderr,
            )
    print(
        *(f"{advice}\n" for advice in summary["faults"].values()), sep="", end="", file=sys.stderr
    )
    modem_options.warn_of({"clipped_samples": clipping.clipped, "overflows": len(recording.gaps())})
    if not summary["is_whole"]:
        rest = f"--start {summary['end_s']:.3f}"
        print(
            f"the trace has reached its limit of size: sound the rest with {rest}", file=sys.stderr
        )
    return 0 if summary["is_whole"] else 1
