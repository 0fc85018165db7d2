# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs of the whole link on the tests' own channel, for the tests and for tests/measure/link.py."""

import heapq
from functools import cache

import air_channel
import numpy as np
import pmt
import streams
from gnuradio import gr, otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn.link.pdu_sink import pdu_sink
from gnuradio.otfsftn.modem.follower import PlanFollower
from gnuradio.otfsftn.modem.peers import PeerChoosers
from gnuradio.otfsftn.modem.plans import air_loading

FRAME = otfsftn.FrameConfig()
RATE, BAND = FRAME.sample_rate, FRAME.bandwidth


class Fading:
    """One draw of EVA at unit power, with noise. It takes successive pieces of a stream.

    radios is False, True, or the settings of air_channel.TwoRadios. drift is in Hz a second.
    Each path swells and shrinks by 6 dB, about `swell` times a second.
    """

    def __init__(self, draw, doppler, snr_db, rays=1, drift=0, radios=False, swell=0):
        rng = np.random.default_rng(draw)
        paths = air_channel.eva(rng, doppler, rays)
        self.paths = air_channel.StreamChannel(paths, RATE, rng.uniform(-drift, drift, len(paths)))
        if swell:
            rates, phases = rng.uniform(0, [[4 * np.pi * swell], [2 * np.pi]], (2, len(paths)))
            self.paths.envelope = lambda seconds: 2 ** (np.sin(rates * seconds + phases) - 0.35)
        self.delays = np.array([delay for _, delay, _ in paths])
        self.snr_db, self.rng = snr_db, np.random.default_rng(draw)
        settings = {} if radios is True else radios
        self.radios = air_channel.TwoRadios(rng, RATE, **settings) if radios else lambda x: x

    def __call__(self, samples, start=None):
        if start is not None:
            self.paths.sent = start
        return air_channel.add_noise(self.rng, self.radios(self.paths(samples)), self.snr_db)

    def capacity(self, first, last):
        """In bit/s/Hz between these seconds, at the power of the modem's open-loop bursts."""
        gains = self.paths.gains_at(np.random.default_rng(0).uniform(first, last, 1000))
        slopes = np.exp(-2j * np.pi * np.outer(self.delays, np.linspace(-BAND, BAND, 129) / 2))
        snr = power_per_hertz(FRAME) * 10 ** (self.snr_db / 10)
        return np.log2(1 + snr * abs(gains @ slopes) ** 2).mean()


@cache
def power_per_hertz(frame):
    """The radiated P / B over the N0 of a noise of unit variance, measured on open-loop bursts."""
    sender, rng = otfsftn.Loopback(frame).sender, np.random.default_rng(0)
    samples = np.concatenate([sender.send_burst(rng.bytes) for _ in range(8)])
    return np.mean(abs(samples) ** 2) * frame.sample_rate / BAND


def deliveries(channel_at, seconds, size=None, retries=32, delay=10e-3, modem=None):
    """Rows of when each PDU was sent, when it arrived (NaN if never), and its bytes.

    channel_at(seconds) gives a Fading. PDUs have this size, or else fill a frame.
    """
    modem = modem or otfsftn.Loopback(FRAME, "auto", feedback_delay=delay, retries=retries)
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


def goodput(rows, first, last):
    """In bit/s/Hz, of the PDUs that were sent in these seconds and arrived at all."""
    starts, index = np.unique(rows[:, 0], return_index=True)
    # A burst's PDUs share the airtime up to the next burst with new ones.
    totals = np.r_[0, np.cumsum(rows[:, 2] * np.isfinite(rows[:, 1]))][index]
    return 8 * np.ptp(np.interp([first, last], starts, totals)) / (last - first) / BAND


def steady(draw, doppler, snr_db, size=None, settle=0.12, seconds=0.12, **settings):
    fading = Fading(draw, doppler, snr_db)
    rows = deliveries(lambda _: fading, settle + seconds + 0.02, size, **settings)
    assert np.isfinite(rows[:, 1]).all() or settings.get("retries") == 0
    return goodput(rows, settle, settle + seconds)


def jump(draw, before, after, at=0.2, allowed=0.15, window=0.06, retries=32):
    """The goodput in a window that opens so long after a jump between two pairs of a Doppler and an
    SNR. It is a share of what a link that always had the second channel sends in that window."""
    span = at + allowed, at + allowed + window
    old, new, always = Fading(draw, *before), Fading(draw, *after), Fading(draw, *after)
    rows = deliveries(lambda t: new if t >= at else old, span[1] + 0.05, retries=retries)
    usual = deliveries(lambda _: always, span[1] + 0.05, retries=retries)
    assert np.isfinite(rows[:, 1]).all() or not retries
    return goodput(rows, *span) / goodput(usual, *span)


