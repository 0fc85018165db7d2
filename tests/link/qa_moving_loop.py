# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop on channels that move: what its plans gain, and what it does when they cannot."""

import logging
import time

import numpy as np
import pmt
import pytest
import radio_pair
import stage_graph
import streams
from gnuradio import blocks, gr, otfsftn
from gnuradio.otfsftn.link.pdu_sink import pdu_sink
from gnuradio.otfsftn.modem.format import LEAD_IN
from link_runs import FRAME, RATE, Fading, WatchedChannel, deliveries, goodput
from private_network import isolated
from radio_graph import timed_pdu

SETTLE, END = 0.08, 0.12


def one_pass(precoder, frame=FRAME, **settings):
    """At 3 bits a symbol."""
    loading = {"modulation": "16qam"} if precoder == "none" else settings or {"target_rate": 3}
    modem = otfsftn.Loopback(frame, precoder, **loading)
    modem.receiver.set_max_passes(1)
    return modem


def settled(modem, fading, first=SETTLE, last=END):
    """The goodput between these seconds, and the share of those frames whose plans moved."""
    reports = []
    modem.on_report = reports.append
    rows = deliveries(lambda _: fading, last + 0.01, modem=modem)
    moved = [r.plan_age is not None for r in reports if r.found.start > first * RATE]
    return goodput(rows, first, last), np.mean(moved)


def test_cells_that_move_beat_open_loop_between_two_radios(caplog):
    (plain, _), (loaded, moved) = (
        settled(one_pass(name), Fading(3, 7500, 15, radios=True)) for name in ("none", "fast")
    )
    assert loaded > 2.2 > 1.2 * plain and moved == 1
    assert not caplog.messages


@pytest.mark.parametrize(
    ("version", "rays", "reason"),
    [(3, 20, "its paths cannot be predicted"), (2, 1, "only air format 3 can predict it")],
)
def test_a_precoder_that_cannot_predict_goes_open_loop_and_says_so(version, rays, reason, caplog):
    air, span = otfsftn.AirFormat(FRAME, version=version), (0.12, 0.15)
    modem = one_pass("evd", air, modulation="16qam")
    with caplog.at_level(logging.WARNING):
        forced, moved = settled(modem, Fading(3, 500, 20, rays), *span)
    assert forced > 0.95 * settled(one_pass("none", air), Fading(3, 500, 20, rays), *span)[0] > 1
    assert moved == 0 and modem.counts["open_loop"] >= 1
    assert "open loop in place of evd" in caplog.text and reason in caplog.text


def test_a_plan_that_turns_off_too_many_modes_gives_way(caplog):
    """QPSK decodes here without a plan, and water-filling would drop a seventh of the bins."""
    plain, forced = (
        settled(otfsftn.Loopback(FRAME, name, "qpsk"), Fading(0, 0, 15))[0]
        for name in ("none", "cyclic")
    )
    assert forced > 0.97 * plain and "delivered less than open loop" in caplog.text


def test_a_sender_that_does_not_count_its_pauses_is_told_so(caplog):
    modem, fading, rng = one_pass("fast"), Fading(3, 7500, 20), np.random.default_rng(0)
    for _ in range(200):
        burst = modem.transmit(rng.bytes(modem.capacity()))
        heard = modem.receive(fading(np.pad(burst, (rng.integers(300, 900), 100))))
    assert "does not know when its bursts leave" in caplog.text
    assert heard.pdu and not heard.report.header.plan_id


def test_auto_is_back_soon_after_all_paths_change_and_loses_nothing():
    old, new = Fading(3, 7500, 20), Fading(4, 7500, 20)
    rows = deliveries(lambda t: new if t >= SETTLE else old, SETTLE + 0.21)
    assert np.isfinite(rows[:, 1]).all()
    # Open loop reaches 60% of capacity.
    assert goodput(rows, SETTLE + 0.15, SETTLE + 0.2) > 0.7 * new.capacity(SETTLE, SETTLE + 0.2)


def test_auto_without_retries_loses_few_frames_under_plans_that_move():
    modem, fading = otfsftn.Loopback(FRAME, "auto"), Fading(3, 7500, 20, radios=True)
    rows = deliveries(lambda _: fading, 0.17, modem=modem)
    assert np.isnan(rows[rows[:, 0] > SETTLE, 1]).mean() < 0.03
    assert goodput(rows, SETTLE, 0.16) > 0.66 * fading.capacity(SETTLE, 0.16)


