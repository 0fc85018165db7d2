# SPDX-License-Identifier: GPL-3.0-or-later
"""The link layer as the blocks drive it."""

import threading
import time

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn import _blocks, kernels
from gnuradio.otfsftn.blocks import tags
from gnuradio.otfsftn.link.radio import RadioSource
from gnuradio.otfsftn.modem import follower, issuer
from gnuradio.otfsftn.modem.plans import Loading, build_plan, fast_request
from modem_graph import free_port
from private_network import isolated
from radio_graph import soapy
from stage_graph import StageGraph, as_pdu, iterating, random_pdus, sending, sending_box

FRAME = otfsftn.FrameConfig(64, 8)
AIR = otfsftn.AirFormat(FRAME)


@pytest.mark.parametrize("make", [sending, sending_box])
def test_the_blocks_send_what_loopback_sends(make):
    """Feedback that never comes leaves the rules for the first bursts."""
    pdus, sent = random_pdus(150, 70), []
    waiting, modem = iter(pdus), otfsftn.Loopback(FRAME, "auto", feedback_delay=10)
    list(modem.stream(lambda _: next(waiting, None), lambda x: sent.append(x) or x))
    graph = StageGraph(make(FRAME, "auto") | {"sink": (sink := blocks.vector_sink_c())})
    for pdu in pdus:
        getattr(graph.stages["encoder"], "encoder", graph.stages["encoder"])._post(
            pmt.intern("pdus"), as_pdu(pdu)
        )
    graph.stages["encoder"].close()
    streams.run(graph)
    assert sent[0].size == AIR.burst_samples < sent[-2].size
    np.testing.assert_allclose(sink.data(), np.concatenate(sent), atol=1e-5)


def station(graph, kind, own, peer):
    """Its sending blocks and its receiving ones, with all feedback as control on the air."""
    link = {"sender": own, "destination": peer, "retries": 32, "timestamps": True}
    if kind == "boxes":
        out = sending_box(FRAME, "auto", **link)
        back = {"decoder": otfsftn.receiver(FRAME, "auto", retries=32, address=own)}
        answering, hearing = [back["decoder"]], back["decoder"]
    else:
        out, back = sending(FRAME, "auto", **link), iterating(FRAME, retries=32)
        hearing = back["estimator"] = otfsftn.channel_estimator(FRAME, address=own)
        answering = [back["decoder"], choosing := otfsftn.plan_chooser(FRAME, "auto")]
        graph.msg_connect(hearing, "channel", choosing, "channel")
        graph.msg_connect(back["decoder"], "frames", choosing, "frames")
        graph.msg_connect(choosing, "feedback", hearing, "feedback")
    for block in answering:
        graph.msg_connect(block, "feedback", out["encoder"], "control")
    graph.msg_connect(hearing, "control", out["encoder"], "feedback")
    return out, back, answering


@pytest.mark.parametrize("kinds", [("boxes", "boxes"), ("boxes", "stages"), ("stages", "boxes")])
def test_feedback_goes_over_the_air_without_data_and_is_not_acknowledged(kinds):
    graph, store, pdus = gr.top_block(), blocks.message_debug(), random_pdus(300, 150)
    near, far = station(graph, kinds[0], 1, 2), station(graph, kinds[1], 2, 1)
    channels = [otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("awgn"), 15, seed) for seed in (1, 2)]
    graph.connect(*near[0].values(), channels[0], *far[1].values())
    graph.connect(*far[0].values(), channels[1], *near[1].values())
    graph.msg_connect(far[1]["decoder"], "pdus", store, "store")
    sender, answerer = near[0]["encoder"], far[0]["encoder"]
    graph.start()
    try:
        assert all(sender.send(pdu) for pdu in pdus)
        streams.wait_until(lambda: store.num_messages() == len(pdus))
        streams.wait_until(lambda: not sender.counts()["retransmission"]["unconfirmed"])
        streams.wait_until(lambda: sender.counts()["feedback"]["followed"])
    finally:
        graph.stop()
        graph.wait()
    assert streams.pdus_in(store) == pdus
    times = [pmt.to_python(pmt.car(m))["sender_time"] for m in streams.messages_in(store)]
    assert 0 < times[0] < times[-1] < sender.counts().get("samples", np.inf)
    assert answerer.counts()["data_frames"] == 0 < answerer.counts()["control"]["sent"]
    assert "control" not in sender.counts()


