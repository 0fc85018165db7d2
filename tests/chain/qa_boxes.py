# SPDX-License-Identifier: GPL-3.0-or-later
"""transmitter and receiver in flowgraphs."""

import gc
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, channels, gr, otfsftn
from gnuradio import pdu as pdu_blocks
from gnuradio.otfsftn._blocks import owners
from gnuradio.otfsftn.link.sample_blocks import chunk_source
from gnuradio.otfsftn.maths.allocation import Loading
from gnuradio.otfsftn.modem.plans import build_plan, fast_request
from modem_graph import ModemGraph, free_port
from stage_graph import StageGraph

FRAME = otfsftn.FrameConfig(64, 8)
AIR = otfsftn.AirFormat(FRAME)
CAPACITY = AIR.open_loop_plan().payload_bytes
DATA = np.random.default_rng(0).bytes(30000)


def pdu(data, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


def recorded(transmitter, *posted):
    """The vector sink after a transmitter has been given these messages."""
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(transmitter, sink)
    for message in posted:
        transmitter.encoder._post(pmt.intern("pdus"), message)
    transmitter.close()
    streams.run(graph)
    return sink


@pytest.mark.parametrize("data", [b"x", b"", DATA[:1000]], ids=["byte", "empty", "large"])
def test_a_lone_pdu_arrives_while_the_flowgraph_runs(data):
    with ModemGraph(FRAME) as graph:
        graph.transmitter.send(data)
        streams.wait_until(graph.received)
    assert graph.received() == [data]


@pytest.mark.parametrize("precoder", ["none", "auto", "fast", "evd"])
def test_a_finite_run_ends_with_every_pdu_delivered(precoder):
    sizes = [0, 1, *range(CAPACITY - 1, CAPACITY + 2), *range(2 * CAPACITY - 5, 2 * CAPACITY + 2)]
    pdus = [DATA[k : k + size] for k, size in enumerate([*sizes, 20000, 0, 3])]
    with ModemGraph(FRAME, precoder, otfsftn.dd_channel(FRAME, "awgn", 40)) as graph:
        assert all(map(graph.transmitter.send, pdus))
    assert graph.received() == pdus
    sent, seen = graph.transmitter.counts(), graph.receiver.counts()
    assert sent["frames"] == seen["frames"] == seen["frames_ok"]


@pytest.mark.parametrize("threads", [1, 4])
def test_a_stream_that_ends_after_its_samples_were_taken_keeps_its_last_pdus(threads):
    """The last burst lacks its tail, and so waits for the end of the stream."""
    samples = np.array(recorded(otfsftn.transmitter(FRAME), pdu(DATA[:900])).data(), np.complex64)
    receiver = otfsftn.receiver(FRAME, threads=threads)

    def chunks():
        yield samples[:-60]
        streams.wait_until(lambda: receiver.counts()["samples"] == samples.size - 60)

    assert StageGraph({"source": chunk_source(chunks()), "decoder": receiver}).carry() == [
        DATA[:900]
    ]


@pytest.mark.parametrize("threads", [1, 8])
def test_an_unpaced_sender_does_not_run_away_from_the_chooser(threads):
    frame, ahead = otfsftn.FrameConfig(), []

    def source(capacity):
        ahead.append(len(ahead) - graph.receiver.counts()["frames"])
        return bytes(capacity) if len(ahead) <= 600 else None

    channel = otfsftn.dd_channel(frame, otfsftn.ChannelSpec("eva", 5, seed=1), 18)
    streams.run(graph := ModemGraph(frame, "auto", channel, source, threads=threads))
    seen = graph.receiver.counts()
    print(f"at most {max(ahead)} frames ahead; {seen['frames_ok']} of 600 arrive")
    assert max(ahead) <= 6 * 16
    assert seen["closed_loop_frames"] > 200


def test_pdus_from_a_finite_stream_all_arrive_and_end_the_run():
    graph = ModemGraph(FRAME, "auto", otfsftn.dd_channel(FRAME, "awgn", 40))
    source = blocks.vector_source_b(list(DATA[:5000]))
    cutter = blocks.stream_to_tagged_stream(1, 1, 50, "packet_len")
    packer = pdu_blocks.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    graph.connect(source, cutter, packer)
    graph.msg_connect(packer, "pdus", graph.transmitter, "pdus")
    streams.run(graph)
    assert b"".join(graph.received()) == DATA[:5000]


@pytest.mark.parametrize(
    "channel",
    [
        lambda: channels.channel_model(0.1, 2e-3, 1.00005, [1, 0.3j, 0, -0.2], 1),
        lambda: otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 3000, seed=1), 25),
    ],
    ids=["channel_model", "dd_channel"],
)
@pytest.mark.parametrize("count", [1, 30])
def test_a_channel_block_keeps_back_no_pdu(channel, count):
    pdus = [DATA[k : k + CAPACITY] for k in range(count)]
    with ModemGraph(FRAME, channel=channel()) as graph:
        assert all(map(graph.transmitter.send, pdus))
        streams.wait_until(lambda: pdus[-1] in graph.received())
    assert graph.received() == pdus


