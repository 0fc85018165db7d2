# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn record: a radio's samples to a SigMF recording."""

from __future__ import annotations

import json
import math
import sys
import time
from argparse import Namespace, _SubParsersAction
from contextlib import closing
from typing import Any

from gnuradio import gr

from ..link.radio import DEFAULT_RECEIVE_GAIN, RADIO_PREFIXES, RadioSource
from ..link.recording.parameters import parameters, stored_air
from ..link.recording.recorder import RECORDED_TYPES, Recorder, recorded_names
from ..link.running import run_until
from ..link.sample_blocks import chunk_sink
from ..modem import AirFormat
from ..simulation.progress import progress_in_seconds
from . import interrupts, modem_options, options, unused
from .given import warn_of_unused

# A radio that gives no sample for so long has stopped.
_SILENT_SECONDS = 10.0


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "record",
        help="save a radio's samples as SigMF",
        description="Writes the samples with the tuning, the gain, the time, the frame and each "
        "overflow's gap. RADIO is uhd:ARGS or soapy:ARGS. FILE is a pair, NAME.sigmf-meta, or an "
        "archive, NAME.sigmf. It can be read however the recording ends.",
    )
    parser.add_argument("radio", metavar="RADIO")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "--duration",
        type=float,
        default=math.inf,
        metavar="S",
        help="of samples (default: until Ctrl-C)",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=RECORDED_TYPES,
        default="cf32",
        help="the sample type; sc16 takes half the disk (default: %(default)s)",
    )
    parser.add_argument("--description", metavar="TEXT", help="a note that is stored with it")
    options.add_frame(parser)
    modem_options.add_sent_pilots(parser.add_argument_group("the modem's bursts"))
    modem_options.add_radio(parser, DEFAULT_RECEIVE_GAIN).add_argument(
        "--sample-rate", type=float, metavar="HZ", help="(default: the frame's)"
    )
    options.add_json(parser)


def radio_recorder(
    args: Namespace, name: str, address: str, air: AirFormat, rate: float, **further: Any
) -> Recorder:
    """With all that was asked of the radio."""
    names = "antenna", "lo_offset", "analog_bandwidth", "clock_source", "time_source"
    settings = {"gain_db": args.gain} | {
        name: getattr(args, name) for name in names if getattr(args, name)
    }
    fields = {"core:hw": address} | further.pop("fields", {})
    return Recorder(
        name, rate, parameters(air) | settings, args.frequency, fields=fields, **further
    )


def run(args: Namespace) -> int:
    if not args.radio.startswith(RADIO_PREFIXES):
        raise ValueError(f"the radio is uhd:ARGS or soapy:ARGS, not {args.radio!r}")
    if not args.duration > 0:
        raise ValueError(f"--duration must be above 0 seconds, not {args.duration:g}")
    recorded_names(args.file)
    air = stored_air(None, vars(args))
    rate = air.frame.sample_rate if args.sample_rate is None else args.sample_rate
    if not air.frame.bandwidth <= rate < math.inf:
        raise ValueError(
            f"--sample-rate must cover the band of {air.frame.bandwidth:.9g} Hz, not be {rate:g}"
        )
    note = {"core:description": args.description} if args.description else {}
    recorder = radio_recorder(
        args, args.file, args.radio, air, rate, sample_type=args.format, fields=note
    )
    tuning = modem_options.radio(args, air)
    if args.sample_rate is not None:
        del tuning["spacing"]  # which advice on the rate would otherwise name
    radio = RadioSource(args.radio, rate, **tuning)
    warn_of_unused(args, unused.station())
    with closing(recorder), interrupts.deferred():
        _record(radio, recorder, rate, args.duration)
    figures = {"samples": recorder.samples, "sample_rate": rate, "seconds": recorder.samples / rate}
    faults = radio.counts() | {"overflows": recorder.overflows, "dropped_samples": recorder.lost}
    faults = {name: count for name, count in faults.items() if name in radio.counts()}
    if args.json:
        print(json.dumps(figures | {"radio": faults}))
    else:
        print(f"{recorder.samples} samples at {rate:.9g} S/s, {recorder.samples / rate:.3f} s")
    modem_options.warn_of(faults)
    if recorder.samples and not recorder.has_times:
        print("the radio gave no times, so any overflow is not noted", file=sys.stderr)
    return 0


def _record(radio: RadioSource, recorder: Recorder, rate: float, duration: float) -> None:
    sink = chunk_sink(
        recorder.write, recorder.note_time, max(round(min(duration * rate, 2**62)), 1)
    )
    flowgraph = gr.top_block("record")
    flowgraph.connect(radio, sink)
    count, heard_at = 0, time.monotonic()
    with progress_in_seconds("record", duration if duration < math.inf else None) as advance:

        def enough() -> bool:
            nonlocal count, heard_at
            if recorder.samples > count:
                count, heard_at = recorder.samples, time.monotonic()
                advance(count / rate)
            if time.monotonic() - heard_at > _SILENT_SECONDS:
                raise ValueError(f"the radio has given no sample for {_SILENT_SECONDS:g} s")
            return bool(sink.error or not sink.room or interrupts.requested())

        run_until(flowgraph, enough)
    if sink.error:
        raise sink.error
