# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn sound: the channel's paths over time, from a recording."""

from __future__ import annotations

import dataclasses
import json
import math
import sys
from argparse import Namespace, _SubParsersAction
from collections.abc import Iterator
from pathlib import Path
from typing import Any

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
    for note in recording.notes:
        print(note, file=sys.stderr)
    clipping, read_samples = ClipCounter(recording.metadata.sample_format), recording.read
    recording = dataclasses.replace(recording, read=lambda: map(clipping.watch, read_samples()))
    flags = "frequency", "sender", "start", "duration", "interval", "threads"
    chosen: dict[str, Any] = {flag: getattr(args, flag) for flag in flags}
    chosen["name"] = Path(source).name
    formats = [*args.formats, Path(args.output).suffix.lower().removeprefix(".")]
    try:
        summary = sound(recording, args.output, air, formats=formats, progress="sound", **chosen)
    except NoBursts as error:
        print(error, file=sys.stderr)
        if not error.seen["others"]:
            assumed = assumptions(recording, air, args.frequency)
            print(diagnose(air, error.seen, assumed, clipping), file=sys.stderr)
        return 1
    lines = [*figures_in_words(summary), *limits_in_words(summary)]
    print(json.dumps(json_safe(summary)) if args.json else "\n".join(lines))
    for advice in _advice(summary, args.sender):
        print(advice, file=sys.stderr)
    modem_options.warn_of({"clipped_samples": clipping.clipped, "overflows": len(recording.gaps())})
    return 0 if summary["is_whole"] else 1


def _advice(summary: dict[str, Any], chosen_sender: int | None) -> Iterator[str]:
    if chosen_sender is None:
        for sender, bursts in summary["bursts_of_others"].items():
            yield f"{bursts} bursts are of another channel: take them with --sender {sender}"
    yield from summary["faults"].values()
    if not summary["is_whole"]:
        end = summary["end_s"]
        yield f"the trace has reached its limit of size: sound the rest with --start {end:.3f}"
