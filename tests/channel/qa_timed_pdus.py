# SPDX-License-Identifier: GPL-3.0-or-later
"""PDUs with a tx_time, from the transmitter through gr-uhd to the virtual radio."""

import time

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn.link.radio import RadioSink, RadioSource
from private_network import isolated
from radio_graph import timed_pdu

FRAME, FREQUENCY = otfsftn.FrameConfig(spacing=2e3), 915e6
RATE = FRAME.sample_rate


def send(address, timed, untimed, pause):
    """What arrives, the late bursts, and how many seconds after its time the signal began."""
    transmitter, receiver = otfsftn.transmitter(FRAME), otfsftn.receiver(FRAME)
    sink, source = RadioSink(address, RATE, FREQUENCY), RadioSource(address, RATE, FREQUENCY, 30)
    graph, store, samples = gr.top_block(), blocks.message_debug(), blocks.vector_sink_c()
    sender, port = gr.basic_block("sender", None, None), pmt.intern("out")
    sender.message_port_register_out(port)
    graph.msg_connect(sender, "out", transmitter, "pdus")
    graph.connect(transmitter, sink)
    graph.connect(source, receiver)
    graph.connect(source, samples)
    graph.msg_connect(receiver, "pdus", store, "store")
    graph.start()
    due = sink.device.get_time_now().get_real_secs() + 0.5
    sender.message_port_pub(port, timed_pdu(timed, due))
    time.sleep(pause)
    for payload in untimed:
        sender.message_port_pub(port, timed_pdu(payload))
    deadline = time.monotonic() + 5
    while store.num_messages() <= len(untimed) and time.monotonic() < deadline:
        time.sleep(0.02)
    graph.stop()
    graph.wait()
    began = sum(pmt.to_python(streams.tags_of(samples, "rx_time")[0].value))
    began += np.flatnonzero(samples.data())[0] / RATE
    return streams.pdus_in(store), sink.counts()["late_bursts"], began - due


def test_a_timed_pdu_of_several_frames_leaves_whole_and_on_time(radio_address):
    payload = np.random.default_rng(0).bytes(1500)
    arrived, late, delay = isolated(send, radio_address, payload, [], 0)
    assert (arrived, late) == ([payload], 0)
    assert abs(delay) < 5 / RATE


@pytest.mark.parametrize("pause", [0, 1], ids=["at once", "after its time"])
def test_untimed_pdus_follow_a_timed_one(radio_address, pause):
    untimed = [bytes([n]) * 50 for n in range(5)]
    arrived, late, _ = isolated(send, radio_address, b"timed", untimed, pause)
    assert (arrived, late) == ([b"timed", *untimed], 0)
