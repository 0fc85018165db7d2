# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn rate: the information rate of one channel."""

from __future__ import annotations

import json
import math
from argparse import Namespace, _SubParsersAction

from ..maths import PRECODERS, information_rate
from ..maths.short_dft import FIXED_BASIS_PRECODERS
from . import options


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
    if math.inf in args.snr:
        raise ValueError("at an SNR of inf the information rate has no bound: give a finite SNR")
    frame = options.frame(args)
    paths = options.channel(args).paths(frame)
    rates = information_rate(frame, paths, args.precoder, args.snr, args.model)
    if args.json:
        print(json.dumps({"snr_db": args.snr, "bits_per_s_per_hz": rates.tolist()}))
    else:
        print("SNR, dB   bit/s/Hz")
        for snr_db, rate in zip(args.snr, rates, strict=True):
            print(f"{snr_db:7g} {rate:10.6f}")
    return 0
