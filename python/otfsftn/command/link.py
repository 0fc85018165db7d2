# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn link: a file through transmitter, simulated channel and receiver."""

from __future__ import annotations

from argparse import Namespace, _SubParsersAction
from dataclasses import replace

from ..blocks import ChannelSchedule, PlanSchedule
from ..link.modem_link import send_through_modem
from ..link.paper_link import send_file
from ..link.report import Report
from ..link.transfer import Reassembler, Splitter, receiving, sending
from ..maths import PRECODERS, ChannelSpec
from ..modem import AIR_PRECODERS, AirFormat, Loopback
from . import modem_options, options

_PAPER_FRAMES_PER_DRAW = 256


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "link",
        help="send a file through transmitter, simulated channel and receiver",
        description="Sends INPUT as a waveform through a simulated channel. OUTPUT is written "
        "only if the whole file arrives; if not, the status is 1 and the missing bytes are named. "
        "The exact precoders with perfect CSI run on the paper's chain, and all else on the modem.",
    )
    parser.add_argument("input", metavar="INPUT")
    parser.add_argument("output", metavar="OUTPUT")
    options.add_partial(parser)
    options.add_frame(parser)
    options.add_channel(parser)
    options.add_snr(parser)
    options.add_precoder(parser, AIR_PRECODERS)
    modem_options.add_air(parser)
    options.add_csi(parser)
    options.add_loading(parser)
    parser.add_argument(
        "--frames-per-draw",
        type=int,
        metavar="COUNT",
        help="frames for each draw of the channel; 0 for all. In the paper's chain they repeat "
        f"the draw and share its design (default: {_PAPER_FRAMES_PER_DRAW}). In the modem time "
        "runs on (default: 0)",
    )
    modem_options.add_feedback_delay(parser)
    options.add_json(parser)


def _through_paper_chain(
    args: Namespace, spec: ChannelSpec, source: Splitter, target: Reassembler
) -> Report:
    per_draw = _PAPER_FRAMES_PER_DRAW if args.frames_per_draw is None else args.frames_per_draw
    frame, channel = options.frame(args), ChannelSchedule(spec, per_draw, repeat=True)
    loading = (args.modulation, args.target_rate, args.code_rate)
    plans = PlanSchedule(frame, channel, args.snr, args.precoder, *loading, source.min_payload)
    return send_file(source, target, plans)


def _through_modem(
    args: Namespace, spec: ChannelSpec, source: Splitter, target: Reassembler
) -> Report:
    frame = options.frame(args)
    air = AirFormat.covering(frame, spec.paths(frame), args.slot or 0, args.guard or 0)
    loading = (args.modulation, args.target_rate, args.code_rate)
    modem = Loopback(air, args.precoder, *loading, args.csi, args.feedback_delay)
    return send_through_modem(source, target, modem, spec, args.snr, args.frames_per_draw or 0)


def run(args: Namespace) -> int:
    spec = options.channel(args)
    if not spec.is_random:
        # Both ends get the paths from one reading, which a pipe needs.
        spec = replace(spec, channel=spec.paths(options.frame(args)))
    as_in_paper = args.csi == "perfect" and args.precoder in PRECODERS
    route = _through_paper_chain if as_in_paper else _through_modem
    modem_options.check_apart(args.partial or "", args.input)
    with (
        sending(args.input) as source,
        receiving(args.output, source.identity, args.partial) as target,
    ):
        report = route(args, spec, source, target)
    return report.show(args.json)
