# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn link: a file through transmitter, simulated channel and receiver."""

from __future__ import annotations

import math
import sys
from argparse import Namespace, _SubParsersAction
from typing import Any

from .._kernels import impairments
from ..blocks import ChannelSchedule, PlanSchedule, dd_channel, front_end, plan_chooser
from ..link.chain_link import ChainLink
from ..link.lockstep_link import LockstepLink
from ..link.runner import Link, send_over
from ..link.transfer import Reassembler, Splitter, receiving, sending
from ..maths import PRECODERS, ChannelSpec
from ..modem import AIR_PRECODERS, AirFormat, AirPlans, Loopback
from ..modem.loopback import DEFAULT_FEEDBACK_DELAY
from ..modem.plans import air_loading
from . import modem_options, options, unused
from .given import warn_of_unused

_PAPER_FRAMES_PER_DRAW = 256


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "link",
        help="send a file through transmitter, simulated channel and receiver",
        description="Sends INPUT as a waveform through a simulated channel. OUTPUT is written "
        "only if the whole file arrives; if not, the status is 1 and the missing bytes are named. "
        "The exact precoders with perfect CSI send the paper's frames, and all else sends bursts.",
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
        help="frames for each draw of the channel; 0 for all. The paper's frames repeat "
        f"the draw and share its design (default: {_PAPER_FRAMES_PER_DRAW}). For bursts, time "
        "runs on (default: 0)",
    )
    modem_options.add_feedback_delay(parser)
    modem_options.add_retries(parser)
    parser.add_argument(
        "--flowgraph",
        action="store_true",
        help="send the bursts through the stage blocks, which are told nothing of the channel. "
        "It needs --csi estimated. Feedback then takes as long as it takes, so a seed does not fix "
        "a closed loop's outcome",
    )
    parser.add_argument(
        "--front-end",
        metavar="NAME=VALUE,...",
        help="faults of the radios and the band, in dB against the signal and in Hz, such as "
        "tone=0,tone_frequency=500e3 or amplifier=9. docs/reference/radios.md lists them. "
        "It needs --csi estimated",
    )
    options.add_json(parser)


def _faults(args: Namespace) -> dict[str, Any]:
    if args.front_end is None:
        return {}
    if args.csi == "perfect":
        raise ValueError("perfect CSI cannot know a --front-end: give --csi estimated")
    # Symbols of unit energy.
    settings = {"level": -10 * math.log10(options.frame(args).sps)}
    named = set()
    for item in args.front_end.split(","):
        name, _, value = item.partition("=")
        if name.strip() in named:
            print(
                f"--front-end has {name.strip()!r} twice, and only the last is used",
                file=sys.stderr,
            )
        named.add(name.strip())
        try:
            settings[name.strip()] = float(value)
        except ValueError:
            raise ValueError(f"--front-end takes NAME=NUMBER pairs, not {item!r}") from None
    return settings


def _is_paper(args: Namespace) -> bool:
    return args.csi == "perfect" and args.precoder in PRECODERS and not args.flowgraph


def _asks_for_plans(args: Namespace) -> bool:
    return bool(args.precoder == "auto" or (args.precoder != "none" and args.csi == "estimated"))


def _link(args: Namespace, spec: ChannelSpec, source: Splitter, target: Reassembler) -> Link:
    frame, per_draw = options.frame(args), args.frames_per_draw
    loading = (args.modulation, args.target_rate, args.code_rate)
    faults = _faults(args)
    kernel = impairments(faults, frame.sample_rate, spec.seed) if faults else None
    if _is_paper(args):
        if args.retries:
            raise ValueError("the paper's frames have no feedback, and so no --retries")
        channel = ChannelSchedule(
            spec, _PAPER_FRAMES_PER_DRAW if per_draw is None else per_draw, repeat=True
        )
        plans = PlanSchedule(frame, channel, args.snr, args.precoder, *loading, source.min_payload)
        return ChainLink(plans, target.add)
    pilots = args.slot or 0, args.guard or 0, *modem_options.sent_format(args)
    air = AirFormat.covering(frame, spec.extremes(frame), *pilots)
    retries = modem_options.retries(args, _asks_for_plans(args))
    if not args.flowgraph:
        modem = Loopback(air, args.precoder, *loading, args.csi, args.feedback_delay, retries)
        modem.front_end = kernel
        return LockstepLink(modem, target.add, spec, args.snr, per_draw or 0)
    if args.csi == "perfect":
        raise ValueError("the blocks of --flowgraph measure the channel: give --csi estimated")
    if args.feedback_delay != DEFAULT_FEEDBACK_DELAY:
        raise ValueError("the feedback of --flowgraph takes its own time: drop --feedback-delay")
    air.check_paths(spec.extremes(frame))
    air_loading(air, args.precoder, *loading)
    return ChainLink(
        AirPlans(air, args.precoder, args.modulation or "qpsk", args.code_rate, retries=retries),
        target.add,
        dd_channel(frame, ChannelSchedule(spec, per_draw or 0), args.snr),
        None if args.precoder == "none" else plan_chooser(air, args.precoder, *loading),
        [front_end(frame, side, spec.seed, **faults) for side in ("transmit", "receive") if faults],
    )


def run(args: Namespace) -> int:
    spec = options.scaled_channel(args)
    modem_options.check_apart(args.partial or "", args.input)
    with (
        sending(args.input) as source,
        receiving(args.output, source.identity, args.partial) as target,
    ):
        link = _link(args, spec, source, target)
        has_feedback = _asks_for_plans(args) or bool(args.retries)
        warn_of_unused(args, unused.link(args, spec, _is_paper(args), has_feedback))
        played = options.report_trace(spec)
        report = send_over(link, source, target)
    report.extra.update(played)
    return report.show(args.json)
