# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints the table of docs/tracking.md: how far the tracked paths' prediction is off the truth."""

import argparse
from itertools import product

import numpy as np
from tracked_paths import Air, Channel, errors_db, sender

# Of 7.8 ms each. The models of the last ones are judged.
BURSTS, JUDGED = 34, 8
AGES = 10e-3, 25e-3
CHANNELS = {"radios": {}, "drifting": {"drift": 200}, "two-rays": {"rays": 2}}


def measure(draw, doppler, settings, snrs_db):
    """The true error and the tracker's figure in dB, by SNR and age. NaN if it has no figure."""
    channel = Channel(draw, doppler, **settings)
    air = Air().send(sender(), channel, BURSTS)
    errors = np.full((len(snrs_db), len(AGES), 2), np.nan)
    for row, snr_db in zip(errors, snrs_db, strict=True):
        last = air.hear(air.samples(snr_db, draw))[-JUDGED:]
        if tried := [burst for burst in last if burst.model and burst.model.errors]:
            row[:] = [errors_db(tried, channel, age) for age in AGES]
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", choices=CHANNELS, nargs="+", default=CHANNELS)
    parser.add_argument("--first-draw", type=int, default=9000)
    parser.add_argument("--draws", type=int, default=12)
    parser.add_argument("--doppler", type=int, nargs="+", default=(500, 7500))
    parser.add_argument("--snr", type=float, nargs="+", default=(10, 20, 30))
    args = parser.parse_args()
    draws = range(args.first_draw, args.first_draw + args.draws)
    print("In dB: the median draw's true error (the tracker's figure), the worst draw's true error")
    for name, doppler in product(args.channel, args.doppler):
        errors = np.array([measure(draw, doppler, CHANNELS[name], args.snr) for draw in draws])
        for snr_db, found in zip(args.snr, errors.swapaxes(0, 1), strict=True):
            found = found[np.isfinite(found[:, 0, 0])]
            cells = [
                f"{1e3 * age:g} ms {np.median(true):.1f} ({np.median(own):.1f}), "
                f"worst {true.max():.1f}, most above the figure {(true - own).max():.1f}"
                for age, (true, own) in zip(AGES, found.transpose(1, 2, 0), strict=True)
                if found.size
            ]
            point = f"{name}, {doppler} Hz, {snr_db:g} dB, {len(found)} draws with a figure"
            print("; ".join([point, *cells]), flush=True)