def test_the_flowgraph_can_be_stopped_started_and_locked_again_and_again():
    graph = ModemGraph(FRAME, "fast", otfsftn.dd_channel(FRAME, "awgn", 40))

    def carry(data):
        for _ in range(3):
            graph.transmitter.send(data)
        streams.wait_until(lambda: graph.received().count(data) == 3)

    for round_ in range(12):
        graph.start()
        carry(bytes([round_, 0]))
        graph.lock()
        graph.unlock()
        carry(bytes([round_, 1]))
        graph.stop()
        graph.wait()
    assert len(graph.received()) == 72


def test_a_plan_that_both_ends_were_given_needs_no_feedback():
    request = fast_request(AIR, np.linspace(1, 100, AIR.cell), Loading(4))
    plan = build_plan(AIR, request)
    request.plan_id = plan.id
    with ModemGraph(FRAME, "fast", loop=False) as graph:
        graph.receiver.add_plan(plan)
        graph.transmitter.encoder._post(pmt.intern("feedback"), pdu(request.pack()))
        graph.send_until(lambda: graph.receiver.counts()["closed_loop_frames"])
    assert graph.received() == graph.sent


def planning_threads():
    return {thread for thread in threading.enumerate() if thread.name == "otfsftn"}


def test_the_loop_closes_without_references_and_its_threads_end_with_the_flowgraph():
    others, graph, frames = planning_threads(), gr.top_block(), blocks.message_debug()
    ends = otfsftn.transmitter(FRAME, "fast", source=os.urandom), otfsftn.receiver(FRAME, "fast")
    graph.connect(*ends)
    graph.msg_connect(ends[1], "feedback", ends[0], "feedback")
    graph.msg_connect(ends[1], "plan", frames, "store")
    threads = planning_threads() - others
    inner = ends[0].encoder, ends[1].decoder
    del ends
    gc.collect()
    graph.start()
    try:
        streams.wait_until(
            lambda: any(pmt.to_python(m)["plan_id"] for m in streams.messages_in(frames))
        )
    finally:
        graph.stop()
        graph.wait()
    del graph
    gc.collect()
    assert len(threads) == 2
    streams.wait_until(lambda: not any(thread.is_alive() for thread in threads))
    streams.wait_until(lambda: [owners(block) for block in inner] == [1, 1])


def test_a_feedback_port_is_free_again_once_its_receiver_is_gone():
    port = free_port()
    receiver = otfsftn.receiver(FRAME, "fast", feedback_address=port)
    with pytest.raises(ValueError, match="in use"):
        otfsftn.receiver(FRAME, "fast", feedback_address=port)
    del receiver
    gc.collect()
    otfsftn.receiver(FRAME, "fast", feedback_address=port)


