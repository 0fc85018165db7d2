# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that the modem's subcommands share."""

from __future__ import annotations

import os
import sys
from argparse import ArgumentParser, Namespace, _ActionsContainer, _ArgumentGroup
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._kernels import latest_air_version, rules
from ..link.radio import UHD_PREFIX
from ..link.recording.parameters import parameters as parameters
from ..link.recording.parameters import stored_air
from ..link.recording.sigmf import DATA_SUFFIX, META_SUFFIX
from ..link.recording.sigmf_files import sibling
from ..modem import AIR_PRECODERS, AirFormat
from ..modem.format import LEAD_IN
from ..modem.loopback import DEFAULT_FEEDBACK_DELAY, DEFAULT_RETRIES
from . import options
from .standard_streams import STANDARD

RADIO_PREFIX = UHD_PREFIX


def add_air(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the modem's bursts")
    group.add_argument(
        "--air-version",
        type=int,
        choices=range(1, latest_air_version + 1),
        help=f"the air format to send; a receiver takes any (default: {latest_air_version})",
    )
    group.add_argument(
        "--slot",
        type=int,
        metavar="SYMBOLS",
        help="payload between pilots; in air format 1, alike at both ends (default: 33 us)",
    )
    add_reach(group)


def add_reach(group: _ArgumentGroup) -> None:
    """The Doppler shifts and the delays that the pilots follow."""
    group.add_argument(
        "--max-doppler",
        type=float,
        metavar="HZ",
        help="space the pilots as far as this Doppler shift allows; a receiver learns it from the "
        "air, and auto picks it itself",
    )
    group.add_argument(
        "--guard",
        type=int,
        metavar="SYMBOLS",
        help="longest delay measured, alike at both ends (default: 2.6 us)",
    )


def add_sent_pilots(group: _ArgumentGroup) -> None:
    """What a listener cannot learn from the air."""
    group.add_argument("--guard", type=int, metavar="SYMBOLS", help="as the sender's")
    group.add_argument("--slot", type=int, metavar="SYMBOLS", help="the same, in air format 1")


def add_log(parser: _ActionsContainer) -> None:
    parser.add_argument("--log", metavar="FILE", help="a CSV row for each frame, lost ones too")


def add_feedback_delay(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--feedback-delay",
        type=float,
        default=DEFAULT_FEEDBACK_DELAY,
        metavar="S",
        help="how late the modem's feedback arrives (default: %(default)s)",
    )


def add_retries(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--retries",
        type=int,
        metavar="N",
        help=f"retransmissions of a frame (default: {DEFAULT_RETRIES} where there is feedback)",
    )


def retries(args: Namespace, has_feedback: bool) -> int:
    if args.retries is not None:
        return int(args.retries)
    return DEFAULT_RETRIES if has_feedback and has_head(args.air_version) else 0


def has_head(version: int | None) -> bool:
    """Whether this air format, or the default, names its layout and offers retransmission."""
    return bool(rules.has_head[version or latest_air_version])


def sent_format(args: Namespace) -> tuple[int, float | None]:
    """The version and the largest Doppler shift, as AirFormat takes them."""
    return args.air_version or latest_air_version, args.max_doppler


def add_end(parser: ArgumentParser, default_gain: float, feedback: str) -> None:
    """All that tx and rx have in common."""
    options.add_frame(parser)
    add_air(parser)
    options.add_precoder(parser, AIR_PRECODERS, "none")
    options.add_loading(parser)
    parser.add_argument("--feedback", metavar="ADDRESS", help=feedback)
    add_retries(parser)
    add_radio(parser, default_gain)
    options.add_json(parser)


def add_radio(parser: ArgumentParser, default_gain: float) -> _ArgumentGroup:
    radio = parser.add_argument_group("radio")
    radio.add_argument("--frequency", "--freq", type=float, metavar="HZ", help="centre frequency")
    radio.add_argument(
        "--gain", type=float, default=default_gain, metavar="DB", help="(default: %(default)s)"
    )
    radio.add_argument("--antenna", metavar="NAME")
    radio.add_argument(
        "--lo-offset", type=float, default=0, metavar="HZ", help="moves the radio's DC off centre"
    )
    radio.add_argument(
        "--analog-bandwidth",
        type=float,
        metavar="HZ",
        help="of the radio's filter (default: the sample rate and twice the LO offset)",
    )
    for flag, meaning in (("--clock-source", "frequency reference"), ("--time-source", "PPS")):
        radio.add_argument(flag, metavar="NAME", help=f"{meaning}: internal, external or gpsdo")
    return radio


def add_shaping(parser: _ActionsContainer) -> None:
    """What a transmitter does to each burst for its radio's sake."""
    parser.add_argument(
        "--backoff",
        type=float,
        metavar="DB",
        help="RMS level below full scale (default: 11.5, or 15 in air format 1)",
    )
    lead_in = parser.add_mutually_exclusive_group()
    lead_in.add_argument(
        "--settling",
        type=float,
        metavar="S",
        help="how long the transmitter takes to come on, which each burst's lead-in then covers "
        "(default: 600e-6 for a radio, else 0)",
    )
    lead_in.add_argument(
        "--lead-in",
        type=int,
        metavar="SYMBOLS",
        help=f"signal before each preamble (default: {LEAD_IN} and the settling time)",
    )


def radio(args: Namespace, air: AirFormat) -> dict[str, Any]:
    """The keywords of RadioSink and RadioSource."""
    names = "frequency", "gain", "antenna", "lo_offset", "clock_source", "time_source"
    given = {name: getattr(args, name) for name in (*names, "analog_bandwidth")}
    return {**given, "spacing": air.frame.spacing}


def check_feedback(args: Namespace) -> None:
    if args.precoder not in ("none", "auto") and not args.feedback:
        raise ValueError(f"--precoder {args.precoder} needs the channel: add --feedback PORT")
    if args.retries and not args.feedback:
        raise ValueError("--retries needs acknowledgements: add --feedback PORT")
    if args.precoder == "none" and args.feedback and not retries(args, True):
        raise ValueError("--feedback needs --retries, or a --precoder other than none")


def check_apart(file: str, recording: str) -> None:
    """Refuses a recording that is the file itself, or whose SigMF partner is."""
    if STANDARD in (file, recording):
        return
    names = [Path(recording)]
    if names[0].suffix.lower() in (META_SUFFIX, DATA_SUFFIX):
        names += [sibling(names[0], suffix) for suffix in (META_SUFFIX, DATA_SUFFIX)]
    for name in names:
        if os.path.isfile(file) and os.path.isfile(name) and name.samefile(file):
            raise ValueError(f"{file} is both read and written: give the output another name")


def air(args: Namespace, stored: Mapping[str, Any] | None = None) -> AirFormat:
    """From the flags, and for those not given, from a recording's parameters."""
    return stored_air(stored, vars(args), *sent_format(args))


def add_recording(parser: ArgumentParser) -> _ArgumentGroup:
    """What a recording may not say of itself."""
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
    return recording


def warn_of(faults: Mapping[str, int]) -> None:
    if found := [f"{name.replace('_', ' ')}: {count}" for name, count in faults.items() if count]:
        print(", ".join(found), file=sys.stderr)
