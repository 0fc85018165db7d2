# SPDX-License-Identifier: GPL-3.0-or-later
"""A chain that is wired wrongly gets one message, which names the cause and the block to add."""

import re
import threading
import time

import numpy as np
import pmt
import pytest
import stage_graph
import streams
from gnuradio import blocks, channels, filter, gr, otfsftn
from gnuradio.otfsftn.modem import follower, forced_policy
from stage_graph import StageGraph, chain, random_pdus

FRAME, OTHER = otfsftn.FrameConfig(64, 8), otfsftn.FrameConfig(64, 6)
KNOWN = otfsftn.PlanSchedule(FRAME, "awgn", 20)
AIR_STAGES = ("framer", "synchronizer", "estimator")


@pytest.fixture
def said(capfd, caplog):
    """Runs a flowgraph on some PDUs, and returns all that it logs."""

    def run(graph, count=15):
        graph = graph if isinstance(graph, StageGraph) else StageGraph(graph)
        graph.start()
        if encoder := graph.stages.get("encoder"):
            for pdu in random_pdus(count, 40):
                encoder._post(
                    pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(40, list(pdu)))
                )
            encoder.close()
        streams.finish(graph)
        return re.findall(r".*:(?:warning|error):.*", streams.logged(capfd)) + caplog.messages

    return run


def without(stages, *names):
    return {name: block for name, block in stages.items() if name not in names}


def known_chain(channel=None):
    return without(chain(FRAME, channel), *AIR_STAGES) | {"encoder": otfsftn.frame_encoder(KNOWN)}


def stock_channel():
    return channels.channel_model()


def untagged():
    return blocks.tag_gate(gr.sizeof_gr_complex)


def test_a_chain_that_is_right_says_nothing(said):
    assert said(chain(FRAME, stock_channel())) == said(known_chain()) == []
    assert (
        said(StageGraph(chain(FRAME, None, "evd")).close_loop(otfsftn.plan_chooser(FRAME)), 500)
        == []
    )


@pytest.mark.parametrize("channel", [lambda: None, stock_channel, untagged])
@pytest.mark.parametrize(
    ("missing", "block"),
    [
        (["precoder"], "isfft_precoder"),
        (["framer"], "burst_framer"),
        (["shaper"], "ftn_pulse_shaper"),
        (["synchronizer"], "frame_synchronizer"),
        (["filter"], "matched_filter"),
        (["estimator"], "channel_estimator"),
        (["equalizer"], "evd_equalizer"),
        (["synchronizer", "estimator"], "frame_synchronizer"),
        (AIR_STAGES, "burst_framer"),
    ],
)
def test_a_missing_stage_is_named(said, missing, block, channel):
    (message,) = said(without(chain(FRAME, channel()), *missing))
    assert block in message.split(":", 2)[2]


@pytest.mark.parametrize(
    ("missing", "block"),
    [
        ("precoder", "isfft_precoder"),
        ("equalizer", "evd_equalizer"),
        ("filter", "matched_filter"),
        ("shaper", "ftn_pulse_shaper"),
    ],
)
def test_a_missing_stage_is_named_with_a_known_channel(said, missing, block):
    (message,) = said(without(known_chain(), missing))
    assert block in message.split(":", 2)[2]


@pytest.mark.parametrize("count", [1, 2, 15])
@pytest.mark.parametrize(
    "channel",
    [
        stock_channel,
        lambda: channels.channel_model(0.01, 0, 1.0005),
        lambda: filter.fir_filter_ccf(1, [0] * 5 + [1]),
    ],
)
def test_a_known_channel_chain_behind_a_delay_is_told_what_it_needs(said, channel, count):
    (message,) = said(known_chain(channel()), count)
    assert "delays" in message and "frame_synchronizer" in message


def test_a_known_channel_chain_that_drowns_in_the_noise_it_expects_says_nothing(said):
    plans = otfsftn.PlanSchedule(FRAME, "awgn", 1)
    stages = known_chain(otfsftn.dd_channel(FRAME, "awgn", 1)) | {
        "encoder": otfsftn.frame_encoder(plans)
    }
    assert said(stages) == []
    assert stages["decoder"].frames() > stages["decoder"].frames_ok() == 0


@pytest.mark.parametrize("kept", [AIR_STAGES, AIR_STAGES[1:]])
def test_known_channel_plans_among_the_air_stages_are_told_of_air_plans(said, kept):
    stages = without(chain(FRAME), *set(AIR_STAGES) - set(kept))
    (message,) = said(stages | {"encoder": otfsftn.frame_encoder(KNOWN)})
    assert "AirPlans" in message


