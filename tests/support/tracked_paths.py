# SPDX-License-Identifier: GPL-3.0-or-later
"""The paths that a receiver tracks in open loop, beside those that the tests' channel has."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from air_channel import StreamChannel, add_noise
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import link_settings
from gnuradio.otfsftn.modem.format import LEAD_IN
from link_runs import FRAME, RATE, Fading

AIR, SYMBOL_RATE = otfsftn.AirFormat(FRAME), FRAME.symbol_rate
# A prediction is judged across the band, at these seconds from the time that it is for.
_MOMENTS, _FREQUENCIES = np.linspace(-2e-3, 2e-3, 24), np.linspace(-0.5, 0.5, 32) * SYMBOL_RATE
_CHANNEL_DELAY = 8 / RATE


class Channel(Fading):
    """A Fading between two radios, without its noise. `paths` take the place of the draw's."""

    def __init__(self, draw, doppler=0, paths=None, drifts=0, **settings):
        super().__init__(draw, doppler, np.inf, **{"radios": True} | settings)
        if paths:
            self.paths = StreamChannel(paths, RATE, np.array(drifts))
            self.delays = np.array([delay for _, delay, _ in paths])

    def __call__(self, samples, start):
        self.paths.sent = self.radios.sent = start
        return self.radios(self.paths(samples)).astype("c8")


def sender(modulation="qpsk", air=AIR, frames=0, **settings):
    """Each call of the result gives a burst of random bytes, by default a full one."""
    kernel = kernels.transmitter(air.open_loop_plan(modulation), settings=link_settings(**settings))
    rng = np.random.default_rng(0)
    return lambda: kernel.send_burst(rng.bytes, 0.0, frames)


class Burst(NamedTuple):
    """The reports of its frames, and the seconds at which its preamble and its middle were sent."""

    reports: list
    preamble: float
    middle: float

    @property
    def model(self):
        return self.reports[0].model

    def paths(self):
        """Gains, delays in s, Dopplers in Hz with the whole carrier offset, and drifts in Hz/s."""
        found, rows = self.reports[0].found, np.array(self.model.paths)
        delays, dopplers, drifts = rows[:, 1:].real.T
        dopplers = (dopplers + found.carrier_offset) * SYMBOL_RATE
        return rows[:, 0] * found.level, delays / SYMBOL_RATE, dopplers, drifts * SYMBOL_RATE**2

    def claimed_error(self, age):
        """The tracker's own figure for so many seconds after the middle, between its trials."""
        return np.exp(np.interp(np.log(age * SYMBOL_RATE), *np.log(self.model.errors).T))

    def true_error(self, channel, age):
        """The share of a Channel's power that the paths miss so long after the middle. The best
        common delay is taken out, and the best common phase at each moment."""
        gains, delays, dopplers, drifts = self.paths()
        t = (self.middle - self.preamble + age + _MOMENTS)[:, None]
        turned = gains * np.exp(2j * np.pi * t * (dopplers + drifts * t / 2))
        predicted = turned @ np.exp(-2j * np.pi * np.outer(delays, _FREQUENCIES))
        # The channel turns an echo when it arrives, and the tracker's times are those of sending.
        removed = self.reports[0].found.carrier_offset * SYMBOL_RATE
        shifts = channel.paths.dopplers + channel.radios.cycles * RATE - removed
        true = channel.paths.gains_at(self.preamble + _CHANNEL_DELAY + t) @ np.exp(
            -2j * np.pi * channel.delays[:, None] * (_FREQUENCIES - shifts[:, None])
        )

        def error(symbols):
            slope = np.exp(2j * np.pi * symbols * _FREQUENCIES / SYMBOL_RATE)
            shared = abs((true.conj() * predicted) @ slope).sum()
            return 1 + (np.sum(abs(predicted) ** 2) - 2 * shared) / np.sum(abs(true) ** 2)

        near = min(np.arange(-10, 10, 0.25), key=error)
        return scipy.optimize.minimize_scalar(error, bounds=(near - 0.25, near + 0.25)).fun


class Air:
    """Bursts and pauses one after another, each burst through the channel that is given with it."""

    def __init__(self, air=AIR):
        self.air, self.pieces, self.now, self.spans = air, [], 0, []

    def send(self, source, channel, bursts=1):
        for _ in range(bursts):
            burst = source()
            self.spans.append((self.now + LEAD_IN * FRAME.sps, self.now + burst.size / 2))
            self.pieces.append(channel(burst, self.now))
            self.now += burst.size
        return self

    def pause(self, seconds):
        self.pieces.append(np.zeros(round(seconds * RATE), "c8"))
        self.now += self.pieces[-1].size
        return self

    def samples(self, snr_db, seed=0):
        clean = np.concatenate([*self.pieces, np.zeros(256, "c8")])
        return add_noise(np.random.default_rng(seed), clean, snr_db).astype("c8")

    def hear(self, samples, tracks=True, passes=12, plan=None, gap=None):
        """A Burst for each in these samples whose header a new receiver reads. A gap is the first
        and the end of some samples that the radio loses, and says so."""
        detector = kernels.frame_synchronizer(self.air.kernel)
        receiver = kernels.receiver(self.air.kernel)
        receiver.set_tracking(tracks)
        receiver.set_max_passes(passes)
        if plan:
            receiver.add_plan(plan)
        if gap:
            detector.expect_gap(gap[0], gap[1] - gap[0])
            samples = np.delete(samples, slice(*gap))
        detector.push(samples)
        heard = []
        for burst in iter(detector.pop_burst, None):
            reports = [frame.report for frame in receiver.receive_burst(burst).frames]
            if reports[0].has_header:
                start = burst.found.start + burst.found.lost_before
                span = self.spans[abs(np.array(self.spans)[:, 0] - start).argmin()]
                heard.append(Burst(reports, *np.divide(span, RATE)))
        return heard


def errors_db(bursts, channel, age):
    """The mean over these bursts of the true error at this age, and of the tracker's own figure."""
    errors = [(burst.true_error(channel, age), burst.claimed_error(age)) for burst in bursts]
    return 10 * np.log10(np.mean(errors, axis=0))
