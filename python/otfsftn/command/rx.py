# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn rx: a file from the bursts in a recording or at a radio."""

from __future__ import annotations

import itertools
import math
import sys
import time
from argparse import Namespace, _SubParsersAction
from contextlib import ExitStack, closing
from dataclasses import dataclass

from gnuradio import gr

from ..atomic import naming
from ..blocks.receiver import receiver
from ..link.clipping import ClipCounter
from ..link.diagnosis import assumptions, diagnose, level_fault
from ..link.keeper import Keeper
from ..link.listening import DEFAULT_IDLE_SECONDS, LINGER_SECONDS, Listening
from ..link.radio import DEFAULT_RECEIVE_GAIN, RADIO_PREFIXES, RadioSource
from ..link.recording import Recording, open_recording
from ..link.recording.pipe import is_pipe
from ..link.report import Report
from ..link.running import run_until
from ..link.sample_blocks import chunk_source
from ..link.transfer import Reassembler
from ..maths.allocation import DEFAULT_CODE_RATE
from ..modem import AirFormat
from ..modem.plans import air_loading
from . import interrupts, keeping, modem_options, options, unused
from .given import warn_of_unused
from .standard_streams import input_name, receiving_to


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
    parser.add_argument(
        "--address",
        type=int,
        metavar="N",
        help="0 to 255, to leave bursts with another --destination alone",
    )
    keeping.add_flags(parser)
    modem_options.add_recording(parser)
    listening = parser.add_argument_group("when to stop listening to a radio or a pipe")
    listening.add_argument(
        "--duration", type=float, default=math.inf, metavar="S", help="in all (default: Ctrl-C)"
    )
    listening.add_argument(
        "--idle",
        type=float,
        metavar="S",
        help="after the last frame, or once a pipe is silent for so long (default: "
        f"{DEFAULT_IDLE_SECONDS:g}, or longer for a slow radio with --feedback. For a pipe it "
        "applies only once the file is whole)",
    )


@dataclass(frozen=True)
class _Source:
    """It is live if it need never end. A recording has its own count of clipping."""

    air: AirFormat
    block: RadioSource | chunk_source
    is_live: bool
    recording: Recording | None = None
    clipping: ClipCounter | None = None


def _open_radio(args: Namespace, listening: Listening) -> _Source:
    air = modem_options.air(args)
    radio = RadioSource(args.source, air.frame.sample_rate, **modem_options.radio(args, air))
    listening.begin()
    return _Source(air, radio, is_live=True)


def _open_recording(args: Namespace, listening: Listening) -> _Source:
    described = args.format, args.sample_rate, args.centre, args.select
    with naming(input_name(args.source)):
        recording = open_recording(args.source, *described, listening.pipe_ends)
    files = [input_name(args.source), *map(str, recording.files)]
    for read in files:
        modem_options.check_apart(args.output, read)
        modem_options.check_apart(args.partial or "", read)
    air = modem_options.air(args, recording.parameters)
    clipping = ClipCounter(recording.metadata.sample_format)
    chunks = recording.chunks(air.frame.sample_rate, args.frequency, clipping.watch)
    if not (is_live := any(map(is_pipe, files))):
        chunks = itertools.takewhile(lambda _: not interrupts.requested(), chunks)
    for note in recording.notes:
        print(note, file=sys.stderr)
    block = chunk_source(chunks, recording.gaps(air.frame.sample_rate), air.frame.sample_rate)
    return _Source(air, block, is_live, recording, clipping)


def _modem(args: Namespace, source: _Source) -> receiver:
    air, is_radio = source.air, source.recording is None
    loading = args.modulation, args.target_rate, args.code_rate
    if args.precoder == "none":
        loading = None, None, DEFAULT_CODE_RATE  # the headers say all that
    air_loading(air, args.precoder, *loading)
    retries = modem_options.retries(args, bool(args.feedback))
    return receiver(
        air,
        args.precoder,
        *loading,
        retries=retries,
        threads=args.threads,
        real_time=is_radio,
        address=args.address,
    )


