# SPDX-License-Identifier: GPL-3.0-or-later
"""Retransmission in flowgraphs, through the stages and through the boxes."""

import numpy as np
import pytest
import stage_graph
import streams
from gnuradio import blocks, gr, otfsftn
from modem_graph import free_port
from stage_graph import StageGraph, random_pdus

FRAME = otfsftn.FrameConfig(64, 8)
SENT = [*random_pdus(60, 150), b"", *random_pdus(1, 3000), b"the end"]
RETRIES = 32


def weak_channel():
    """16-QAM at rate 3/4 needs 10.5 dB without fading."""
    return {"channel": otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 3000, seed=2), 11)}


def link(sending, receiving, retries=RETRIES, channel=None):
    stages = sending(FRAME, modulation="16qam", retries=retries) | (channel or weak_channel())
    graph = StageGraph(stages | receiving(FRAME, retries=retries))
    graph.msg_connect(graph.stages["decoder"], "feedback", graph.stages["encoder"], "feedback")
    return graph


def assert_confirmed(encoder):
    counts = encoder.counts()["retransmission"]
    assert counts["lost"] == counts["unconfirmed"] == 0
    assert counts["repair_frames"] + counts["resent_frames"] > 0


def test_without_retries_the_channel_loses_many():
    arrived = link(stage_graph.sending_box, stage_graph.receiving_box, 0).carry(SENT)
    assert len(arrived) < 0.8 * len(SENT)


@pytest.mark.parametrize("sending", [stage_graph.sending_box, stage_graph.sending])
@pytest.mark.parametrize(
    "receiving", [stage_graph.receiving_box, stage_graph.receiving, stage_graph.iterating]
)
def test_every_pdu_arrives_once_and_in_order(sending, receiving):
    graph = link(sending, receiving)
    assert graph.carry(SENT) == SENT
    assert_confirmed(graph.stages["encoder"])
    assert any(metadata["retransmissions"] for metadata in graph.metadata())


@pytest.mark.parametrize("sending", [stage_graph.sending_box, stage_graph.sending])
def test_a_last_burst_that_is_never_heard_is_sent_again(sending):
    bursts = iter([0])
    deaf_once = otfsftn.python_stage(lambda items, _: items * next(bursts, 1))
    graph = link(sending, stage_graph.receiving_box, channel={"channel": deaf_once})
    assert graph.carry([b"alone"]) == [b"alone"]
    assert_confirmed(graph.stages["encoder"])


@pytest.mark.parametrize("sending", [stage_graph.sending_box, stage_graph.sending])
def test_a_sender_that_hears_nothing_ends_and_counts_its_frames_as_unconfirmed(sending):
    graph = StageGraph(sending(FRAME, retries=2) | stage_graph.receiving_box(FRAME))
    sent = random_pdus(2, otfsftn.AirFormat(FRAME).open_loop_plan().payload_bytes)
    assert graph.carry(sent) == sent
    assert graph.stages["encoder"].counts()["retransmission"]["unconfirmed"] == 2


def test_a_chooser_carries_the_acknowledgements_over_zeromq():
    port = free_port()
    stages = stage_graph.sending(FRAME, "auto", "16qam", feedback_address=port, retries=RETRIES)
    graph = StageGraph(stages | weak_channel() | stage_graph.iterating(FRAME, retries=RETRIES))
    chooser = otfsftn.plan_chooser(FRAME, "auto", feedback_address=port)
    graph.close_loop(chooser, verdicts=True, to=["estimator"])
    graph.msg_connect(graph.stages["decoder"], "feedback", chooser, "acknowledgements")
    assert graph.carry(SENT) == SENT
    assert_confirmed(stages["encoder"])
    assert graph.stages["estimator"].counts()["refused_plans"] == 0


def test_a_byte_stream_has_no_gap():
    data, graph, sink = b"".join(SENT), gr.top_block(), blocks.vector_sink_b()
    transmitter = otfsftn.transmitter(
        FRAME, modulation="16qam", backoff_db=None, retries=RETRIES, stream=True
    )
    receiver = otfsftn.receiver(FRAME, retries=RETRIES, stream=True)
    source = blocks.vector_source_b(np.frombuffer(data, np.uint8))
    graph.connect(source, transmitter, weak_channel()["channel"], receiver, sink)
    graph.msg_connect(receiver, "feedback", transmitter, "feedback")
    streams.run(graph)
    assert bytes(sink.data()) == data
    assert_confirmed(transmitter)