@pytest.mark.parametrize("source", ["os.urandom", "None"])
def test_a_program_may_exit_while_its_flowgraph_runs(source):
    program = f"""
import os, streams
from gnuradio import gr, otfsftn
frame, graph = otfsftn.FrameConfig(64, 8), gr.top_block()
sender = otfsftn.transmitter(frame, "evd", source={source})
receiver = otfsftn.receiver(frame, "evd")
graph.connect(sender, receiver)
graph.msg_connect(receiver, "feedback", sender, "feedback")
graph.start()
sender.send(bytes(10**7))
streams.wait_until(lambda: receiver.counts()["closed_loop_frames"])
"""
    command = [sys.executable, "-c", program]
    result = subprocess.run(
        command, cwd=Path(streams.__file__).parent, capture_output=True, timeout=60
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(("version", "bursts"), [(1, 4), (2, 2)])
def test_bursts_are_tagged_timed_and_within_full_scale(version, bursts):
    air = otfsftn.AirFormat(FRAME, version=version)
    transmitter = otfsftn.transmitter(air, backoff_db=3, lead_in=100)
    start = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.9995))
    timed = pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), start)
    sink = recorded(transmitter, pmt.cons(timed, pmt.cdr(pdu(DATA[: 2 * CAPACITY]))), pdu(b"x"))
    samples, packets = np.array(sink.data()), streams.tags_of(sink, "packet_len")
    lengths = np.array([pmt.to_long(tag.value) for tag in packets])
    assert (lengths.size, lengths.sum()) == (bursts, samples.size)
    assert lengths[-1] == air.burst_samples + 2 * 76 == transmitter.burst_samples

    tags = streams.tags_of(sink, "tx_time")
    assert [t.offset for t in tags] == [t.offset for t in packets] == [*lengths.cumsum() - lengths]
    seconds, fractions = np.transpose([pmt.to_python(tag.value) for tag in tags])
    assert (seconds[0], fractions[0]) == (7, 0.9995)
    assert ((fractions >= 0) & (fractions < 1)).all()
    gaps = np.diff(seconds + fractions) - lengths[:-1] / FRAME.sample_rate
    assert gaps.min() > 19.9e-6
    assert np.abs(samples).max() < 1
    clipped = np.count_nonzero(np.abs(samples) > 0.99989)
    assert 0 < clipped == pytest.approx(transmitter.counts()["clipped_samples"], rel=0.1)


def test_the_level_is_the_back_off():
    samples = recorded(otfsftn.transmitter(otfsftn.FrameConfig(), backoff_db=20), pdu(DATA)).data()
    assert 10 * np.log10(np.mean(np.abs(samples) ** 2)) == pytest.approx(-20, abs=0.5)


def test_what_is_no_pdu_is_dropped_and_counted():
    transmitter = otfsftn.transmitter(FRAME)
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0]))
    wrong = [pmt.from_long(7), floats, pmt.to_pmt({"a": 1}), pdu(b"x", tx_time=1.5)]
    assert len(recorded(transmitter, *wrong, pdu(b"x")).data()) == AIR.burst_samples
    assert transmitter.counts()["dropped_pdus"] == len(wrong)
    with pytest.raises(ValueError, match="16 MiB"):
        transmitter.send(bytes(2**24 + 1))


@pytest.mark.parametrize(("source", "cause"), [(lambda n: 1 / 0, "division"), (str, "bytes")])
def test_a_source_that_fails_ends_the_run_and_says_why(source, cause):
    graph = ModemGraph(FRAME, source=source)
    streams.run(graph)
    assert cause in graph.transmitter.failure()


def test_the_ports_describe_the_channel_the_symbols_and_the_plan():
    frame, offset = otfsftn.FrameConfig(), 12e3
    true = otfsftn.Paths([0.8, 0.6j], [0, 1.5e-6], [offset + 1800, offset - 3200])
    # One burst's carrier offset scatters by 400 Hz, so the bound below is for these samples alone.
    air = otfsftn.AirFormat(frame, version=2)
    graph = ModemGraph(air, channel=otfsftn.dd_channel(frame, true, 25), view_interval=0)
    stores = {port: blocks.message_debug() for port in ("frames", "channel", "symbols", "plan")}
    for port, store in stores.items():
        graph.msg_connect(graph.receiver, port, store, "store")
    with graph:
        for size in (10, 20, 30):
            graph.transmitter.send(DATA[:size])
        streams.wait_until(lambda: all(store.num_messages() == 3 for store in stores.values()))
    last = {port: store.get_message(2) for port, store in stores.items()}

    seen = pmt.to_python(last["frames"])
    assert (seen["sequence"], seen["crc_ok"], seen["bytes"], seen["plan_id"]) == (2, True, 30, 0)
    assert seen["sample"] == pytest.approx(2 * graph.transmitter.burst_samples + 48, abs=2)
    assert seen["snr_db"] == pytest.approx(25, abs=2.5)
    assert seen["carrier_offset"] == pytest.approx(offset, abs=400)

    paths = otfsftn.paths_from_pmt(last["channel"])
    strongest = np.argsort(-np.abs(paths.gains))[:2]
    np.testing.assert_allclose(np.abs(paths.gains[strongest]), [0.8, 0.6], atol=0.06)
    np.testing.assert_allclose(np.diff(paths.delays[strongest]), 1.5e-6, atol=3e-8)
    np.testing.assert_allclose(paths.dopplers[strongest], [1800, -3200], atol=200)

    symbols = np.array(pmt.c32vector_elements(pmt.cdr(last["symbols"])))
    errors = np.abs(symbols.view(float)) - np.sqrt(0.5)
    assert symbols.size == 1536
    assert 10 * np.log10(2 * np.mean(errors**2)) == pytest.approx(seen["evm_db"], abs=1)
    plan = pmt.to_python(last["plan"])
    assert (set(plan["bits"]), set(plan["powers"]), plan["code_rate"]) == ({2}, {1}, 0.75)


