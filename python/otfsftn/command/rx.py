# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn rx: a file from the bursts in a recording or at a radio."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from argparse import Namespace, _SubParsersAction
from collections.abc import Callable

from gnuradio import gr

from ..blocks.receiver import receiver
from ..link.clipping import ClipCounter
from ..link.diagnosis import assumptions, diagnose
from ..link.pdu_sink import pdu_sink
from ..link.radio import DEFAULT_RECEIVE_GAIN, RADIO_PREFIXES, RadioSource
from ..link.recording import open_recording
from ..link.report import Report
from ..link.running import run_until
from ..link.sample_blocks import chunk_source
from ..link.transfer import Reassembler
from ..maths.allocation import DEFAULT_CODE_RATE
from ..modem import AirFormat
from ..modem.plans import air_loading
from . import modem_options, options
from .standard_streams import input_name, receiving_to

# A transmitter that missed the last acknowledgement asks again within 0.8 s.
_LINGER_SECONDS = 1.0


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "rx",
        help="receive a file from a recording or a radio",
        description="Receives the file that tx sent. SOURCE is uhd:ARGS, soapy:ARGS or a "
        "recording: raw samples, SigMF, WAV, File Meta Sink, .npy or .mat. OUTPUT is written only "
        "if the whole file arrives; if not, the status is 1 and the missing bytes are named. The "
        "name - is standard input or output.",
    )
    parser.add_argument("source", metavar="SOURCE")
    parser.add_argument("output", metavar="OUTPUT")
    options.add_partial(parser)
    modem_options.add_end(
        parser,
        DEFAULT_RECEIVE_GAIN,
        "offer plans to tx on this PORT of the loopback interface, or at HOST:PORT",
    )
    parser.add_argument(
        "--threads", type=int, metavar="N", help="bursts decoded side by side (default: all cores)"
    )
    recording = parser.add_argument_group("recording")
    recording.add_argument("--format", help="sample type of a raw file, such as cf32 or sc16")
    recording.add_argument(
        "--sample-rate", type=float, metavar="HZ", help="the rate at which it was recorded"
    )
    recording.add_argument(
        "--centre",
        "--center",
        type=float,
        metavar="HZ",
        help="the frequency to which the recorder was tuned; --frequency is the signal's",
    )
    recording.add_argument("--select", metavar="NAME", help="one of its recordings or variables")
    listening = parser.add_argument_group("when a radio stops, if the file is not whole by then")
    listening.add_argument(
        "--duration", type=float, default=math.inf, metavar="S", help="in all (default: Ctrl-C)"
    )
    listening.add_argument(
        "--idle",
        type=float,
        default=5.0,
        metavar="S",
        help="after the last frame (default: %(default)s)",
    )


def _open(
    args: Namespace, clipping: ClipCounter
) -> tuple[AirFormat, RadioSource | chunk_source, list[str]]:
    """The format, the source and what is assumed of it."""
    if args.source.startswith(RADIO_PREFIXES):
        air = modem_options.air(args)
        return air, RadioSource(args.source, air.frame.sample_rate, **modem_options.radio(args)), []
    recording = open_recording(args.source, args.format, args.sample_rate, args.centre, args.select)
    for read in (input_name(args.source), *map(str, recording.files)):
        modem_options.check_apart(args.output, read)
        modem_options.check_apart(args.partial or "", read)
    air = modem_options.air(args, recording.parameters)
    chunks = recording.chunks(air.frame.sample_rate, args.frequency, clipping.watch)
    for note in recording.notes:
        print(note, file=sys.stderr)
    if args.frequency is not None and recording.frequency is None:
        print("--frequency is not used: the recording needs its --centre too", file=sys.stderr)
    return air, chunk_source(chunks), assumptions(recording, air, args.frequency)


def _radio_end(args: Namespace, modem: receiver, target: Reassembler) -> Callable[[], bool]:
    started, frames, heard_at = time.monotonic(), 0, math.inf

    def enough() -> bool:
        nonlocal frames, heard_at
        now, count = time.monotonic(), modem.counts()["bursts"]
        if count != frames:
            frames, heard_at = count, now
        is_done = target.complete and (not args.feedback or now - heard_at > _LINGER_SECONDS)
        return bool(is_done or now - started > args.duration or now - heard_at > args.idle)

    return enough


def run(args: Namespace) -> int:
    modem_options.check_feedback(args)
    if not (args.duration > 0 and args.idle > 0):
        raise ValueError("--duration and --idle must be positive numbers of seconds")
    air, source, assumed = _open(args, clipping := ClipCounter())
    loading = args.modulation, args.target_rate, args.code_rate
    if args.precoder == "none":
        loading = None, None, DEFAULT_CODE_RATE  # the headers say all that
    air_loading(air, args.precoder, *loading)
    retries = modem_options.retries(args, bool(args.feedback))
    modem = receiver(
        air, args.precoder, *loading, args.feedback, retries=retries, threads=args.threads
    )

    with receiving_to(args.output, args.partial) as target:
        flowgraph, sink = gr.top_block("rx"), pdu_sink(target.add)
        flowgraph.connect(source, modem)
        flowgraph.msg_connect(modem, "pdus", sink, "pdus")
        if isinstance(source, RadioSource):
            with contextlib.suppress(KeyboardInterrupt):
                run_until(flowgraph, _radio_end(args, modem, target))
        else:
            run_until(flowgraph)
        if error := sink.error or (isinstance(source, chunk_source) and source.error):
            raise error
        if modem.failure():
            raise ValueError(modem.failure())

    seen = modem.counts()
    frames, frames_ok, evm_db = (seen[key] for key in ("frames", "frames_ok", "evm_db"))
    if isinstance(source, RadioSource):
        seen["radio"] = source.counts()
    else:
        seen["full_scale_samples"] = clipping.clipped
    faults = {key: seen[key] for key in ("invalid_samples", "full_scale_samples")}
    faults["overflows"] = seen.get("radio", {}).get("overflows", 0)
    # Frames that were lost before the first header or after the last leave no gap in the numbers.
    if target.identity and target.received_bytes and not target.complete:
        least = math.ceil(frames_ok * target.identity.size / target.received_bytes)
        frames = seen["frames"] = max(frames, least)
    heard = seen["frames_ok"] + seen["bad_payloads"] + seen["unknown_plans"] - seen["repaired"]
    airtime = seen["burst_seconds"] * max(frames / max(heard, 1), 1)
    bandwidth = air.frame.bandwidth
    status = Report(target, frames, frames_ok, evm_db, airtime, bandwidth, seen).show(args.json)
    if target.identity is None:
        print(diagnose(air, seen, assumed), file=sys.stderr)
    else:
        modem_options.warn_of(faults | {"frames_of_other_files": target.foreign})
    return status
