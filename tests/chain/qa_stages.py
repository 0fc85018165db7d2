# SPDX-License-Identifier: GPL-3.0-or-later
"""The stage blocks on the air: alone, against the boxes, and with the loop closed.

OTFSFTN_TEST_FRAMES sets the PDUs of a run and OTFSFTN_TEST_DRAWS its draws. pytest -s shows the
figures.
"""

import os

import air_channel
import numpy as np
import pmt
import pytest
import stage_graph
import streams
from gnuradio import blocks, channels, filter, gr, otfsftn
from gnuradio.otfsftn.kernels import plan_request
from gnuradio.otfsftn.modem.plans import build_plan
from stage_graph import StageGraph, chain, frames_in, random_pdus

COUNT = int(os.environ.get("OTFSFTN_TEST_FRAMES", "100"))
DRAWS = int(os.environ.get("OTFSFTN_TEST_DRAWS", "1"))
FRAME = otfsftn.FrameConfig()
FRAMES = {
    "default": FRAME,
    "64x30": otfsftn.FrameConfig(64, 30, spacing=60e3),
    "256x6": otfsftn.FrameConfig(256, 6, alpha=0.9, sps=4),
    "nyquist": otfsftn.FrameConfig(128, 5, alpha=1, beta=0.35),
    "two sections": otfsftn.FrameConfig(128, 20),
}
ECHOES = [0.8, 0, 0, 0.5j, 0, 0, 0, 0, -0.33]


def full_pdus(frame, count, modulation="qpsk"):
    return random_pdus(count, otfsftn.AirFormat(frame).open_loop_plan(modulation).payload_bytes)


def share_of(sent, arrived):
    assert arrived == [pdu for pdu in sent if pdu in set(arrived)]
    print(f"{len(arrived)} of {len(sent)}")
    return len(arrived) / len(sent)


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_pdus_cross_the_stock_channel_model(frame):
    channel = channels.channel_model(0.1, 2e-3 / frame.sps, 1.00002, [1, 0, 0.4j])
    sent = full_pdus(frame, COUNT)
    assert share_of(sent, StageGraph(chain(frame, channel)).carry(sent)) >= 0.97


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_pdus_cross_eva_with_carrier_and_clock_offset_and_dc(frame):
    sent, rate, shares = full_pdus(frame, COUNT), frame.sample_rate, []
    clean = np.pad(stage_graph.transmit(stage_graph.sending(frame), sent), 777)
    for draw in range(DRAWS):
        rng, sign = np.random.default_rng([frame.symbols, draw]), (-1) ** (draw + frame.N)
        faded = air_channel.propagate(clean, air_channel.eva(rng, 6e3), rate)
        faded *= np.linalg.norm(clean) / np.linalg.norm(faded)
        noisy = air_channel.other_clock(air_channel.add_noise(rng, faded, 20), sign * 25)
        samples = air_channel.front_end(noisy, rate, sign * 30e3, 0.05)
        arrived = stage_graph.receive(stage_graph.receiving(frame), samples).carry()
        shares.append(share_of(sent, arrived))
    assert min(shares) >= 0.97


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("backoff_db", [None, 15, 4])
@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
def test_the_stages_send_the_transmitters_samples(modulation, backoff_db, version):
    air = otfsftn.AirFormat(FRAME, version=version)
    sent = [b"", b"x", *random_pdus(2, 3000)]
    stages = stage_graph.sending(air, modulation=modulation, backoff_db=backoff_db, flush=0)
    box = otfsftn.transmitter(air, modulation=modulation, backoff_db=backoff_db, flush=0)
    samples = stage_graph.transmit(stages, sent)
    np.testing.assert_array_equal(samples, stage_graph.transmit({"encoder": box}, sent))
    assert stages["shaper"].clipped_samples() == box.counts()["clipped_samples"]
    assert (np.abs(samples).max() < 1) == (backoff_db is not None)


def following(request, make):
    """What make() returns, once its transmitter has followed the request."""
    stages = make()
    end = stages["encoder"]
    graph = StageGraph(stages | {"sink": blocks.vector_sink_c()})
    graph.start()
    message = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(request), list(request)))
    getattr(end, "encoder", end)._post(pmt.intern("feedback"), message)
    streams.wait_until(lambda: end.counts()["feedback"]["followed"])
    with end._following._lock:
        end.send(bytes(range(256)) * 8)
    end.close()
    streams.finish(graph)
    return graph.stages["sink"]


