# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that subcommands share, and what they stand for."""

from __future__ import annotations

import dataclasses
import math
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

from ..maths.allocation import DEFAULT_CODE_RATE, MODULATIONS, modulation_bits, noise_variance
from ..maths.channel_spec import CHANNELS, ChannelSpec
from ..maths.frame import FrameConfig, OverpackedFrame
from ..maths.model import MODELS
from ..maths.paths import MAX_DRIFT
from ..maths.paths_file import read_paths_and_notes
from ..maths.profiles import MAX_RAYS, max_doppler
from ..maths.trace import Trace, far_level, read_channel

_FRAME_FLAGS = (
    ("-M", int, "delay bins"),
    ("-N", int, "Doppler bins"),
    ("--alpha", float, "packing ratio, from 1/(1+beta) to 1; rate and sweep go lower"),
    ("--beta", float, "roll-off of the pulse"),
    ("--spacing", float, "subcarrier spacing in Hz"),
    ("--sps", int, "samples per symbol"),
    ("--prefix", int, "cyclic prefix in symbols"),
    ("--span", int, "half-length of the pulse in symbols"),
)
_DEFAULT = " (default: %(default)s)"
_MAX_RANGE = 1000


def add_frame(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("frame")
    defaults = dataclasses.asdict(FrameConfig())
    defaults |= {"alpha": "0.8, or 1/(1+beta) if that is more", "prefix": "enough for 5 us"}
    for flag, kind, meaning in _FRAME_FLAGS:
        group.add_argument(
            flag, type=kind, help=f"{meaning} (default: {defaults[flag.strip('-')]})"
        )


def given_frame_flags(args: Namespace) -> dict[str, Any]:
    """The fields of FrameConfig that the user set."""
    values = {field.name: getattr(args, field.name) for field in dataclasses.fields(FrameConfig)}
    return {name: value for name, value in values.items() if value is not None}


def frame(args: Namespace, overpack: bool = False) -> FrameConfig:
    """If overpack, alpha may be below 1/(1+beta). The default prefix covers --max-delay."""
    made = (OverpackedFrame if overpack else FrameConfig)(**given_frame_flags(args))
    delay = getattr(args, "max_delay", 0) * made.symbol_rate
    if args.prefix is None and made.prefix < delay <= made.symbols:
        return dataclasses.replace(made, prefix=math.ceil(delay))
    return made


def add_channel(parser: ArgumentParser, default: str = "eva") -> None:
    group = parser.add_argument_group("channel")
    group.add_argument(
        "--channel",
        default=default,
        help=f"{', '.join(CHANNELS)}, a paths file or a trace{_DEFAULT}",
    )
    either = group.add_mutually_exclusive_group()
    for where, flag, kind, unit, meaning in (
        (either, "doppler", float, "HZ", "maximum Doppler of a profile; files have their own"),
        (
            group,
            "doppler_shift",
            float,
            "HZ",
            "shift of all of a profile's paths, as by a satellite",
        ),
        (group, "rays", int, "N", f"rays in each tap of a profile, up to {MAX_RAYS}"),
        (
            group,
            "doppler_drift",
            float,
            "HZ_PER_S",
            f"the most that a ray's Doppler changes in a second, up to {MAX_DRIFT:.0f}",
        ),
        (group, "delay_spread", float, "S", "RMS delay spread of a TDL or NTN-TDL profile"),
        (group, "max_delay", float, "S", "longest delay of the channel uniform"),
        (group, "seed", int, "N", "seed of all that is random"),
    ):
        where.add_argument(
            "--" + flag.replace("_", "-"),
            type=kind,
            default=getattr(ChannelSpec, flag),
            metavar=unit,
            help=meaning + _DEFAULT,
        )
    group.add_argument(
        "--paths",
        dest="path_count",
        type=int,
        default=ChannelSpec.path_count,
        metavar="P",
        help="paths of the channel uniform" + _DEFAULT,
    )
    group.add_argument(
        "--on-grid",
        action="store_true",
        help="round a profile's delays and Dopplers to the frame's delay-Doppler grid",
    )
    either.add_argument(
        "--speed", type=float, metavar="KMH", help="speed in km/h, in place of --doppler"
    )
    group.add_argument("--carrier", type=float, metavar="HZ", help="carrier frequency for --speed")
    group.add_argument(
        "--k-factor",
        type=float,
        metavar="DB",
        help="power of a line of sight over that of a profile's other paths (rician: 10)",
    )
    group.add_argument(
        "--unit-power",
        action="store_true",
        help="scale each draw's paths to a total power of 1, which takes out a path loss",
    )
    group.add_argument(
        "--mean-power",
        action="store_true",
        help="the same for a trace as a whole, so that a sweep's draws keep its rise and fall",
    )


def channel(args: Namespace, in_time: bool = True) -> ChannelSpec:
    """A paths file is read here, once, which a pipe needs. Unless in_time, a trace gives only its
    first snapshot."""
    if (args.speed is None) != (args.carrier is None):
        raise ValueError("--speed and --carrier go together, as in --speed 500 --carrier 4e9")
    doppler = args.doppler if args.speed is None else max_doppler(args.speed, args.carrier)
    spec = ChannelSpec(
        args.channel,
        doppler,
        args.seed,
        args.delay_spread,
        args.k_factor,
        args.doppler_shift,
        args.rays,
        args.doppler_drift,
        args.path_count,
        args.max_delay,
        args.on_grid,
    )
    is_scaled = args.unit_power or args.mean_power
    if spec.channel not in CHANNELS:
        read = read_channel if in_time else read_paths_and_notes
        paths, notes = read(args.channel, frame(args, overpack=True))
        if is_scaled:
            paths.at_unit_power()  # it refuses gains that are all 0
        for note in filter(None, (*notes, not is_scaled and far_level(args.channel, paths))):
            print(note, file=sys.stderr)
        paths = paths.without_flight() if isinstance(paths, Trace) else paths
        spec = dataclasses.replace(spec, channel=paths)
    if args.mean_power and not isinstance(spec.channel, Trace):
        raise ValueError("--mean-power scales a trace that is played: give --unit-power")
    return dataclasses.replace(spec, unit_power=args.mean_power)


def scaled_channel(args: Namespace, in_time: bool = True) -> ChannelSpec:
    """channel() with --unit-power applied, which a sweep's System does itself."""
    return dataclasses.replace(
        channel(args, in_time), unit_power=args.unit_power or args.mean_power
    )


def report_trace(spec: ChannelSpec, scales_draws: bool = False, draws: str = "") -> dict[str, Any]:
    """Says on standard error how a trace is played, and gives the same for a report in JSON."""
    if not isinstance(trace := spec.channel, Trace):
        return {}
    level = "normalised" + " in each draw" * scales_draws
    level = level if scales_draws or spec.unit_power else "kept"
    flight, mean_db = trace.cue.flight, round(trace.level_db, 1) + 0.0
    parts = [f"the trace lasts {trace.duration:.6g} s", f"its level of {mean_db} dB is {level}"]
    parts += [f"a flight time of {1e9 * flight:.0f} ns is taken off its delays"] * (flight >= 1e-9)
    print("; ".join(filter(None, [*parts, draws])), file=sys.stderr)
    figures = {"duration_s": trace.duration, "level_db": trace.level_db, "flight_s": flight}
    return {"trace": figures | {"level": level}}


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


def _snr_range(text: str) -> list[float]:
    """START:STEP:STOP or START:STOP, as MATLAB reads them: the stop is included."""
    # In decimals, 0:0.1:1 holds the very 0.3 that a user would type, and so the same noise.
    start, *between, stop = (Decimal(repr(_snr(part))) for part in text.split(":"))
    step = between[0] if between else Decimal(1)
    form = "a range is START:STEP:STOP, such as 0:5:20"
    if len(between) > 1 or not step or not all(x.is_finite() for x in (start, step, stop)):
        raise ArgumentTypeError(f"{form}, not {text!r}")
    steps = (stop - start) / step
    if steps < 1 and start != stop:
        raise ArgumentTypeError(f"{form}; in {text!r} no step of {step} fits")
    if steps >= _MAX_RANGE:
        raise ArgumentTypeError(f"{text!r} has more than the limit of {_MAX_RANGE} points")
    return [float(start + index * step) for index in range(int(steps) + 1)]


def _snr_list(text: str) -> list[float]:
    items = text.split(",")
    return [snr for item in items for snr in (_snr_range(item) if ":" in item else [_snr(item)])]


def add_snr(parser: ArgumentParser, default: str = "20", many: bool = False) -> None:
    """Makes args.snr a float. If many, it is a list, and args.ebn0 is one too or None."""
    form = "a list such as 0,3,10 or 0:5:20" if many else "inf for no noise"
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--snr",
        type=_snr_list if many else _snr,
        default=default,
        metavar="DB",
        help=f"symbol energy over noise density, at unit mean channel gain; {form}{_DEFAULT}",
    )
    if many:
        either.add_argument(
            "--ebn0", type=_snr_list, metavar="DB", help="the same for an information bit's energy"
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


def _modulation(text: str, bpsk: bool) -> str:
    if text.lower() == "bpsk" and not bpsk:
        try:
            modulation_bits("bpsk")
        except ValueError as error:
            raise ArgumentTypeError(str(error)) from None
    return text.lower()


def _code_rate(text: str, uncoded: bool = False) -> Fraction:
    numerator, slash, denominator = text.partition("/")
    try:
        rate = Fraction(float(numerator) / float(denominator if slash else 1))
    except (ValueError, ArithmeticError):
        rate = Fraction(0)
    if rate == 1 and uncoded:
        return rate
    rate = rate.limit_denominator(1024)
    if not 0 < rate < 1:
        other = "1 is no code" if uncoded else "only sweep can do without a code"
        raise ArgumentTypeError(
            f"the code rate is a fraction below 1, such as 3/4, not {text!r}; {other}"
        )
    return rate


def add_loading(parser: ArgumentParser, simulated: bool = False) -> None:
    """Adds args.modulation and args.target_rate, each None unless given, and args.code_rate.

    Only a simulated scheme takes BPSK, or no code.
    """
    group = parser.add_argument_group("modulation and code")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--modulation",
        type=partial(_modulation, bpsk=simulated),
        choices=("bpsk", *MODULATIONS) if simulated else MODULATIONS,
        help="one for all (default: qpsk)",
    )
    either.add_argument(
        "--target-rate", type=float, metavar="BPS_PER_HZ", help="load bits to reach this rate"
    )
    group.add_argument(
        "--code-rate",
        type=partial(_code_rate, uncoded=simulated),
        default=DEFAULT_CODE_RATE,
        metavar="K/N",
        help="rate of the LDPC code" + ("; 1 for no code" if simulated else "") + _DEFAULT,
    )


def add_partial(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--partial",
        metavar="FILE",
        help="if bytes are missing, write those that arrived here, with zeros in the gaps",
    )


def add_json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")