@pytest.mark.parametrize("name", ["framer", "shaper", "filter", "estimator"])
def test_a_block_with_another_frame_names_the_parameter(said, name):
    (message,) = said(chain(FRAME) | {name: chain(OTHER)[name]})
    assert "another frame" in message and "N is 8 and 6" in message


@pytest.mark.parametrize("channel", [stock_channel, untagged])
@pytest.mark.parametrize(
    "other",
    [
        OTHER,
        otfsftn.FrameConfig(32, 16, spacing=60e3),
        otfsftn.AirFormat(FRAME, guard=9),
        otfsftn.FrameConfig(64, 8, sps=4),
    ],
)
def test_ends_with_different_frames_are_told_so(said, other, channel):
    (message,) = said(chain(FRAME, channel()) | stage_graph.receiving(other))
    assert "same" in message and "frame" in message


@pytest.mark.parametrize(
    ("precoder", "to", "words"),
    [
        ("none", ("encoder", "estimator"), "asks for the precoder fast"),
        ("fast", ("encoder",), "feedback port to the channel_estimator"),
        ("fast", ("estimator",), "add a plan_chooser"),
    ],
)
def test_a_loop_that_is_not_closed_says_where(said, precoder, to, words):
    graph = StageGraph(chain(FRAME, None, precoder))
    (message,) = said(graph.close_loop(otfsftn.plan_chooser(FRAME, "fast"), to=to), 1000)
    assert words in message


def test_a_chooser_in_auto_is_named_though_it_asks_for_open_loop(said):
    moving = otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", doppler=7500), 30)
    graph = StageGraph(chain(FRAME, moving, "evd"))
    messages = said(graph.close_loop(otfsftn.plan_chooser(FRAME, "auto")), 300)
    assert "asks for the precoder auto, and this end was given evd" in messages[-1]


def test_a_chooser_on_the_wrong_port_says_so(said):
    graph, block = StageGraph(chain(FRAME)), otfsftn.plan_chooser(FRAME)
    graph.msg_connect(graph.stages["decoder"], "pdus", block, "channel")
    (message,) = said(graph)
    assert "channel_estimator" in message


def test_a_matched_filter_before_the_synchronizer_is_told_its_place(said):
    stages = chain(FRAME, untagged())
    stages["synchronizer"], stages["filter"] = stages["filter"], stages["synchronizer"]
    (message,) = said(stages)
    assert "add a frame_synchronizer before this block" in message


@pytest.mark.parametrize("name", ["mapper", "precoder"])
def test_a_plan_that_is_given_to_a_later_stage_is_refused(said, name):
    block = {"mapper": otfsftn.qam_mapper, "precoder": otfsftn.isfft_precoder}[name]
    assert said(chain(FRAME) | {name: block(plan=otfsftn.AirPlans(FRAME))}) == []
    (message,) = said(chain(FRAME) | {name: block(plan=otfsftn.AirPlans(FRAME, "none", "16qam"))})
    assert "only to the first stage" in message


@pytest.mark.parametrize(("dropped", "words"), [((), "your own"), (("decoder",), "last 5 items")])
def test_bits_of_ones_own_get_advice_of_their_own(said, dropped, words):
    plans = otfsftn.AirPlans(FRAME)
    bits = np.random.default_rng(0).integers(2, size=4 * 1024 + 5 * len(dropped))
    own = {"bits": blocks.vector_source_b(bits), "mapper": otfsftn.qam_mapper(plan=plans)}
    rest = without(chain(FRAME), "encoder", "mapper", *dropped)
    (message,) = said(own | rest | ({"sink": blocks.null_sink(4)} if dropped else {}))
    assert words in message


def test_a_value_of_the_wrong_kind_is_named():
    with pytest.raises(ValueError, match="AirPlans"):
        otfsftn.frame_encoder(FRAME)
    with pytest.raises(ValueError, match="gains, delays and dopplers"):
        otfsftn.paths_from_pmt(pmt.PMT_NIL)


def altered(key, change):
    def stage(items, tags):
        tags[key] = pmt.to_pmt(change(pmt.to_python(tags[key])))
        return items

    return otfsftn.python_stage(stage)