@pytest.mark.parametrize(
    ("version", "message", "cause"),
    [(3, b"junk on the port", "mark"), (3, b"OA" + bytes(9), "CRC"), (2, b"", "air format 3")],
)
def test_control_that_cannot_be_sent_is_named(version, message, cause, capfd):
    box = otfsftn.transmitter(otfsftn.AirFormat(FRAME, version=version))
    box.encoder._post(pmt.intern("control"), as_pdu(message))
    box.close()
    streams.run(StageGraph({"encoder": box, "sink": blocks.null_sink(gr.sizeof_gr_complex)}))
    assert cause in streams.logged(capfd) and box.counts()["samples"] == 0


def test_a_plan_lapses_while_the_stream_stands_still():
    box = otfsftn.transmitter(FRAME, "auto")
    graph, first = StageGraph({"encoder": box, "sink": blocks.null_sink(8)}), box.capacity
    box._sender.follow(AIR.open_loop_plan("64qam"))
    assert box.capacity > first
    graph.start()
    streams.wait_until(lambda: box.capacity == first)
    box.close()
    streams.finish(graph)


class Stuck:
    """Stands in for a design, and lasts as long as the test wants."""

    def __init__(self, design):
        self.design, self.begun, self.released = design, threading.Event(), threading.Event()

    def __call__(self, *arguments):
        self.begun.set()
        self.released.wait(streams.DEADLINE_SECONDS)
        return self.design(*arguments)


@pytest.mark.parametrize(("end", "design"), [(issuer, "shared_plan"), (follower, "plans_of")])
def test_no_acknowledgement_waits_for_a_design(end, design, monkeypatch):
    monkeypatch.setattr(end, design, stuck := Stuck(getattr(end, design)))
    link = {"retries": 32, "feedback_address": free_port()}
    stages = sending_box(FRAME, "fast", **link)
    graph = StageGraph(
        stages | {"decoder": otfsftn.receiver(FRAME, "fast", real_time=True, **link)}
    )
    box = stages["encoder"]
    graph.start()
    try:
        streams.wait_until(lambda: box.send(b"data") and stuck.begun.is_set())
        box.send(b"more")
        box.close()
        streams.finish(graph)
        heard = box.counts()["retransmission"]
        assert (heard["unconfirmed"], box.counts()["feedback"]["followed"]) == (0, 0)
    finally:
        stuck.released.set()


def test_stopping_does_not_wait_for_the_design_of_an_announced_plan():
    request = fast_request(AIR, np.random.default_rng().uniform(1, 99, AIR.cell), Loading())
    plan, sender = build_plan(AIR, request), kernels.transmitter(AIR.open_loop_plan())
    request.plan_id = plan.id
    sender.announce(request.pack())
    sender.follow(plan)
    samples = np.concatenate([sender.send_burst(bytes, most_frames=2) for _ in range(4)])
    receiver = otfsftn.receiver(FRAME, threads=2)
    graph = StageGraph({"source": blocks.vector_source_c(samples), "decoder": receiver})
    _blocks.set_plan_builder(stuck := Stuck(tags._rebuild))
    try:
        graph.start()
        streams.wait_until(stuck.begun.is_set)
        time.sleep(0.05)
        graph.stop()
        waiter = threading.Thread(target=graph.wait, daemon=True)
        waiter.start()
        waiter.join(streams.DEADLINE_SECONDS / 4)
        assert not waiter.is_alive()
    finally:
        stuck.released.set()
        _blocks.set_plan_builder(tags._rebuild)


class Replay(gr.sync_block):
    """Gives bursts in place of its input, and no tags."""

    def __init__(self, samples):
        super().__init__("replay", [np.complex64], [np.complex64])
        self.samples = samples
        self.set_tag_propagation_policy(gr.TPP_DONT)

    def work(self, inputs, outputs):
        places = self.nitems_written(0) + np.arange(len(outputs[0]))
        outputs[0][:] = self.samples.take(places, mode="wrap")
        return len(outputs[0])


def shed_behind(address):
    """At this frame's sample rate, every processor is behind."""
    air = otfsftn.AirFormat(otfsftn.FrameConfig(64, 8, spacing=1e8), 128, 11)
    source = RadioSource(address, 1e6, 2.4e9, 30) if address else blocks.null_source(8)
    replay, receiver = Replay(otfsftn.Loopback(air).transmit(b"data")), otfsftn.receiver(air)
    graph = StageGraph({"source": source, "replay": replay, "decoder": receiver})
    graph.start()
    streams.wait_until(lambda: receiver.counts()["shed_bursts"] or receiver.counts()["pdus"] > 600)
    graph.stop()
    graph.wait()
    return bool(receiver.counts()["shed_bursts"])


def test_a_radio_is_known_by_its_driver_though_it_sends_no_time(radio_address):
    assert isolated(shed_behind, soapy(radio_address)) and isolated(shed_behind, radio_address)
    assert not shed_behind(None)
