# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn rate: the information rate of one channel."""

from __future__ import annotations

import json
import math
from argparse import Namespace, _SubParsersAction

from ..link.report import json_safe
from ..maths import PRECODERS, information_rate, rate_at_ebn0
from ..maths.short_dft import FIXED_BASIS_PRECODERS
from . import options, unused
from .given import warn_of_unused


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "rate",
        help="information rate of a channel",
        description="The information rate of one channel, or one draw of a profile, in bit/s/Hz.",
    )
    options.add_frame(parser)
    options.add_channel(parser)
    options.add_snr(parser, "0,10,20,30", many=True)
    options.add_precoder(parser, (*PRECODERS, *FIXED_BASIS_PRECODERS))
    options.add_model(parser)
    options.add_json(parser)


def run(args: Namespace) -> int:
    if math.inf in (args.ebn0 or args.snr):
        raise ValueError("at an SNR of inf the information rate has no bound: give a finite SNR")
    frame, spec = options.frame(args, overpack=True), options.scaled_channel(args, in_time=False)
    system = (frame, spec.paths(frame), args.precoder)
    if args.ebn0:
        rates, snrs = rate_at_ebn0(*system, args.ebn0, args.model)
        report = {"ebn0_db": args.ebn0, "snr_db": snrs.tolist()}
    else:
        rates, report = information_rate(*system, args.snr, args.model), {"snr_db": args.snr}
    warn_of_unused(args, unused.rate(args, spec))
    if args.json:
        print(json.dumps(json_safe({**report, "bits_per_s_per_hz": rates.tolist()})))
        return 0
    title = "Eb/N0, dB" if args.ebn0 else "SNR, dB"
    print(f"{title}   bit/s/Hz")
    for decibels, rate in zip(args.ebn0 or args.snr, rates, strict=True):
        print(f"{decibels:{len(title)}g} {rate:10.6f}")
    return 0
