# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs of the whole link on the tests' own channel, for the tests and for tests/measure/link.py."""

import heapq

import air_channel
import numpy as np
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.modem.follower import PlanFollower
from gnuradio.otfsftn.modem.peers import PeerChoosers
from gnuradio.otfsftn.modem.plans import air_loading

FRAME = otfsftn.FrameConfig()
RATE, BAND = FRAME.sample_rate, FRAME.bandwidth


class Fading:
    """One draw of EVA at unit power, with noise. It takes successive pieces of a stream."""

    def __init__(self, draw, doppler, snr_db):
        paths = air_channel.eva(np.random.default_rng(draw), doppler)
        self.paths, self.snr_db = air_channel.StreamChannel(paths, RATE), snr_db
        self.rng = np.random.default_rng(draw)

    def __call__(self, samples, start=None):
        if start is not None:
            self.paths.sent = start
        return air_channel.add_noise(self.rng, self.paths(samples), self.snr_db)


def deliveries(channel_at, seconds, size=None, retries=32, delay=10e-3):
    """Rows of when each PDU was sent, when it arrived (NaN if never), and its bytes.

    channel_at(seconds) gives a Fading. PDUs have this size, or else fill a frame.
    """
    modem = otfsftn.Loopback(FRAME, "auto", feedback_delay=delay, retries=retries)
    rng, rows = np.random.default_rng(0), {}

    def source(capacity):
        if (now := modem.samples / RATE) < seconds:
            pdu = rng.bytes(size or capacity)
            rows[pdu] = [now, np.nan, len(pdu)]
            return pdu
        return None

    def channel(samples):
        start = modem.samples - samples.size
        return channel_at(start / RATE)(samples, start)

    for pdu in modem.stream(source, channel):
        rows[pdu][1] = modem.samples / RATE
    return np.array(list(rows.values()))


def goodput(rows, first, last, column=0):
    """In bit/s/Hz, of the PDUs that arrive, by when they were sent, or with column 1 arrived."""
    rows = rows[np.isfinite(rows[:, 1])]
    times, index = np.unique(rows[:, column], return_index=True)
    totals = np.r_[0, np.cumsum(rows[:, 2])]
    # A burst's PDUs are sent after its start, and those that arrive have come since the last.
    totals = totals[np.r_[index[1:], -1] if column else index]
    return 8 * np.ptp(np.interp([first, last], times, totals)) / (last - first) / BAND


def steady(draw, doppler, snr_db, size=None, settle=0.12, seconds=0.12, **settings):
    fading = Fading(draw, doppler, snr_db)
    rows = deliveries(lambda _: fading, settle + seconds + 0.02, size, **settings)
    assert np.isfinite(rows[:, 1]).all() or settings.get("retries") == 0
    return goodput(rows, settle, settle + seconds)


def jump(draw, before, after, at=0.2, allowed=0.15, window=0.06, retries=32):
    """The goodput in a window that opens so long after a jump between two pairs of a Doppler and an
    SNR. It is a share of what a link that always had the second channel sends in that window, and
    is counted by sending and by arrival."""
    span = at + allowed, at + allowed + window
    old, new, always = Fading(draw, *before), Fading(draw, *after), Fading(draw, *after)
    rows = deliveries(lambda t: new if t >= at else old, span[1] + 0.05, retries=retries)
    usual = deliveries(lambda _: always, span[1] + 0.05, retries=retries)
    assert np.isfinite(rows[:, 1]).all() or not retries
    return [goodput(rows, *span, column) / goodput(usual, *span) for column in (0, 1)]


def share_a_receiver(fadings, bursts=30, version=3, retries=32, delay=10e-3):
    """Senders take turns, and each gets all feedback. Returns each one's payload bytes for each
    frame that it sends in the second half of its bursts."""
    air, rng = otfsftn.AirFormat(FRAME, version=version), np.random.default_rng(0)
    detector, receiver = kernels.frame_synchronizer(air.kernel), kernels.receiver(air.kernel, retries)
    choosers = PeerChoosers(air, receiver, "auto", air_loading(air, "auto"))
    plans = [otfsftn.AirPlans(air, "auto", sender=n, retries=retries) for n in fadings]
    senders = [kernels.transmitter(own.open_loop, settings=own.settings) for own in plans]
    followers = [PlanFollower(air, sender, "auto") for sender in senders]
    now, in_flight, arrived, counted = 0, [], set(), {number: [] for number in fadings}
    frames = dict.fromkeys(fadings, 0)
    for turn in range(bursts + 10):
        for sender, (number, fading) in zip(senders, fadings.items(), strict=True):
            for each in senders:
                each.advance_to(now)
            while in_flight and in_flight[0][0] <= now:
                message = heapq.heappop(in_flight)[1]
                for follower in followers:
                    follower.receive([message])
            sent, before = [], sender.frames
            burst = sender.send_burst(lambda size, sent=sent: sent.append(rng.bytes(size)) or sent[-1])
            if bursts // 2 <= turn < bursts:
                counted[number] += sent
                frames[number] += sender.frames - before
            detector.push(fading(burst, now))
            now += burst.size
            for found in iter(detector.pop_burst, None):
                outcome = receiver.receive_burst(found)
                arrived |= {heard.pdu for heard in outcome.messages}
                for message in filter(None, [outcome.frames[-1].acknowledgement, *choosers.answer(outcome.frames)]):
                    heapq.heappush(in_flight, (now + delay * RATE + len(in_flight), message))
    return {n: sum(len(pdu) for pdu in counted[n] if pdu in arrived) / frames[n] for n in fadings}
