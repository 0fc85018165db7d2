# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated drive through the tests' own channel, and a trace's errors against its truth."""

import numpy as np
from air_channel import add_noise
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.link import RecordingWriter
from link_runs import FRAME, RATE, Fading, deliveries, goodput


class Drive(Fading):
    """A Fading between two radios whose Dopplers drift."""

    def __init__(self, draw, doppler=500, snr_db=20, seconds=2, **settings):
        usual = {"drift": 200, "radios": {"seconds": seconds + 0.1}}
        super().__init__(draw, doppler, snr_db, **usual | settings)

    def truth(self, time):
        """The powers, delays and Dopplers."""
        paths = self.paths
        return abs(paths.gains_at(time)[0]) ** 2, self.delays, paths.dopplers + paths.drifts * time

    def record(self, path, seconds, modulation="qpsk", air=FRAME, level=0.1):
        """Full bursts back to back."""
        air = otfsftn.AirFormat.of(air)
        sender, sent = kernels.transmitter(air.open_loop_plan(modulation)), 0
        with RecordingWriter(path, RATE, {}) as writer:
            while sent < seconds * RATE:
                burst = sender.send_burst(bytes)
                writer.write(level * self(burst))
                sent += burst.size
        return path


def snapshots(file):
    """The time, powers, delays and Dopplers of each, by a reader that is not the module's."""
    table = np.genfromtxt(file, delimiter=",", skip_header=2, names=True)
    for rows in np.split(table, np.flatnonzero(np.diff(table["time_s"])) + 1):
        powers = rows["gain_re"] ** 2 + rows["gain_im"] ** 2
        yield rows["time_s"][0], powers, rows["delay_s"], rows["doppler_hz"]


def spread(values, powers):
    return np.cov(values, aweights=powers, ddof=0) ** 0.5


def path_errors(found, truth, depth_db=20):
    """For each true path within depth_db of the strongest: how far the nearest that was found is
    off in delay and in Doppler, relative to the first such path. One that is over 6 dB weaker does
    not count."""
    (powers, *places), (true_powers, *true_places) = found, truth
    counted = true_powers >= true_powers.max() * 10 ** (-depth_db / 10)
    shares, wanted = powers / powers.sum(), (true_powers / true_powers.sum())[counted]
    places, true_places = np.transpose(places), np.transpose(true_places)[counted]

    def errors_from(first):
        misses = abs((places - places[first])[:, None] - (true_places - true_places[0]))
        sizes = (misses / [40e-9, 15]).max(axis=2) + 1e6 * (shares[:, None] < wanted / 4)
        return misses[sizes.argmin(axis=0), np.arange(len(wanted))], np.minimum(
            sizes.min(axis=0), 9
        )

    tried = [errors_from(first) for first in np.flatnonzero(shares >= wanted[0] / 4)]
    return min(tried, key=lambda pair: pair[1].sum())[0]


class Replay:
    """A trace as the channel of deliveries()."""

    def __init__(self, file, snr_db, seed):
        self.trace, self.snr_db = otfsftn.read_trace(file), snr_db
        self.rng = np.random.default_rng(seed)

    def __call__(self, samples, start):
        played = self.trace.after(start / RATE).apply(samples, RATE)
        return add_noise(self.rng, played, self.snr_db)


def auto_goodput(channel, settle, seconds, air=FRAME):
    modem = otfsftn.Loopback(air, "auto", retries=32)
    rows = deliveries(lambda _: channel, settle + seconds + 0.02, modem=modem)
    return goodput(rows, settle, settle + seconds)
