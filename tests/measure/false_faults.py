# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints how many runs between perfect radios report a fault, for docs/reference/radios.md."""

import argparse

import numpy as np
from clean_link import figures_of, random_run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="in each air format")
    parser.add_argument("--first", type=int, default=100_000, help="the first run's seed")
    args = parser.parse_args()
    for version in (1, 2):
        blamed = 0
        for seed in range(args.first, args.first + args.runs):
            rng = np.random.default_rng([version, seed])
            run = random_run(rng, version)
            if faults := figures_of(run, rng)["faults"]:
                blamed += 1
                print(f"  seed {seed}: {', '.join(faults)} at {run.snr_db:.0f} dB", flush=True)
        print(f"format {version}: {blamed} of {args.runs} runs report a fault", flush=True)
