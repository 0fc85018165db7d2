# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter and a receiver in two processes, joined by the virtual radio and by feedback over
ZeroMQ, with the tests' moving channel behind the receiving radio. Call run() through isolated()."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pmt
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource
from link_runs import BAND, RATE, Fading, WatchedChannel, power_per_hertz
from private_network import shared_files
from radio_graph import FREQUENCY, UNIT_GAIN, timed_pdu

FEEDBACK = "5555"


@dataclass
class Pair:
    """The channel is that of the default frame, slowed down as the spacing is lowered. With a
    period, in seconds, each frame has a tx_time. Otherwise the stream is continuous."""

    address: str
    precoder: str
    channel: tuple  # a draw, a Doppler at the default spacing, and an SNR
    spacing: float
    settle: float
    seconds: float
    period: float = 0

    @property
    def frame(self):
        return otfsftn.FrameConfig(spacing=self.spacing)

    @property
    def loading(self):
        return {"modulation": "16qam"} if self.precoder == "none" else {"target_rate": 3}


def _transmit(pair):
    """`sent` are the frames of the counted stretch."""
    feedback = None if pair.precoder == "none" else FEEDBACK
    rng, marks, is_continuous = np.random.default_rng(0), [], not pair.period

    def payload(capacity, now):
        """The first byte says whether it counts."""
        if now >= pair.settle + pair.seconds:
            return None
        marks.append(now >= pair.settle)
        return bytes([marks[-1]]) + rng.bytes(capacity - 1)

    def source(capacity):
        return payload(capacity, time.monotonic() - began)

    rate, graph = pair.frame.sample_rate, gr.top_block()
    modem = otfsftn.transmitter(
        pair.frame,
        pair.precoder,
        "16qam",
        feedback_address=feedback,
        source=source if is_continuous else None,
        continuous=is_continuous,
    )
    sink = RadioSink(pair.address, rate, FREQUENCY, continuous=is_continuous)
    graph.connect(modem, sink)
    began = time.monotonic()
    graph.start()
    if pair.period:
        _post_timed(modem, sink.device, pair.period, payload)
    graph.wait()
    sink.drain()
    return {"sent": sum(marks), "faults": sink.counts(), "counts": modem.counts()}


def _post_timed(modem, device, period, payload):
    """Each PDU comes two periods before its time, which must cover the design."""
    first = device.get_time_now().get_real_secs()
    for now in np.arange(0, 1e3, period):
        time.sleep(max(first + now - device.get_time_now().get_real_secs(), 0))
        if not (pdu := payload(modem.capacity, now)):
            return modem.close()
        modem.encoder._post(pmt.intern("pdus"), timed_pdu(pdu, first + now + 2 * period))


def _receive(pair, ended):
    feedback = None if pair.precoder == "none" else FEEDBACK
    frame, graph, store = pair.frame, gr.top_block(), blocks.message_debug()
    modem = otfsftn.receiver(
        frame, pair.precoder, **pair.loading, feedback_address=feedback, max_passes=1
    )
    modem.set_tracking(True)
    source = RadioSource(pair.address, frame.sample_rate, FREQUENCY, UNIT_GAIN)
    # The channel's SNR refers to symbols of unit energy.
    power = power_per_hertz(otfsftn.FrameConfig()) * BAND / RATE
    level = blocks.multiply_const_cc(power**0.5 * 10 ** (modem.air.backoff_db / 20))
    seconds = pair.settle + pair.seconds + 5
    radios = {"seconds": seconds * frame.sample_rate / RATE}
    channel = WatchedChannel(Fading(*pair.channel, radios=radios))
    for block in (level, channel):
        block.set_min_output_buffer(0, 1 << 18)
    channel.set_output_multiple(8192)
    graph.connect(source, level, channel, modem)
    graph.msg_connect(modem, "pdus", store, "store")
    graph.start()
    ended.wait()
    graph.stop()
    graph.wait()
    sizes = [len(pdu) for pdu in streams.pdus_in(store) if pdu[0]]
    return {
        "arrived": len(sizes),
        "bytes": sum(sizes),
        "faults": source.counts(),
        "counts": modem.counts(),
    }


def run(pair):
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        ended = manager.Event()
        receiving = pool.submit(_receive, pair, ended)
        while not (receiving.done() or shared_files(pair.address)):
            time.sleep(0.05)
        try:
            sent = pool.submit(_transmit, pair).result()
        finally:
            ended.set()
        return sent, receiving.result()
