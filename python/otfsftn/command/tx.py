# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn tx: a file as bursts, to a recording or a radio."""

from __future__ import annotations

import itertools
import json
import math
import sys
from argparse import Namespace, _SubParsersAction
from collections.abc import Callable
from contextlib import ExitStack, closing

from gnuradio import gr

from .._blocks import fused_transmitter
from .._kernels import rules
from ..blocks.transmitter import transmitter
from ..link.radio import DEFAULT_TRANSMIT_GAIN, RADIO_PREFIXES, RadioSink, radio_lead_in
from ..link.recording.writer import RecordingWriter
from ..link.runner import next_pdu
from ..link.running import run_until
from ..link.sample_blocks import chunk_sink
from ..link.transfer import Splitter, is_stdout, sending
from ..modem import AirFormat
from ..modem.feedback_socket import RefusalSubscriber
from ..modem.plans import air_loading
from . import interrupts, modem_options, unused
from .given import warn_of_unused
from .standard_streams import STANDARD, input_name

_SOUNDING_SECONDS = 1.0

Source = Callable[[int], bytes | None]


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "tx",
        help="transmit a file to a recording or a radio",
        description="Sends INPUT as bursts. SINK is a raw .cf32 file, a SigMF recording "
        "(.sigmf-meta, .sigmf-data or .sigmf), a .npy, .mat or .wav file, uhd:ARGS or soapy:ARGS. "
        "The name - is standard input or output. With --sound there is no INPUT.",
    )
    parser.add_argument("input", metavar="INPUT")
    # With nargs="?", a flag between the two names would leave the second over.
    parser.add_argument("sink", metavar="SINK").required = False
    parser.add_argument(
        "--sound",
        action="store_true",
        help="send full bursts back to back and no file, for otfsftn sound to measure the channel",
    )
    parser.add_argument(
        "--duration",
        type=float,
        metavar="S",
        help=f"of --sound (default: until Ctrl-C for a radio, else {_SOUNDING_SECONDS:g})",
    )
    modem_options.add_end(
        parser, DEFAULT_TRANSMIT_GAIN, "take plans from the rx at HOST:PORT, or PORT on this host"
    )
    modem_options.add_shaping(parser)
    parser.add_argument(
        "--when-idle",
        choices=("nothing", "zeros"),
        help="what a radio gets between bursts. Plans that move with the channel need zeros, "
        "which are the default with --feedback and a precoder in air format 3",
    )
    parser.add_argument(
        "--sender", type=int, default=0, metavar="N", help="0 to 255, to tell transmitters apart"
    )
    parser.add_argument(
        "--destination", type=int, metavar="N", help="the --address of one rx (default: all)"
    )
    parser.add_argument(
        "--repeat",
        type=int,
        default=1,
        metavar="COUNT",
        help="send the file so many times; rx fills its gaps from later rounds (default: 1)",
    )


class _Refused(Exception):
    """The receiver does not keep the file."""


def _send(flowgraph: gr.top_block, feedback: str | None) -> None:
    if not feedback:
        return run_until(flowgraph)
    with closing(RefusalSubscriber(feedback)) as refusals:
        run_until(flowgraph, lambda: bool(refusals.reason()))
        if reason := refusals.reason():
            raise _Refused(reason)


def _check_names(args: Namespace) -> None:
    if not args.sound:
        if args.sink is None:
            raise ValueError("the following arguments are required: SINK")
        return modem_options.check_apart(input_name(args.input), args.sink)
    if args.sink is not None or args.feedback or args.repeat != 1:
        raise ValueError(
            "--sound sends no file: give it only a SINK, and no --feedback or --repeat"
        )
    args.sink = args.input


def _file_source(file: Splitter, rounds: int) -> Source:
    def source(capacity: int) -> bytes | None:
        nonlocal rounds
        if file.done:
            if (rounds := rounds - 1) <= 0:
                return None
            file.rewind()
        return next_pdu(file, capacity)

    return source


def _sounding_source(air: AirFormat, lead_in: int, seconds: float) -> Source:
    """Whole bursts of zeros, which each frame's own whitening makes look random."""
    if not 0 < seconds <= math.inf:
        raise ValueError(f"--duration must be above 0 seconds, not {seconds:g}")
    most = air.kernel.max_frames
    bursts = seconds * air.frame.symbol_rate / (lead_in + air.kernel.burst_symbols(most))
    frames = itertools.count()

    def source(capacity: int) -> bytes | None:
        return (
            bytes(capacity)
            if next(frames) // most < bursts and not interrupts.requested()
            else None
        )

    return source


