# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that subcommands share, and what they stand for."""

from __future__ import annotations

import dataclasses
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from ..maths.allocation import DEFAULT_CODE_RATE, MODULATIONS, noise_variance
from ..maths.channel_spec import CHANNELS, ChannelSpec
from ..maths.frame import FrameConfig
from ..maths.model import MODELS

_FRAME_FLAGS = (
    ("-M", int, "delay bins"),
    ("-N", int, "Doppler bins"),
    ("--alpha", float, "packing ratio, from 1/(1+beta) to 1"),
    ("--beta", float, "roll-off of the pulse"),
    ("--spacing", float, "subcarrier spacing in Hz"),
    ("--sps", int, "samples per symbol"),
    ("--prefix", int, "cyclic prefix in symbols"),
    ("--span", int, "half-length of the pulse in symbols"),
)
_DEFAULT = " (default: %(default)s)"


def add_frame(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("frame")
    defaults = {**dataclasses.asdict(FrameConfig()), "prefix": "enough for 5 us"}
    for flag, kind, meaning in _FRAME_FLAGS:
        group.add_argument(
            flag, type=kind, help=f"{meaning} (default: {defaults[flag.strip('-')]})"
        )


def given_frame_flags(args: Namespace) -> dict[str, Any]:
    """The fields of FrameConfig that the user set."""
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(FrameConfig)}
    return {name: value for name, value in values.items() if value is not None}


def frame(args: Namespace) -> FrameConfig:
    return FrameConfig(**given_frame_flags(args))


def add_channel(parser: ArgumentParser, default: str = "eva") -> None:
    group = parser.add_argument_group("channel")
    group.add_argument(
        "--channel", default=default, help=f"{', '.join(CHANNELS)}, or a paths file{_DEFAULT}"
    )
    for flag, kind, unit, meaning in (
        ("doppler", float, "HZ", "maximum Doppler of a profile; awgn and files have their own"),
        ("delay_spread", float, "S", "RMS delay spread of a TDL profile"),
        ("seed", int, "N", "seed of all that is random"),
    ):
        group.add_argument(
            "--" + flag.replace("_", "-"),
            type=kind,
            default=getattr(ChannelSpec, flag),
            metavar=unit,
            help=meaning + _DEFAULT,
        )


def channel(args: Namespace) -> ChannelSpec:
    return ChannelSpec(args.channel, args.doppler, args.seed, args.delay_spread)


def _snr(text: str) -> float:
    try:
        snr_db = float(text)
    except ValueError:
        raise ArgumentTypeError(f"the SNR must be a number of dB or inf, not {text!r}") from None
    try:
        noise_variance(snr_db)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None
    return snr_db


def _snr_list(text: str) -> list[float]:
    return [_snr(item) for item in text.split(",")]


def add_snr(parser: ArgumentParser, default: str = "20", many: bool = False) -> None:
    """Makes args.snr a float, or, if many, a list of them."""
    form = "a comma list" if many else "inf for no noise"
    parser.add_argument(
        "--snr",
        type=_snr_list if many else _snr,
        default=default,
        metavar="DB",
        help=f"symbol energy over noise density, at unit mean channel gain; {form}{_DEFAULT}",
    )


def _add_choice(
    parser: ArgumentParser, flag: str, choices: Sequence[str], default: str, meaning: str
) -> None:
    parser.add_argument(
        flag, type=str.lower, choices=choices, default=default, help=meaning + _DEFAULT
    )


def add_precoder(parser: ArgumentParser, choices: Sequence[str], default: str = "evd") -> None:
    _add_choice(parser, "--precoder", choices, default, "how symbols and power meet the channel")


def add_model(parser: ArgumentParser, default: str = "waveform") -> None:
    _add_choice(parser, "--model", MODELS, default, "the printed equations, or what the blocks do")


def add_csi(parser: ArgumentParser, default: str = "perfect") -> None:
    _add_choice(parser, "--csi", ("perfect", "estimated"), default, "knowledge of the channel")


def _code_rate(text: str) -> Fraction:
    numerator, slash, denominator = text.partition("/")
    try:
        rate = Fraction(float(numerator) / float(denominator if slash else 1))
    except (ValueError, ArithmeticError):
        rate = Fraction(0)
    rate = rate.limit_denominator(1024)
    if not 0 < rate < 1:
        raise ArgumentTypeError(f"the code rate is a fraction below 1, such as 3/4, not {text!r}")
    return rate


def add_loading(parser: ArgumentParser) -> None:
    """Adds args.modulation and args.target_rate, each None unless given, and args.code_rate."""
    group = parser.add_argument_group("modulation and code")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--modulation", type=str.lower, choices=MODULATIONS, help="one for all (default: qpsk)"
    )
    either.add_argument(
        "--target-rate", type=float, metavar="BPS_PER_HZ", help="load bits to reach this rate"
    )
    group.add_argument(
        "--code-rate",
        type=_code_rate,
        default=DEFAULT_CODE_RATE,
        metavar="K/N",
        help="rate of the LDPC code" + _DEFAULT,
    )


def add_partial(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--partial",
        metavar="FILE",
        help="if bytes are missing, write those that arrived here, with zeros in the gaps",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
