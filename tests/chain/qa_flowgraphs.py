# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs that people build around a packet modem, with the boxes and with the stages."""

import numpy as np
import pmt
import pytest
import stage_graph
import streams
from gnuradio import blocks, filter, gr, otfsftn
from stage_graph import StageGraph, as_pdu, frames_in, random_pdus

FRAME = otfsftn.FrameConfig()
SAMPLE = gr.sizeof_gr_complex
each_sender = pytest.mark.parametrize("sending", [stage_graph.sending_box, stage_graph.sending])
each_receiver = pytest.mark.parametrize(
    "receiving", [stage_graph.receiving_box, stage_graph.receiving, stage_graph.iterating]
)
running_or_ending = pytest.mark.parametrize("ends", [False, True], ids=["running", "ending"])
both_forms = pytest.mark.parametrize(
    ("sending", "receiving"),
    [
        (stage_graph.sending_box, stage_graph.receiving_box),
        (stage_graph.sending, stage_graph.receiving),
    ],
    ids=["boxes", "stages"],
)


def low_pass(transition):
    return [filter.fft_filter_ccf(1, filter.firdes.low_pass(1, 1, 0.35, transition))]


def whole_buffers(size):
    return [blocks.stream_to_vector(SAMPLE, size), blocks.vector_to_stream(SAMPLE, size)]


HOLDING_BACK = {
    "fft filter": lambda: low_pass(0.005),
    "long fft filter": lambda: low_pass(0.0005),
    "resamplers": lambda: [
        filter.rational_resampler_ccc(*ratio, [], 0.45) for ratio in ((25, 24), (24, 25))
    ],
    "arbitrary resamplers": lambda: [filter.pfb.arb_resampler_ccf(r) for r in (1.25, 0.8)],
    "delay": lambda: [filter.fft_filter_ccf(1, [0] * 5000 + [1])],
    "delay block": lambda: [blocks.delay(SAMPLE, 7001)],
    "whole buffers": lambda: whole_buffers(30000),
}


@both_forms
@pytest.mark.parametrize("between", HOLDING_BACK.values(), ids=HOLDING_BACK)
@running_or_ending
def test_the_last_pdu_arrives_behind_blocks_that_hold_samples_back(
    sending, receiving, between, ends
):
    sent = random_pdus(2, 100)
    graph = StageGraph(sending(FRAME) | dict(enumerate(between())) | receiving(FRAME))
    assert (graph.carry(sent) if ends else graph.carry_live(list(map(as_pdu, sent)))) == sent


@each_sender
def test_each_pause_gets_one_flush_which_is_a_tagged_packet(sending):
    graph = StageGraph(sending(FRAME) | {"sink": (sink := blocks.vector_sink_c())})
    burst = otfsftn.AirFormat(FRAME).burst_samples
    graph.start()
    for pauses in (1, 2):
        graph.stages["encoder"].send(b"x")
        streams.wait_until(lambda n=pauses: sink.nitems_read(0) >= n * (burst + 32768))
    graph.stages["encoder"].close()
    streams.finish(graph)
    packets = [(items.size, items.any()) for items, _ in frames_in(sink)]
    assert packets == 2 * [(burst, True), (32768, False)]


@pytest.mark.parametrize("size", [32768, 131072], ids=["Pluto", "HackRF"])
@running_or_ending
def test_a_continuous_transmitter_fills_a_sink_of_whole_buffers(size, ends):
    between = dict(enumerate(whole_buffers(size)))
    sending = stage_graph.sending_box(FRAME, continuous=True)
    graph = StageGraph(sending | between | stage_graph.receiving_box(FRAME))
    assert (graph.carry([b"alone"]) if ends else graph.carry_live([as_pdu(b"alone")])) == [b"alone"]


@pytest.mark.parametrize(
    ("size", "options"),
    [(0, {}), (1, {}), (1_000_123, {"modulation": "64qam"}), (40_000, {"continuous": True})],
)
def test_a_byte_stream_arrives_whole_with_its_tail(size, options):
    (data,) = random_pdus(1, size)
    source, sink = blocks.vector_source_b(np.frombuffer(data, np.uint8)), blocks.vector_sink_b()
    graph, transmitter = gr.top_block(), otfsftn.transmitter(FRAME, stream=True, **options)
    graph.connect(source, transmitter, otfsftn.receiver(FRAME, stream=True), sink)
    streams.run(graph)
    assert bytes(sink.data()) == data