@pytest.mark.parametrize("precoder", ["fast", "evd", "optimal"])
def test_under_a_plan_the_stages_send_the_transmitters_samples(precoder):
    request = plan_request()
    request.kind, request.bits_per_symbol = getattr(plan_request.precoder, precoder), 4
    if precoder == "fast":
        request.cells = [(2 * (k % 3), k) for k in range(32)]
    else:
        request.paths, request.snr = [(16384, 0, 0, 0), (0, 9000, 700, 0)], 12 * 256
    request.plan_id = build_plan(otfsftn.AirFormat(FRAME), request).id
    stages = following(request.pack(), lambda: stage_graph.sending(FRAME, precoder))
    box = following(
        request.pack(), lambda: {"encoder": otfsftn.transmitter(FRAME, precoder, backoff_db=None)}
    )
    assert {pmt.to_python(tags["plan"])["plan_id"] for _, tags in frames_in(stages)} == {
        request.plan_id
    }
    np.testing.assert_array_equal(stages.data(), box.data())


def test_a_timed_pdu_gets_the_transmitters_times():
    start = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.9995))
    timed = pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), start)
    times = []
    for stages in (stage_graph.sending(FRAME), {"encoder": otfsftn.transmitter(FRAME)}):
        graph = StageGraph(stages | {"sink": blocks.vector_sink_c()})
        for metadata, size in ((timed, 700), (pmt.PMT_NIL, 1)):
            port = getattr(stages["encoder"], "encoder", stages["encoder"])
            port._post(pmt.intern("pdus"), pmt.cons(metadata, pmt.make_u8vector(size, 0)))
        graph.carry()
        tags = streams.tags_of(graph.stages["sink"], "tx_time")
        times.append([(tag.offset, sum(pmt.to_python(tag.value))) for tag in tags])
    # The untimed PDU's time also depends on when it came.
    (first, later), (boxed_first, boxed_later) = times
    assert first == boxed_first == (0, 7.9995)
    assert later[0] == boxed_later[0]
    assert min(later[1], boxed_later[1]) > 7.9995 + later[0] / FRAME.sample_rate


@pytest.mark.parametrize(
    ("modulation", "snr_db", "version"), [("qpsk", 18, 1), ("qpsk", 18, 2), ("64qam", 34, 2)]
)
def test_the_stages_and_the_receiver_give_the_same_pdus(modulation, snr_db, version):
    rng, sent = np.random.default_rng(3), [*full_pdus(FRAME, COUNT, modulation), bytes(5000)]
    box = stage_graph.sending_box(otfsftn.AirFormat(FRAME, version=version), "none", modulation)
    faded = air_channel.propagate(
        stage_graph.transmit(box, sent), air_channel.eva(rng, 2e3), FRAME.sample_rate
    )
    samples, size = air_channel.add_noise(rng, faded, snr_db), box["encoder"].burst_samples
    bursts = samples[: COUNT * size].reshape(COUNT, size)
    bursts[5], bursts[9, 1000:] = 0, air_channel.gaussian(rng, bursts.shape[1] - 1000)
    stages = stage_graph.receive(stage_graph.receiving(FRAME), samples)
    fused = stage_graph.receive({"decoder": otfsftn.receiver(FRAME)}, samples)
    assert stages.carry() == fused.carry() == sent[:5] + sent[6:9] + sent[10:]
    for ours, theirs in zip(stages.metadata(), fused.metadata(), strict=True):
        assert ours.keys() == theirs.keys()
        for key in ("sequence", "bytes", "sample", "dc_offset", "plan_id"):
            assert ours[key] == theirs[key]
    # The stages take the data off the pilots at once, and the box only after a failure. What leaks
    # there counts as noise.
    for key, within in (
        ("snr_db", 2 if modulation == "qpsk" else 4),
        ("evm_db", 2),
        ("carrier_offset", 100),
    ):
        ours, theirs = (np.mean([m[key] for m in graph.metadata()]) for graph in (stages, fused))
        assert ours == pytest.approx(theirs, abs=within)


def static_channel(snr_db=22):
    return channels.channel_model(10 ** (-snr_db / 20), 1e-3, 1.00001, ECHOES)


def planned_share(graph):
    share = np.mean([metadata["plan_id"] != 0 for metadata in graph.metadata()])
    print(f"{share:.0%} under a plan")
    return share


