# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures of docs/sounding.md. The arguments are a function's name [FIRST [DRAWS]]."""

import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from drive import Drive, Replay, Street, auto_goodput, path_errors, snapshots, spread
from gnuradio import otfsftn
from gnuradio.otfsftn.measurement import sound
from gnuradio.otfsftn.simulation import Sweep, System, run_sweep
from link_runs import FRAME

SECONDS, SETTLE, COUNTED = 0.6, 0.2, 0.3
CHANNELS = [(1, 100), (1, 500), (1, 7500), (20, 20), (20, 500), (20, 7500)]


def sounded(folder, draw, rays, doppler):
    recording = Drive(draw, doppler, rays=rays).record(Path(folder, "drive.sigmf-meta"), SECONDS)
    return Path(folder, "trace.csv"), sound(recording, Path(folder, "trace.csv"), threads=1)


def errors_of(trace, summary, truth, has_paths=True):
    """The worst in delay and in Doppler, the share within bounds, and those of the two spreads."""
    found = [path_errors(rest, truth(t)) for t, *rest in snapshots(trace) if has_paths]
    errors = np.concatenate(found) if found else np.zeros((1, 2))
    moments = [truth(t) for t in np.linspace(0, summary["end_s"], 41)]
    spreads = [np.mean([spread(row[k], row[0]) ** 2 for row in moments]) ** 0.5 for k in (1, 2)]
    off = np.divide([summary["delay_spread_s"], summary["doppler_spread_hz"]], spreads) - 1
    return *errors.max(axis=0), (errors < [40e-9, 15]).all(axis=1).mean(), *off


def accuracy_of(draw, rays, doppler):
    with tempfile.TemporaryDirectory() as folder:
        truth = Drive(draw, doppler, rays=rays).truth
        return errors_of(*sounded(folder, draw, rays, doppler), truth, rays == 1)


def street(pool, draws):
    """It also makes the manual's picture, in street.png."""
    summary = sound(Street().record("street.sigmf-meta", 2), "street.csv")
    nanoseconds, hertz, share, *off = errors_of("street.csv", summary, Street().truth)
    print(f"{1e9 * nanoseconds:.1f} ns, {hertz:.1f} Hz, {share:.2%}, {off[0]:+.1%}, {off[1]:+.1%}")
    power = np.mean([Street().truth(t)[0].sum() for t in np.linspace(0, 2, 41)])
    channels = Street(), Replay("street.csv", 20 + 10 * np.log10(power), 0)
    print(*(f"{auto_goodput(channel, SETTLE, 1.7):.2f}" for channel in channels))


def by_channel(pool, measure, draws):
    for rays, doppler in CHANNELS:
        rows = pool.map(partial(measure, rays=rays, doppler=doppler), draws)
        yield rays, doppler, np.array(list(rows))


def accuracy(pool, draws):
    print("rays, Hz: worst ns and Hz, share within bounds, errors of the delay and Doppler spreads")
    for rays, doppler, rows in by_channel(pool, accuracy_of, draws):
        seconds, hertz, shares = rows.T[:3]
        paths = f"{1e9 * seconds.max():.1f} ns, {hertz.max():.1f} Hz, {shares.mean():.2%}, "
        ranges = (f"{column.min():+.1%} to {column.max():+.1%}" for column in rows.T[3:])
        missed = [draw for draw, share in zip(draws, shares, strict=True) if share < 1]
        print(f"{rays}, {doppler}: {paths * (rays == 1)}{', '.join(ranges)}", *missed, flush=True)


def goodput_of(draw, rays, doppler):
    """On the channel that was measured, and on its trace in the guard that a sweep gives it."""
    channel = Drive(draw, doppler, rays=rays)
    with tempfile.TemporaryDirectory() as folder:
        replay = Replay(sounded(folder, draw, rays, doppler)[0], 20, draw)
    air = otfsftn.AirFormat.covering(FRAME, replay.trace)
    return auto_goodput(channel, SETTLE, COUNTED), auto_goodput(replay, SETTLE, COUNTED, air)


def goodput(pool, draws, measure=goodput_of):
    print("rays, Hz: goodput on the channel and on its trace, and the difference of all and each")
    for rays, doppler, rows in by_channel(pool, measure, draws):
        (true, played), each = rows.mean(axis=0), rows[:, 1] / rows[:, 0] - 1
        means = f"{true:.2f}, {played:.2f}, {played / true - 1:+.1%}"
        print(f"{rays}, {doppler}: {means};", *(f"{share:+.1%}" for share in each), flush=True)


def rival_of(draw, rays, doppler):
    """A sweep's nr-ofdm on the drive's own paths, without the radios, and on the trace."""
    drive = Drive(draw, doppler, rays=rays)
    paths = otfsftn.Paths(drive.paths.gains, drive.delays, drive.paths.dopplers, drive.paths.drifts)
    with tempfile.TemporaryDirectory() as folder:
        channels = {"true": paths, "played": str(sounded(folder, draw, rays, doppler)[0])}
        systems = {
            label: System(channel=otfsftn.ChannelSpec(channel), scheme="nr-ofdm", retries=32)
            for label, channel in channels.items()
        }
        once = {"errors": None, "min_draws": 1, "max_draws": 1, "information_rate": False}
        results = run_sweep(Sweep(systems, [20], settle=SETTLE, duration=0.1, **once), workers=1)
    return [results[label].estimate("goodput").value[0] for label in channels]


def rival(pool, draws):
    goodput(pool, draws, rival_of)


def cost(*words):
    """The seconds and the peak MiB of a command."""
    began = time.monotonic()
    child = subprocess.Popen(
        ["otfsftn", *map(str, words)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    _, status, used = os.wait4(child.pid, 0)
    assert status == 0, words
    return f"{time.monotonic() - began:.1f} s, {used.ru_maxrss / 1024:.0f} MiB"


def record(path, draw, rays, seconds):
    Drive(draw, rays=rays, seconds=seconds, drift=10).record(path, seconds)


def growth(pool, draws):
    for rays in (1, 20):
        for seconds in (3, 30):
            with tempfile.TemporaryDirectory() as folder:
                recording, trace, file = (
                    Path(folder, n) for n in ("a.sigmf-meta", "a.csv", "file")
                )
                pool.submit(record, recording, draws[0], rays, seconds).result()
                file.write_bytes(bytes(int(5.3e5 * seconds)))  # about as long as the trace
                sounding = cost("sound", recording, "-o", trace)
                flags = "--channel", trace, "--precoder", "none", "--csi", "estimated", "--snr", 40
                replay = cost("link", file, Path(folder, "copy"), *flags, "--retries", 4)
                size = trace.stat().st_size / 2**20
                print(
                    f"{rays} rays, {seconds} s: sound {sounding}; link {replay}; {size:.1f} MiB",
                    flush=True,
                )


if __name__ == "__main__":
    first, count = [*map(int, sys.argv[2:]), *[300, 12][len(sys.argv) - 2 :]]
    with ProcessPoolExecutor(2) as workers:
        globals()[sys.argv[1]](workers, range(first, first + count))
