# SPDX-License-Identifier: GPL-3.0-or-later
"""What is counted at one SNR on one channel draw, and the metrics that follow from it."""

from __future__ import annotations

from typing import NamedTuple


class Tally(NamedTuple):
    """Sums that add up over draws. Bits are payload bits, coded bits are counted before decoding.

    The airtime is the frames' duration, with all overhead, times their bandwidth. The information
    rate is in bit/s/Hz.
    """

    draws: float = 1
    information_rate: float = 0
    frames: float = 0
    frame_errors: float = 0
    bits: float = 0
    bit_errors: float = 0
    coded_bits: float = 0
    coded_bit_errors: float = 0
    delivered_bits: float = 0
    airtime: float = 0


COLUMN = {name: index for index, name in enumerate(Tally._fields)}

COUNTS = ("draws", "frames", "frame_errors", "bits", "bit_errors")

#: Each metric, with the two counts whose sums over the draws it is the ratio of.
METRICS = {
    "bits_per_s_per_hz": ("information_rate", "draws"),
    "ber": ("bit_errors", "bits"),
    "fer": ("frame_errors", "frames"),
    "uncoded_ber": ("coded_bit_errors", "coded_bits"),
    "goodput": ("delivered_bits", "airtime"),
}
