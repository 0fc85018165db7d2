# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints how far snr_db is from the truth on white noise, for docs/accuracy.md."""

import math

import numpy as np
from clean_link import Run, figures_of, random_format

FORMATS, SNRS_DB = 40, range(0, 40, 5)


def error_db(rng, air, snr_db):
    """Over 100 bursts of format 1, or 4 full ones of format 2."""
    frames = 100 if air.version == 1 else 4 * air.kernel.max_frames
    run = Run(air, "none", "qpsk", [(1, 0, 0)], snr_db, 0, frames, "random")
    return figures_of(run, rng)["snr_db"] - snr_db


if __name__ == "__main__":
    print("SNR in dB:", *SNRS_DB)
    for version in (1, 2):
        rng = np.random.default_rng([version, 100])
        formats = [random_format(rng, version, 4096) for _ in range(FORMATS)]
        errors = np.array([[error_db(rng, air, snr) for snr in SNRS_DB] for air in formats])
        print(f"format {version}, mean error:", np.nanmean(errors, 0).round(2))
        print(f"format {version}, worst error:", np.nanmax(abs(errors), 0).round(2))
        for air, row in zip(formats, errors, strict=True):
            if any(math.isnan(error) or abs(error) > 0.5 for error in row):
                print(f"  {air.frame}, guard {air.guard}:", row.round(2), flush=True)