def test_a_slow_reader_of_the_bytes_holds_their_source_back():
    graph, source, sink = gr.top_block(), blocks.null_source(1), blocks.null_sink(1)
    transmitter, receiver = (
        end(FRAME, stream=True) for end in (otfsftn.transmitter, otfsftn.receiver)
    )
    graph.connect(source, transmitter, receiver, blocks.throttle(1, 1e5), sink)
    graph.start()
    streams.wait_until(lambda: sink.nitems_read(0) > 150_000)
    ahead = source.nitems_written(0) - sink.nitems_read(0)
    graph.stop()
    graph.wait()
    assert ahead < 250_000


@both_forms
def test_text_and_bare_bytes_are_pdus(sending, receiving):
    text = "typed into a Message Strobe, à la main"
    messages = [pmt.intern(text), pmt.init_u8vector(3, [1, 2, 3])]
    messages.append(pmt.cons(pmt.make_dict(), pmt.intern("paired")))
    arrived = StageGraph(sending(FRAME) | receiving(FRAME)).carry_live(messages)
    assert arrived == [text.encode(), b"\1\2\3", b"paired"]


def radio_time(offset, seconds, fraction):
    tag = streams.tag(offset, "rx_time", 0)
    tag.value = pmt.make_tuple(pmt.from_uint64(seconds), pmt.from_double(fraction))
    return tag


@each_receiver
@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_pdu_says_when_it_began_and_how_strong_it_was(receiving, version):
    air, gap = otfsftn.AirFormat(FRAME, version=version), np.zeros(7680)
    short, long = (
        stage_graph.transmit(stage_graph.sending_box(air), [pdu]) for pdu in (b"x", bytes(9000))
    )
    samples = np.r_[gap, 0.1 * short / short.std(), gap, gap, 0.003 * long / long.std(), gap]
    # The second time follows an overflow, and is of a later year than a double could count in µs.
    tags = [radio_time(0, 100, 0.9995), radio_time(2 * gap.size + short.size, 2**40, 0.25)]
    graph = stage_graph.receive(receiving(FRAME), samples, tags)
    assert len(graph.carry()) == 2
    seen = graph.metadata()
    assert [m["rx_time"][0] for m in seen] == [101, 2**40]
    np.testing.assert_allclose([m["rx_time"][1] for m in seen], [0.0005, 0.251], atol=1e-5)
    np.testing.assert_allclose([m["level_dbfs"] for m in seen], [-20, -50.5], atol=0.7)


@each_sender
@each_receiver
def test_senders_that_take_turns_keep_their_long_pdus(sending, receiving):
    sent, bursts = dict(zip((0, 7, 255), random_pdus(3, 10_000), strict=True)), []
    for sender, pdu in sent.items():
        graph = StageGraph(sending(FRAME, sender=sender) | {"sink": blocks.vector_sink_c()})
        graph.carry([pdu])
        bursts.append([items for items, _ in frames_in(graph.stages["sink"]) if items.any()])
    assert len(bursts[0]) > 1
    turns = np.concatenate([burst for turn in zip(*bursts, strict=True) for burst in turn])
    graph = stage_graph.receive(receiving(FRAME), turns)
    arrived = graph.carry()
    assert dict(zip((m["sender"] for m in graph.metadata()), arrived, strict=True)) == sent


@each_sender
@pytest.mark.parametrize(
    "frame", [FRAME, otfsftn.FrameConfig(64, 80), otfsftn.FrameConfig(256, 64, sps=4)]
)
def test_the_longest_burst_passes_a_tagged_stream_block(sending, frame):
    mux = blocks.tagged_stream_mux(SAMPLE, "packet_len")
    mux.set_min_output_buffer(1 << 19)
    sent = [*random_pdus(3, 100), *random_pdus(1, 12_000)]
    graph = StageGraph(
        sending(frame, gather=True) | {"mux": mux} | stage_graph.receiving_box(frame)
    )
    assert graph.carry(sent) == sent


@each_sender
def test_the_flush_of_a_small_frame_passes_a_tagged_stream_block(sending):
    frame, mux = otfsftn.FrameConfig(16, 8), blocks.tagged_stream_mux(SAMPLE, "packet_len")
    mux.set_min_output_buffer(1 << 17)
    between = dict(enumerate([mux, *low_pass(0.005)]))
    graph = StageGraph(sending(frame) | between | stage_graph.receiving_box(frame))
    assert graph.carry_live([as_pdu(b"x")]) == [b"x"]
