# SPDX-License-Identifier: GPL-3.0-or-later
"""A simulated drive through the tests' own channel, and a trace's errors against its truth."""

import numpy as np
from air_channel import TwoRadios, add_noise, propagate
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


class Street:
    """A car at 25 m/s on 3.5 GHz passes a mast, which is the first place. The others reflect it.
    Every delay, phase and size follows from a path's length. It takes pieces of a stream."""

    PLACES = np.array([[0, 40], [60, -50], [-120, 70], [200, 90], [30, 220], [-60, -160]])
    SIZES = 31 * np.array([1, 0.6, 0.5, 0.45, 0.5, 0.3])
    LIGHT, CARRIER, PAST = 3e8, 3.5e9, 64
    record = Drive.record

    def __init__(self, snr_db=20, start=0.0):
        self.rng, self.snr_db, self.start = np.random.default_rng(0), snr_db, start
        self.radios, self.sent = TwoRadios(self.rng, RATE, seconds=3), 0
        self.past = np.zeros(self.PAST)

    def geometry(self, time):
        """Each path's size and length. One ends at 1.2 s, and one begins at 0.6 s."""
        time, places = time + self.start, self.PLACES
        legs = places - [25 * time - 30, 0], places - places[0]
        lengths = np.linalg.norm(legs, axis=2).sum(axis=0)
        shown = np.clip([1, 1, (1.2 - time) / 0.05, 1, (time - 0.6) / 0.1, 1], 0, 1)
        return self.SIZES * shown / lengths**0.9, lengths

    def truth(self, time):
        (sizes, lengths), (_, later) = self.geometry(time), self.geometry(time + 1e-5)
        return sizes**2, lengths / self.LIGHT, (lengths - later) / 1e-5 * self.CARRIER / self.LIGHT

    def __call__(self, samples, start=None):
        both, n = np.concatenate([self.past, samples]), np.arange(samples.size)
        knots = np.r_[n[::512], samples.size]
        courses = np.transpose([self.geometry(t) for t in (self.sent + knots) / RATE], (2, 1, 0))
        heard = 0
        for sizes, lengths in courses:
            late = propagate(both, [(1, lengths.mean() / self.LIGHT + 16 / RATE, 0)], RATE)
            cycles = np.interp(n, knots, lengths) * self.CARRIER / self.LIGHT
            heard += late[self.PAST :] * np.interp(n, knots, sizes) * np.exp(-2j * np.pi * cycles)
        self.past, self.sent = both[-self.PAST :], self.sent + samples.size
        return add_noise(self.rng, self.radios(heard), self.snr_db)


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
