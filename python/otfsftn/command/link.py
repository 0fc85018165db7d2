# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn link: a file through transmitter, simulated channel and receiver."""

from __future__ import annotations

from argparse import Namespace, _SubParsersAction
from dataclasses import replace

from ..blocks import ChannelSchedule, PlanSchedule
from ..link.paper_link import send_file
from ..link.report import Report
from ..link.transfer import Reassembler, Splitter, receiving, sending
from ..maths import PRECODERS
from . import options


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "link",
        help="send a file through transmitter, simulated channel and receiver",
        description="Sends INPUT as a waveform through a simulated channel. OUTPUT is written "
        "only if the whole file arrives; if not, the status is 1 and the missing bytes are named.",
    )
    parser.add_argument("input", metavar="INPUT")
    parser.add_argument("output", metavar="OUTPUT")
    options.add_frame(parser)
    options.add_channel(parser)
    options.add_snr(parser)
    options.add_precoder(parser, PRECODERS)
    options.add_csi(parser)
    options.add_loading(parser)
    parser.add_argument(
        "--frames-per-draw",
        type=int,
        default=256,
        metavar="COUNT",
        help="frames that repeat one draw of the channel and share its design; 0 for all "
        "(default: %(default)s)",
    )
    options.add_json(parser)


def _with_known_channel(args: Namespace, source: Splitter, target: Reassembler) -> Report:
    frame, spec = options.frame(args), options.channel(args)
    if not spec.is_random:
        # Both ends get the paths from one reading, which a pipe needs.
        spec = replace(spec, channel=spec.paths(frame))
    channel = ChannelSchedule(spec, args.frames_per_draw, repeat=True)
    loading = (args.modulation, args.target_rate, args.code_rate)
    plans = PlanSchedule(frame, channel, args.snr, args.precoder, *loading, source.min_payload)
    return send_file(source, target, plans)


def run(args: Namespace) -> int:
    if args.csi != "perfect":
        raise ValueError("the paper's chain needs --csi perfect")
    with sending(args.input) as source, receiving(args.output, source.identity) as target:
        report = _with_known_channel(args, source, target)
    return report.show(args.json)