def test_two_stations_follow_a_moving_channel_by_reciprocity():
    """Open loop would lose about half of these frames."""
    graph, ends, frames, kept = gr.top_block(), [], ([], []), []
    for _ in range(2):
        transmitter = otfsftn.transmitter(FRAME, "fast", "16qam", backoff_db=None, gather=True)
        ends.append((transmitter, otfsftn.receiver(FRAME, "fast", target_rate=3, max_passes=1)))
        graph.msg_connect(ends[-1][1], "feedback", transmitter, "reciprocity")
    for (transmitter, _), (_, receiver), heard in zip(ends, ends[::-1], frames, strict=True):
        kept += [WatchedChannel(Fading(3, 7500, 15)), pdu_sink(heard.append)]
        graph.connect(transmitter, kept[-2], receiver)
        graph.msg_connect(receiver, "pdus", kept[-1], "pdus")

    def keep_in_step():
        """Both ways must pass the same stretch of the channel."""
        behind = min((transmitter for transmitter, _ in ends), key=lambda t: t.counts()["samples"])
        sent = behind.counts()["frames"]
        behind.send(bytes(9000))
        streams.wait_until(lambda: behind.counts()["frames"] > sent)
        streams.wait_until(lambda: min(r.counts()["frames"] for _, r in ends) >= sent - 40)
        return sent

    graph.start()
    try:
        while keep_in_step() < 300:
            pass
        before = [receiver.counts() for _, receiver in ends]
        while keep_in_step() < 500:
            pass
    finally:
        for transmitter, _ in ends:
            transmitter.close()
        streams.finish(graph)
    for (_, receiver), first in zip(ends, before, strict=True):
        names = "frames", "closed_loop_frames", "bad_payloads"
        heard, planned, lost = (receiver.counts()[name] - first[name] for name in names)
        # A busy processor makes some plans late, and their frames then go open loop.
        assert planned > heard / 3 and lost < 0.08 * planned + 0.7 * (heard - planned)
        assert receiver.counts()["unknown_plans"] == 0


def test_the_stages_follow_a_moving_channel():
    channel = otfsftn.dd_channel(FRAME, otfsftn.ChannelSpec("eva", 7500, seed=8), 15)
    graph = stage_graph.StageGraph(stage_graph.chain(FRAME, channel, "fast"))
    graph.close_loop(otfsftn.plan_chooser(FRAME, "fast", target_rate=3))
    frames, measured = graph.listen("decoder", "frames"), graph.listen("estimator", "channel")
    graph.carry([bytes(600_000)])  # its buffers hold some 80 ms, which a horizon must first reach
    frames, measured = (
        map(pmt.to_python, streams.messages_in(s)[-150:]) for s in (frames, measured)
    )
    assert np.mean([frame["crc_ok"] for frame in frames]) > 0.95
    assert np.mean([0 < one.get("plan_age", 0) < 0.5 for one in measured]) > 0.9


def test_a_timed_burst_sets_the_senders_time():
    times = [1.7e9 + 0.25, 1.7e9 + 0.5]
    transmitter, receiver = otfsftn.transmitter(FRAME, timestamps=True), otfsftn.receiver(FRAME)
    graph, store = gr.top_block(), blocks.message_debug()
    graph.connect(transmitter, receiver)
    graph.msg_connect(receiver, "pdus", store, "store")
    graph.start()
    for seconds in times:
        transmitter.encoder._post(pmt.intern("pdus"), timed_pdu(b"data", seconds))
    transmitter.close()
    streams.finish(graph)
    told = [pmt.to_python(pmt.car(pdu))["sender_time"] for pdu in streams.messages_in(store)]
    assert told == [(int(4 * t) * round(FRAME.symbol_rate / 4) + LEAD_IN) % 2**48 for t in times]


@pytest.mark.parametrize("sending", [stage_graph.sending, stage_graph.sending_box])
def test_the_senders_time_counts_the_zeros_after_a_pause(sending):
    stages = sending(FRAME, timestamps=True)
    graph = stage_graph.StageGraph(stages | stage_graph.receiving_box(FRAME))
    graph.start()
    for count in (1, 2):
        graph.stages["encoder"].send(b"data")
        streams.wait_until(lambda n=count: graph.stages["decoder"].counts()["samples"] > n * 30000)
    graph.stages["encoder"].close()
    streams.finish(graph)
    first, second = graph.metadata()
    assert second["sample"] - first["sample"] > 32768
    assert 2 * second["sender_time"] == pytest.approx(second["sample"], abs=2)


def test_an_unbroken_stream_is_silent_until_the_time_that_a_design_is_for():
    modem, fading, rng = one_pass("evd"), Fading(3, 7500, 15), np.random.default_rng(0)
    modem.sender.set_unbroken(True)
    reports = []
    modem.on_report = reports.append

    def channel(samples):
        time.sleep(samples.size / RATE)
        return fading(samples)

    def source(capacity):
        return rng.bytes(capacity) if sum(r.plan_age is not None for r in reports) < 8 else None

    list(modem.stream(source, channel))
    planned = [report for report in reports if report.plan_age is not None]
    assert {report.header.frames for report in planned} == {1}
    assert np.mean([report.status.name == "ok" for report in planned]) > 0.8
    assert any(report.status.name == "no_frames" for report in reports)


def test_the_papers_precoder_pays_between_two_programs(radio_address):
    pair = radio_pair.Pair(radio_address, "evd", (3, 7500, 15), 1.5e3, settle=4, seconds=3)
    sent, heard = isolated(radio_pair.run, pair)
    # Open loop loses about half.
    assert heard["arrived"] > 0.85 * sent["sent"] >= 4
    assert heard["counts"]["closed_loop_frames"] >= heard["arrived"]
