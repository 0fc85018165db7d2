# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults that befall a Pair. Each returns the seconds from which its recovery counts."""

OUTAGE = 3.0


def drop(pair, seconds=None):
    """25 dB, to leave 5. With seconds, the signal then comes back."""
    gain = 10 ** ((5 - pair.snr_db) / 20)
    _scale(pair, (gain, gain), seconds)
    return pair.now


def outage(pair, seconds=OUTAGE):
    _scale(pair, (0, 0), seconds)
    return pair.now


def one_way(pair, lost, seconds=1.0):
    _scale(pair, (lost != 0, lost != 1), seconds)
    return pair.now


def restart(pair, end, seconds=0.0):
    """The new station counts its samples from 0."""
    pair.stations[end] = None
    pair.run(seconds)
    pair.stations[end] = pair.new(end)
    return pair.now


def _scale(pair, gains, seconds):
    for direction, gain in zip(pair.directions, gains, strict=True):
        direction.gain = gain
    if seconds is not None:
        pair.run(seconds)
        for direction in pair.directions:
            direction.gain = 1


def recovery(pair, since, longest=3):
    """For each direction, the seconds until a packet arrives that was given after `since`."""
    while pair.now < since + longest and max(f.first_after(since) for f in pair.flows) > pair.now:
        pair.run(0.024)
    return [flow.first_after(since) - since for flow in pair.flows]


def upheaval(pair, rng, is_over, restarts=0.25):
    """Random faults and traffic, with a check after each that packets flow again. Returns the
    recoveries, by fault."""
    found = {}
    while not is_over():
        end, seconds = int(rng.integers(2)), rng.choice([0.03, 0.15, 0.4]) * rng.uniform(0.5, 1.5)
        fault, settings = [
            (drop, (seconds,)),
            (outage, (seconds,)),
            (one_way, (end, seconds)),
            (restart, (end, seconds * rng.integers(2))),
        ][rng.choice(4, p=[*[(1 - restarts) / 3] * 3, restarts])]
        pair.flood(*rng.choice([0, 40, 1500, 1500, 4000], 2))
        since = fault(pair, *settings)
        pair.flood(*rng.choice([60, 1500, 1500], 2))
        found.setdefault(fault.__name__, []).extend(recovery(pair, since))
        pair.run(rng.uniform(0, 0.2))
    return found
