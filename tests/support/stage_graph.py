# SPDX-License-Identifier: GPL-3.0-or-later
"""The chain of stage blocks in a flowgraph, with any joint open to a test."""

import itertools

import numpy as np
import pmt
import streams
from gnuradio import blocks, gr, otfsftn


def sending(frame, precoder="none", modulation="qpsk", backoff_db=None, flush=32768, **plans):
    return {
        "encoder": otfsftn.frame_encoder(otfsftn.AirPlans(frame, precoder, modulation, **plans)),
        "mapper": otfsftn.qam_mapper(),
        "precoder": otfsftn.isfft_precoder(),
        "framer": otfsftn.burst_framer(frame),
        "shaper": otfsftn.ftn_pulse_shaper(frame, backoff_db, flush),
    }


def receiving(frame, **decoding):
    return {
        "synchronizer": otfsftn.frame_synchronizer(frame),
        "filter": otfsftn.matched_filter(frame),
        "estimator": otfsftn.channel_estimator(frame),
        "equalizer": otfsftn.evd_equalizer(),
        "demapper": otfsftn.llr_demapper(),
        "decoder": otfsftn.frame_decoder(**decoding),
    }


def iterating(frame, **decoding):
    front = dict(itertools.islice(receiving(frame).items(), 3))
    return front | {"decoder": otfsftn.iterative_decoder(**decoding)}


def sending_box(frame, precoder="none", modulation="qpsk", backoff_db=None, **options):
    box = otfsftn.transmitter(frame, precoder, modulation, backoff_db=backoff_db, **options)
    return {"encoder": box}


def receiving_box(frame, **options):
    return {"decoder": otfsftn.receiver(frame, **options)}


def as_pdu(data):
    return pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(data), list(data)))


def chain(frame, channel=None, precoder="none", modulation="qpsk"):
    channel = channel or blocks.copy(gr.sizeof_gr_complex)
    return sending(frame, precoder, modulation) | {"channel": channel} | receiving(frame)


def random_pdus(count, size, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for _ in range(count)]


def frames_in(sink):
    """The items and the tags, as a dictionary of PMTs, of each frame in a vector sink."""
    items, frames = np.array(sink.data()), []
    by_offset = sorted(sink.tags(), key=lambda tag: tag.offset)
    for offset, found in itertools.groupby(by_offset, lambda tag: tag.offset):
        tags = {str(tag.key): tag.value for tag in found}
        frames.append((items[offset : offset + pmt.to_long(tags["packet_len"])], tags))
    return frames


class StageGraph(gr.top_block):
    """Connects named blocks in order. The last one's PDUs are kept, if it has any."""

    def __init__(self, stages):
        super().__init__()
        self.stages, self.store = stages, blocks.message_debug()
        self.connect(*stages.values())
        if "decoder" in stages:
            self.msg_connect(stages["decoder"], "pdus", self.store, "store")

    def close_loop(self, chooser, verdicts=False, to=("encoder", "estimator")):
        self.stages["chooser"] = chooser
        self.msg_connect(self.stages["estimator"], "channel", chooser, "channel")
        for name in to:
            self.msg_connect(chooser, "feedback", self.stages[name], "feedback")
        if verdicts:
            self.msg_connect(self.stages["decoder"], "frames", chooser, "frames")
        return self

    def tap(self, name, sink=blocks.vector_sink_c, port=0):
        self.connect((self.stages[name], port), sink := sink())
        return sink

    def listen(self, name, port):
        self.msg_connect(self.stages[name], port, store := blocks.message_debug(), "store")
        return store

    def carry(self, pdus=()):
        """Runs to the end, and returns the PDUs that arrived."""
        self.start()
        if encoder := self.stages.get("encoder"):
            for pdu in pdus:
                assert encoder.send(pdu, timeout=streams.DEADLINE_SECONDS)
            encoder.close()
        streams.finish(self)
        return streams.pdus_in(self.store)

    def carry_live(self, messages):
        """The PDUs of these messages, which must arrive with no end of the stream to push them."""
        encoder = self.stages["encoder"]
        self.start()
        try:
            for message in messages:
                getattr(encoder, "encoder", encoder)._post(pmt.intern("pdus"), message)
            streams.wait_until(lambda: self.store.num_messages() >= len(messages))
            return streams.pdus_in(self.store)
        finally:
            self.stop()
            self.wait()

    def metadata(self):
        return [pmt.to_python(pmt.car(message)) for message in streams.messages_in(self.store)]


def transmit(stages, pdus):
    """The samples that a row of blocks makes of these PDUs."""
    graph = StageGraph(stages | {"sink": blocks.vector_sink_c()})
    graph.carry(pdus)
    return np.array(graph.stages["sink"].data(), np.complex64)


def receive(stages, samples, tags=()):
    source = blocks.vector_source_c(np.asarray(samples, np.complex64), False, 1, list(tags))
    return StageGraph({"source": source} | stages)