def test_the_precoder_and_the_modulation_change_while_frames_flow():
    channel = otfsftn.dd_channel(FRAME, otfsftn.Paths([0.9, 0.4], [0, 1e-6], [0, 0]), 35)
    graph = ModemGraph(FRAME, channel=channel, target_rate=3.0)
    with graph:
        for precoder, capacities in (
            ("fast", range(185, 192)),
            ("none", [CAPACITY]),
            ("optimal", range(185, 192)),
            ("auto", range(300, 500)),
        ):
            graph.transmitter.set_precoder(precoder)
            graph.receiver.set_precoder(precoder)
            graph.send_until(lambda wanted=capacities: graph.transmitter.capacity in wanted)
        graph.transmitter.set_precoder("none")
        graph.transmitter.set_modulation("16qam")
        assert graph.transmitter.capacity == AIR.open_loop_plan("16qam").payload_bytes
    assert graph.received() == graph.sent


@pytest.mark.parametrize(
    ("block", "settings", "cause"),
    [
        ("transmitter", {"frame": 128}, "FrameConfig"),
        ("transmitter", {"frame": otfsftn.FrameConfig(4, 2)}, "too small"),
        ("transmitter", {"precoder": "svd"}, "precoder"),
        ("transmitter", {"modulation": "8psk"}, "modulation"),
        ("transmitter", {"code_rate": "1/0"}, "code rate"),
        ("transmitter", {"backoff_db": float("nan")}, "back-off"),
        ("transmitter", {"lead_in": 2**40}, "lead-in"),
        ("transmitter", {"feedback_address": "port"}, "feedback address"),
        ("transmitter", {"source": b"data"}, "source"),
        ("receiver", {"code_rate": 0.71}, "code rate"),
        ("receiver", {"precoder": "fast", "target_rate": 9}, "unreachable"),
        ("receiver", {"precoder": "evd", "frame": otfsftn.FrameConfig(512, 128)}, "limit"),
        ("transmitter", {"sender": 256}, "sender"),
        ("transmitter", {"retries": -1}, "retries"),
        ("transmitter", {"flush": -1}, "flush"),
        ("transmitter", {"stream": True, "source": os.urandom}, "not both"),
        ("receiver", {"threads": 0}, "threads"),
        ("receiver", {"max_passes": 0}, "passes"),
        ("receiver", {"view_interval": -1}, "view interval"),
    ],
)
def test_a_bad_setting_is_refused_by_name(block, settings, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(otfsftn, block)(**{"frame": FRAME, **settings})


def test_feedback_leaves_only_while_the_flowgraph_runs():
    """A start rewrites the subscribers, and would crash a thread that published meanwhile."""
    graph, rx, store = (
        gr.top_block(),
        otfsftn.receiver(otfsftn.FrameConfig()),
        blocks.message_debug(),
    )
    silence = blocks.null_source(gr.sizeof_gr_complex)
    graph.connect(silence, rx)
    graph.msg_connect(rx, "feedback", store, "store")
    rx.decoder.send_feedback(b"not running")
    graph.start()
    graph.stop()
    graph.wait()
    rx.decoder.send_feedback(b"stopped")
    graph.start()

    def passes():
        rx.decoder.send_feedback(b"running")
        return store.num_messages()

    streams.wait_until(passes)
    graph.stop()
    graph.wait()
    assert bytes(pmt.u8vector_elements(pmt.cdr(store.get_message(0)))) == b"running"
