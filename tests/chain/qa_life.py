# SPDX-License-Identifier: GPL-3.0-or-later
"""A lock, a restart or a setter costs the frames in flight, and no more."""

import time

import numpy as np
import pmt
import pytest
import stage_graph
import streams
import upheaval
from gnuradio import blocks, gr, otfsftn, pdu
from stage_graph import StageGraph, random_pdus
from upheaval import relock, restart, without_hanging

FRAME = otfsftn.FrameConfig()
each_sender = pytest.mark.parametrize("sending", [stage_graph.sending_box, stage_graph.sending])
each_break = pytest.mark.parametrize("interrupt", [relock, restart])


@pytest.mark.parametrize("link", upheaval.LINKS)
def test_a_busy_link_outlives_200_random_steps(link):
    upheaval.shake(link, seed=0)


@each_sender
def test_a_lock_while_the_sender_waits_leaves_its_buffer_usable(sending):
    """Nothing answers, so it is waiting within its work."""
    graph = StageGraph(sending(FRAME, retries=2) | stage_graph.receiving_box(FRAME))
    later = random_pdus(4, 20_000)

    def run():
        graph.start()
        graph.stages["encoder"].send(b"first")
        streams.wait_until(graph.store.num_messages)
        relock(graph)
        assert all(graph.stages["encoder"].send(pdu, timeout=60) for pdu in later)
        graph.stages["encoder"].close()
        graph.wait()

    without_hanging(graph, run)
    assert streams.pdus_in(graph.store) == [b"first", *later]


@each_sender
def test_a_closed_sender_still_sends_its_queue_and_ends_after_a_lock(sending):
    slow = {"throttle": blocks.throttle(gr.sizeof_gr_complex, 4e6)}
    graph = StageGraph(sending(FRAME) | slow | stage_graph.receiving_box(FRAME))
    sent = random_pdus(8, 12_000)
    assert all(graph.stages["encoder"].send(pdu) for pdu in sent)

    def run():
        graph.start()
        graph.stages["encoder"].close()
        streams.wait_until(lambda: slow["throttle"].nitems_read(0))
        relock(graph)
        graph.wait()

    without_hanging(graph, run)
    assert streams.pdus_in(graph.store)[-1] == sent[-1]


@pytest.mark.parametrize("link", ["boxes with retries", "stages"])
def test_a_closed_loop_that_has_ended_runs_again(link):
    """Its receiver's word that it has finished reaches a sender that has ended before."""
    graph, _ = upheaval.LINKS[link]()
    graph.carry([b"first"])
    graph.start()
    time.sleep(0.05)
    graph.stages["encoder"].send(b"second")
    graph.stages["encoder"].close()
    streams.finish(graph)
    assert streams.pdus_in(graph.store) == [b"first", b"second"]


@each_sender
@each_break
def test_a_tagged_stream_block_gets_whole_bursts_afterwards(sending, interrupt):
    packets = pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len")
    graph = StageGraph(sending(FRAME, flush=0) | {"decoder": packets})

    def run():
        graph.start()
        for bursts in (1, 2, 3):
            graph.stages["encoder"].send(bytes(2000))
            streams.wait_until(lambda n=bursts: graph.store.num_messages() == n)
            interrupt(graph)
        graph.stages["encoder"].close()
        graph.wait()

    without_hanging(graph, run)
    sizes = {pmt.length(pmt.cdr(burst)) for burst in streams.messages_in(graph.store)}
    assert len(sizes) == 1 and sizes.pop() > 8192


@each_sender
@each_break
def test_a_tagged_stream_block_that_waits_for_a_cut_burst_stays_in_step(sending, interrupt):
    gate, packets = (
        blocks.throttle(8, 1e5),
        pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len"),
    )
    graph = StageGraph(sending(FRAME, flush=0) | {"gate": gate, "decoder": packets})

    def run():
        gate.set_min_output_buffer(0, 1 << 17)
        gate.set_max_noutput_items(512)
        graph.start()
        graph.stages["encoder"].send(bytes(4000))
        streams.wait_until(lambda: gate.nitems_read(0) > 4000)
        gate.set_max_output_buffer(0, -1)
        interrupt(graph)
        gate.set_sample_rate(1e9)
        graph.stages["encoder"].send(b"short")
        graph.stages["encoder"].close()
        graph.wait()

    without_hanging(graph, run)
    last = pmt.c32vector_elements(pmt.cdr(streams.messages_in(graph.store)[-1]))
    assert len(last) == otfsftn.AirFormat(FRAME).burst_samples and any(last)


@pytest.mark.parametrize("receiving", [stage_graph.receiving_box, stage_graph.iterating])
@each_break
def test_a_burst_that_was_cut_holds_back_no_later_one(receiving, interrupt):
    long, short = (
        stage_graph.transmit(stage_graph.sending_box(FRAME, flush=0), [pdu])
        for pdu in (bytes(4000), b"x")
    )
    source = pdu.pdu_to_tagged_stream(gr.types.complex_t, "packet_len")
    graph = StageGraph({"source": source} | receiving(FRAME))

    def feed(samples):
        for piece in np.array_split(samples, 4):  # the stock block's buffer is small
            source._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(piece)))

    def searched():
        if synchronizer := graph.stages.get("synchronizer"):
            return synchronizer.statistics().samples
        return graph.stages["decoder"].counts()["samples"]

    def run():
        graph.start()
        feed(long[:3000])
        streams.wait_until(lambda: searched() == 3000)
        interrupt(graph)
        feed(np.pad(short, (0, 1000)))
        streams.wait_until(graph.store.num_messages)
        graph.stop()
        graph.wait()

    without_hanging(graph, run)
    assert streams.pdus_in(graph.store) == [b"x"]


def test_a_restart_keeps_each_buffers_size_and_a_limit_that_the_user_gave():
    graph = StageGraph(stage_graph.chain(FRAME))
    graph.stages["filter"].set_max_output_buffer(0, 4096)
    sizes = []
    for _ in range(3):
        graph.carry([b"x"])
        sizes.append(
            {name: graph.stages[name].max_output_buffer(0) for name in ("shaper", "filter")}
        )
    assert sizes[0] == sizes[1] == sizes[2] and sizes[0]["filter"] == 4096