@pytest.mark.parametrize(
    ("after", "key", "change", "cause"),
    [
        ("precoder", "plan", lambda _: 7, "dictionary"),
        ("precoder", "plan", lambda plan: without(plan, "code_rate"), "code_rate"),
        ("precoder", "header", lambda header: header | {"bytes": -1}, "bytes"),
        ("filter", "burst", lambda _: "text", "carrier_offset"),
        ("estimator", "estimate", lambda _: 1.0, "tuple"),
        ("estimator", "estimate", lambda e: (e[0] | {"gains": e[0]["gains"][1:]},), "rows"),
        ("estimator", "estimate", lambda e: (e[0] | {"shapes": e[0]["shapes"][1:]},), "shapes"),
        (
            "estimator",
            "estimate",
            lambda e: (e[0] | {"delays": e[0]["delays"] * np.nan},),
            "delays",
        ),
        ("equalizer", "noise", lambda noise: noise[1:], "512 floating-point numbers as its noise"),
    ],
)
def test_a_tag_that_a_users_block_spoils_is_named(said, after, key, change, cause):
    stages = {}
    for name, block in chain(FRAME).items():
        stages |= {name: block} | ({"spoiler": altered(key, change)} if name == after else {})
    (message,) = said(stages)
    assert cause in message


@pytest.mark.parametrize("boxed", [False, True])
@pytest.mark.parametrize("broken", [(forced_policy, "fast_request"), (follower, "plans_of")])
def test_a_fault_in_planning_surfaces(monkeypatch, caplog, broken, boxed):
    monkeypatch.setattr(*broken, lambda *_: int("a bug"))
    if boxed:
        ends = otfsftn.transmitter(FRAME, "fast"), otfsftn.receiver(FRAME, "fast")
        graph = StageGraph({"encoder": ends[0], "decoder": ends[1]})
        graph.msg_connect(ends[1], "feedback", ends[0], "feedback")
    else:
        graph = StageGraph(chain(FRAME, None, "fast")).close_loop(
            otfsftn.plan_chooser(FRAME, "fast")
        )
        ends = graph.stages["encoder"], graph.stages["chooser"]
    failing = ends[broken[0] is forced_policy]
    graph.start()
    streams.wait_until(lambda: [ends[0].send(b"x", timeout=0)] and failing.failure())
    ends[0].close()
    streams.finish(graph)
    assert "a bug" in failing.failure()
    assert "Traceback" in caplog.text


@pytest.mark.parametrize(
    "make", [lambda: otfsftn.transmitter(FRAME), lambda: otfsftn.frame_encoder(KNOWN)]
)
def test_send_fails_from_close_until_the_next_run(make):
    graph, encoder = gr.top_block(), make()
    graph.connect(encoder, blocks.null_sink(encoder.output_signature().sizeof_stream_item(0)))
    for run in (1, 2):
        graph.start()
        assert encoder.send(b"x")
        encoder.close()
        assert not encoder.send(b"x")
        streams.finish(graph)
        assert not encoder.send(b"x")
        assert encoder.counts()["frames"] == run


def test_a_slow_design_does_not_hold_up_stop_and_is_not_lost():
    designing, finished = threading.Event(), threading.Event()

    def plans(number):
        if number == 1:
            designing.set()
            finished.wait(streams.DEADLINE_SECONDS)
        return KNOWN(0)

    graph = StageGraph({"encoder": otfsftn.frame_encoder(plans), "sink": blocks.null_sink(1)})
    graph.start()
    assert all(graph.stages["encoder"].send(b"x") for _ in range(3))
    assert designing.wait(streams.DEADLINE_SECONDS)
    started = time.monotonic()
    graph.stop()
    graph.wait()
    assert time.monotonic() - started < streams.DEADLINE_SECONDS / 2
    finished.set()
    graph.carry()
    assert graph.stages["encoder"].frames() == 3


def test_requests_that_overrun_the_mailbox_are_counted():
    encoder = otfsftn.frame_encoder(otfsftn.AirPlans(FRAME, "fast"))
    graph = StageGraph({"encoder": encoder, "sink": blocks.null_sink(1)})
    with encoder._following._lock:
        for _ in range(500):
            encoder._post(pmt.intern("feedback"), pmt.make_u8vector(3, 0))
        graph.carry()
    streams.wait_until(lambda: sum(encoder.counts()["feedback"].values()) == 500)
    assert encoder.counts()["feedback"]["dropped"] >= 500 - 2 * 64