@pytest.mark.parametrize("precoder", ["evd", "evd-uniform", "optimal", "fast", "cyclic", "auto"])
def test_the_chooser_closes_the_loop(precoder):
    graph = StageGraph(chain(FRAME, static_channel(), precoder))
    graph.close_loop(otfsftn.plan_chooser(FRAME, precoder))
    # About a PDU for each frame, which under auto holds four times as much.
    sent = random_pdus(3 * COUNT, 800 if precoder == "auto" else 200)
    assert share_of(sent, graph.carry(sent)) >= 0.97
    assert planned_share(graph) > 0.5
    assert graph.stages["estimator"].counts()["unknown_plans"] == 0


def test_the_transmitter_follows_a_chooser_and_the_encoder_a_receiver():
    box = otfsftn.transmitter(FRAME, "evd", backoff_db=None)
    first = StageGraph({"encoder": box, "channel": static_channel()} | stage_graph.receiving(FRAME))
    first.close_loop(otfsftn.plan_chooser(FRAME, "evd"))
    stages = stage_graph.sending(FRAME, "evd")
    second = StageGraph(
        stages | {"channel": static_channel(), "decoder": otfsftn.receiver(FRAME, "evd")}
    )
    second.msg_connect(second.stages["decoder"], "feedback", stages["encoder"], "feedback")
    for graph in (first, second):
        sent = random_pdus(600, 200)
        assert share_of(sent, graph.carry(sent)) >= 0.97
        assert planned_share(graph) > 0.5


def test_the_estimator_learns_a_plan_that_is_announced_over_the_air():
    graph = StageGraph(chain(FRAME, static_channel(), "evd"))
    graph.close_loop(chooser := otfsftn.plan_chooser(FRAME, "evd"), to=())
    graph.msg_connect(chooser, "feedback", graph.stages["encoder"], "reciprocity")
    sent = random_pdus(400, 200)
    assert graph.carry(sent) == sent
    assert planned_share(graph) > 0.4


@pytest.mark.parametrize("verdicts", [False, True], ids=["blind", "with verdicts"])
def test_auto_raises_the_rate_on_a_fast_channel_and_loses_little(verdicts):
    channel = otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 5000, seed=4), 22)
    graph = StageGraph(chain(FRAME, channel, "auto"))
    graph.close_loop(otfsftn.plan_chooser(FRAME, "auto"), verdicts)
    frames = graph.listen("decoder", "frames")
    graph.carry([bytes(300_000)])
    late = [pmt.to_python(message) for message in streams.messages_in(frames)][-200:]
    lost, size = np.mean([not f["crc_ok"] for f in late]), np.mean([f["bytes"] for f in late])
    print(f"{size:.0f} bytes a frame, {lost:.1%} lost")
    assert size > 500
    assert lost <= 0.04


def test_the_stages_live_on_without_references():
    def build():
        graph, store = gr.top_block(), blocks.message_debug()
        stages, chooser = (
            chain(FRAME, static_channel(), "fast"),
            otfsftn.plan_chooser(FRAME, "fast"),
        )
        strobe = blocks.message_strobe(pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(9, 0)), 1)
        graph.connect(*stages.values())
        graph.msg_connect(strobe, "strobe", stages["encoder"], "pdus")
        graph.msg_connect(stages["estimator"], "channel", chooser, "channel")
        graph.msg_connect(chooser, "feedback", stages["encoder"], "feedback")
        graph.msg_connect(chooser, "feedback", stages["estimator"], "feedback")
        graph.msg_connect(stages["decoder"], "frames", store, "store")
        return graph, store, chooser.weak()

    graph, store, chooser = build()
    graph.start()
    streams.wait_until(lambda: any(pmt.to_python(m)["plan_id"] for m in streams.messages_in(store)))
    graph.stop()
    graph.wait()
    del graph
    streams.wait_until(lambda: chooser() is None)


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("delay", [28, 50])
def test_the_last_pdu_arrives_behind_a_filter_that_keeps_its_end(delay, boxed):
    frame, pdus = otfsftn.FrameConfig(), stage_graph.random_pdus(3, 100)
    late = {"channel": filter.fir_filter_ccf(1, [0] * delay + [1])}
    far = {"decoder": otfsftn.receiver(frame)} if boxed else stage_graph.receiving(frame)
    as_arrays = [np.frombuffer(pdus[0], np.uint8), bytearray(pdus[1]), pdus[2]]
    assert StageGraph(stage_graph.sending(frame) | late | far).carry(as_arrays) == pdus