def run(args: Namespace) -> int:
    _check_names(args)
    try:
        # A sounding signal is whole wherever it ends.
        with interrupts.deferred(args.sound):
            return _transmit(args)
    except _Refused as refusal:
        print(f"the receiver cannot keep the file: {refusal}", file=sys.stderr)
        return 1


def _transmit(args: Namespace) -> int:
    air, radio = modem_options.air(args), args.sink.startswith(RADIO_PREFIXES)
    air_loading(air, args.precoder, args.modulation, args.target_rate, args.code_rate)
    modem_options.check_feedback(args)
    report = sys.stderr if args.sink == STANDARD or is_stdout(args.sink) else sys.stdout
    if args.repeat < 1:
        raise ValueError(f"--repeat must be 1 or more, not {args.repeat}")
    if radio and args.frequency is None:
        raise ValueError("transmitting needs an explicit --frequency")
    may_move = args.feedback and args.precoder != "none" and rules.has_control[air.version]
    usual = "zeros" if may_move or args.sound else "nothing"
    continuous = radio and (args.when_idle or usual) == "zeros"
    lead_in, settles = args.lead_in, radio and not (args.sound and continuous)
    if lead_in is None:
        lead_in = radio_lead_in(air, args.settling if settles else args.settling or 0)

    with ExitStack() as stack:
        if args.sound:
            usual_seconds = math.inf if radio else _SOUNDING_SECONDS
            seconds = usual_seconds if args.duration is None else args.duration
            if seconds == math.inf and not (radio or report is sys.stderr):
                raise ValueError("a sounding signal without end would fill the disk")
            source, size = _sounding_source(air, lead_in, seconds), 0
        else:
            file = stack.enter_context(sending(input_name(args.input)))
            source, size = _file_source(file, args.repeat), file.identity.size
        modem = transmitter(
            air,
            args.precoder if args.feedback else "none",  # no short first bursts to wait for plans
            args.modulation or "qpsk",
            args.code_rate,
            "auto" if args.backoff is None else args.backoff,
            lead_in,
            args.feedback,
            source,
            args.sender,
            modem_options.retries(args, bool(args.feedback)),
            # A radio that drops samples loses the rest of a burst, perhaps the same in each round.
            gather=not (radio and args.repeat > 1 and not args.feedback),
            continuous=continuous,
            # A radio's sink pushes out the last burst itself.
            flush=0 if radio else fused_transmitter.default_flush,
            destination=args.destination,
        )
        rate = air.frame.sample_rate
        if radio:
            sink = RadioSink(
                args.sink, rate, continuous=continuous, **modem_options.radio(args, air)
            )
        else:
            writer = RecordingWriter(args.sink, rate, modem_options.parameters(air), args.frequency)
            sink = chunk_sink(stack.enter_context(writer).write)
        flowgraph = gr.top_block("tx")
        flowgraph.connect(modem, sink)
        warn_of_unused(args, unused.tx(args, radio))
        _send(flowgraph, args.feedback)
        if modem.failure():
            raise ValueError(modem.failure())
        if radio:
            sink.drain()
        elif sink.error:
            raise sink.error

    counts = modem.counts()
    samples = counts["samples"]
    goodput = 8 * size * args.repeat * rate / (max(samples, 1) * air.frame.bandwidth)
    figures = {"samples": samples, "sample_rate": rate, "bits_per_s_per_hz": goodput, **counts}
    faults = {"clipped_samples": counts["clipped_samples"]}
    if radio:
        figures["radio"] = sink.counts()
        faults = figures["radio"] | faults
    if args.json:
        print(json.dumps(figures), file=report)
    else:
        length = f"{counts['frames']} frames, {samples} samples at {rate:.9g} S/s"
        worth = f"{samples / rate:.3f} s" if args.sound else f"{goodput:.3f} bit/s/Hz"
        print(f"{length}, {worth}", file=report)
    modem_options.warn_of(faults)
    if args.feedback and args.precoder != "none" and not counts["feedback"]["followed"]:
        print(
            "no plan was followed, so all frames went open loop: check that rx has the same "
            "--precoder, frame flags and --feedback",
            file=sys.stderr,
        )
    return _confirmation(counts.get("retransmission"), args.retries is not None)


def _confirmation(heard: dict[str, int] | None, asked_for: bool) -> int:
    """The exit status. A receiver that never answers is a loss only if --retries was given."""
    if not heard or not (missing := heard["lost"] + heard["unconfirmed"]):
        return 0
    cause = "raise --retries at both ends, or improve the signal"
    if not heard["acknowledgements"]:
        cause = "no receiver answered at --feedback"
    print(f"{missing} frames were lost or not confirmed: {cause}", file=sys.stderr)
    return int(bool(heard["acknowledgements"] or asked_for))