def share_a_receiver(fadings, seconds=0.3, version=3, retries=32, delay=10e-3):
    """Senders take turns, and each gets all feedback. Returns each one's payload bytes for each
    frame that it sends in the second half of these seconds."""
    air, rng = otfsftn.AirFormat(FRAME, version=version), np.random.default_rng(0)
    detector, receiver = (
        kernels.frame_synchronizer(air.kernel),
        kernels.receiver(air.kernel, retries),
    )
    choosers = PeerChoosers(air, receiver, "auto", air_loading(air, "auto"))
    plans = [otfsftn.AirPlans(air, "auto", sender=n, retries=retries) for n in fadings]
    senders = []
    for own in plans:
        settings = own.settings
        settings.epoch = 1  # or it is drawn, and the scrambling with it
        senders.append(kernels.transmitter(own.open_loop, settings=settings))
    followers = [PlanFollower(air, sender, "auto") for sender in senders]
    now, in_flight, arrived, counted = 0, [], set(), {number: [] for number in fadings}
    frames = dict.fromkeys(fadings, 0)
    # The last frames need time for their repairs.
    while now < (seconds + 0.04 + 6 * delay) * RATE:
        for sender, (number, fading) in zip(senders, fadings.items(), strict=True):
            for each in senders:
                each.advance_to(now)
            while in_flight and in_flight[0][0] <= now:
                message = heapq.heappop(in_flight)[1]
                for follower in followers:
                    follower.receive([message])
            sent, before = [], sender.frames
            burst = sender.send_burst(
                lambda size, sent=sent: sent.append(rng.bytes(size)) or sent[-1]
            )
            if seconds / 2 <= now / RATE < seconds:
                counted[number] += sent
                frames[number] += sender.frames - before
            detector.push(fading(burst, now))
            now += burst.size
            for found in iter(detector.pop_burst, None):
                outcome = receiver.receive_burst(found)
                arrived |= {heard.pdu for heard in outcome.messages}
                for message in filter(
                    None, [outcome.frames[-1].acknowledgement, *choosers.answer(outcome.frames)]
                ):
                    heapq.heappush(in_flight, (now + delay * RATE + len(in_flight), message))
    return {n: sum(len(pdu) for pdu in counted[n] if pdu in arrived) / frames[n] for n in fadings}


class WatchedChannel(gr.sync_block):
    """A Fading between the boxes. It notes where each burst ends."""

    def __init__(self, fading):
        super().__init__("watched_channel", [np.complex64], [np.complex64])
        self.fading, self.ends = fading, []

    def work(self, inputs, outputs):
        tags = self.get_tags_in_window(0, 0, len(inputs[0]), pmt.intern("packet_len"))
        self.ends += [tag.offset + pmt.to_long(tag.value) for tag in tags]
        outputs[0][:] = self.fading(inputs[0])
        return len(inputs[0])


def boxes(draw, doppler, snr_db, settle=0.12, seconds=0.24):
    """The goodput of the two boxes in a flowgraph, and the feedback delay that they had."""
    rng, rows, delays, answered = np.random.default_rng(0), {}, [], []

    def source(capacity):
        if (now := transmitter.counts()["samples"] / RATE) < settle + seconds + 0.02:
            rows[pdu] = [now, np.nan, len(pdu := rng.bytes(capacity))]
            return pdu
        return None

    def note_pdu(pdu):
        rows[pdu][1] = 0

    def note_feedback(message):
        answered.extend([None] * message.startswith(b"OA"))
        if settle < (sent := transmitter.counts()["samples"]) / RATE < settle + seconds:
            delays.append(sent - channel.ends[len(answered) - 1])

    transmitter = otfsftn.transmitter(FRAME, "auto", backoff_db=None, source=source, retries=32)
    receiver, graph = otfsftn.receiver(FRAME, "auto", retries=32), gr.top_block()
    channel = WatchedChannel(Fading(draw, doppler, snr_db))
    sinks = {"pdus": pdu_sink(note_pdu), "feedback": pdu_sink(note_feedback)}
    graph.connect(transmitter, channel, receiver)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    for port, sink in sinks.items():
        graph.msg_connect(receiver, port, sink, "pdus")
    streams.run(graph)
    # Feedback serves from the next burst on, which on average adds half of one to its delay.
    delay = np.mean(delays) - np.median(np.diff(channel.ends)) / 2
    return goodput(np.array(list(rows.values())), settle, settle + seconds), delay / RATE