def _receive(
    args: Namespace,
    source: _Source,
    modem: receiver,
    target: Reassembler,
    listening: Listening,
    kept: keeping.Keeping,
) -> None:
    """A radio is stopped. A recording ends its own stream, so that all that was read is decoded."""
    is_radio = isinstance(source.block, RadioSource)
    burst_seconds = source.air.longest_burst_samples / source.air.frame.sample_rate

    def settle() -> None:
        with interrupts.deferred(not (target.complete and target.may_wait)):
            keeper.settle()

    def enough() -> bool:
        kept.keep_up()
        if source.is_live or args.feedback:
            settle()
        if keeper.error or (keeper.refused_at and not target.whole):
            # Feedback may be lost, so the refusal is repeated for a while.
            return time.monotonic() - (keeper.refused_at or -math.inf) > LINGER_SECONDS
        listening.note(modem.counts()["bursts"], target.complete)
        return is_radio and listening.radio_ends(bool(args.feedback), burst_seconds)

    with closing(Keeper(target, args.feedback)) as keeper:
        flowgraph = gr.top_block("rx")
        flowgraph.connect(source.block, modem)
        kept.connect(flowgraph, source.block)
        for port in ("pdus", "feedback") if args.feedback else ("pdus",):
            flowgraph.msg_connect(modem, port, keeper.sink, port)
        warn_of_unused(args, unused.rx(args, source.recording, source.is_live))
        try:
            run_until(flowgraph, enough, keeper.due)
        finally:
            listening.end()
        keeper.sink.stop()  # a radio's last bursts are decoded as the flowgraph stops
        if source.is_live:
            settle()
        if isinstance(source.block, chunk_source) and source.block.error:
            with naming(input_name(args.source)):
                raise source.block.error
        if modem.failure():
            raise ValueError(modem.failure())
        settle()
        if keeper.error:
            raise keeper.error
        kept.finish()


def run(args: Namespace) -> int:
    modem_options.check_feedback(args)
    listening = Listening(args.duration, args.idle, interrupts.requested)
    opener = _open_radio if args.source.startswith(RADIO_PREFIXES) else _open_recording
    with ExitStack() as stack:
        # What a pipe has given by Ctrl-C may hold the file, even if its type is not yet known.
        stack.enter_context(interrupts.deferred(is_pipe(input_name(args.source))))
        source = opener(args, listening)
        modem = _modem(args, source)
        target = stack.enter_context(receiving_to(args.output, args.partial))
        kept = stack.enter_context(keeping.Keeping(args, source.air, source.recording, modem))
        with interrupts.deferred():
            _receive(args, source, modem, target, listening, kept)
    if interrupts.requested() and not target.whole:
        has_heard = source.is_live and modem.counts()["samples"] >= source.air.burst_samples
        if not (has_heard or isinstance(source.block, RadioSource)):
            raise KeyboardInterrupt
    return _report(args, source, modem, target)


def _report(args: Namespace, source: _Source, modem: receiver, target: Reassembler) -> int:
    air, seen = source.air, modem.counts()
    frames, frames_ok, evm_db = (seen[key] for key in ("frames", "frames_ok", "evm_db"))
    if isinstance(source.block, RadioSource):
        seen["radio"] = source.block.counts()
    if source.clipping:
        seen["full_scale_samples"] = source.clipping.clipped
    if is_misread := source.clipping and source.clipping.true_format:
        seen["faults"] = {}  # they are not the radio's
    faults = {key: seen[key] for key in ("invalid_samples", "full_scale_samples")}
    faults["overflows"] = seen.get("radio", {}).get("overflows", 0)
    if source.recording:
        faults["overflows"] = len(source.recording.gaps())
    # Frames that were lost before the first header or after the last leave no gap in the numbers.
    if target.identity and target.received_bytes and not target.complete:
        own = frames_ok * target.payloads / (target.payloads + target.foreign)
        least = math.ceil(frames_ok - own + own * target.identity.size / target.received_bytes)
        frames = seen["frames"] = max(frames, least)
    heard = seen["frames_ok"] + seen["bad_payloads"] + seen["unknown_plans"] - seen["repaired"]
    airtime = seen["burst_seconds"] * max(frames / max(heard, 1), 1)
    bandwidth = air.frame.bandwidth
    status = Report(target, frames, frames_ok, evm_db, airtime, bandwidth, seen).show(args.json)
    if target.identity is None:
        assumed = assumptions(source.recording, air, args.frequency) if source.recording else []
        print(diagnose(air, seen, assumed, source.clipping), file=sys.stderr)
    else:
        modem_options.warn_of(faults | {"frames_of_other_files": target.foreign})
        if (is_misread or not target.whole) and (fault := level_fault(seen, source.clipping)):
            print(fault, file=sys.stderr)
    return status
