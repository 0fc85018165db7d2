# SPDX-License-Identifier: GPL-3.0-or-later
"""How the blocks of the paper's chain treat PDUs, tags, buffers and faults."""

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, gr, otfsftn, pdu
from gnuradio.otfsftn.link.chain_link import ChainLink
from scipy.special import logsumexp

FRAME = otfsftn.FrameConfig(32, 4)
PLANS = otfsftn.PlanSchedule(FRAME, "awgn", 20)


def transmitter(plans, frame=FRAME):
    front = [otfsftn.frame_encoder(plans), otfsftn.qam_mapper(), otfsftn.isfft_precoder()]
    return [*front, otfsftn.ftn_pulse_shaper(frame)]


def transmit(pdus, plans=PLANS, stages=4, sink_type=blocks.vector_sink_c):
    graph, chain, sink = gr.top_block(), transmitter(plans)[:stages], sink_type()
    graph.connect(*chain, sink)
    for item in pdus:
        assert chain[0].send(item)
    chain[0].close()
    streams.run(graph)
    return sink


def receive(samples, tags=(), plans=PLANS):
    graph, store = gr.top_block(), blocks.message_debug()
    front, decoder = otfsftn.matched_filter(FRAME, plans), otfsftn.frame_decoder()
    source = blocks.vector_source_c(samples, False, 1, list(tags))
    graph.connect(source, front, otfsftn.evd_equalizer(), otfsftn.llr_demapper(), decoder)
    graph.msg_connect(decoder, "pdus", store, "store")
    streams.run(graph)
    return streams.pdus_in(store), front, decoder


def test_pdus_of_any_size_cross_in_order():
    room = otfsftn.frame_encoder.capacity(PLANS(0))
    rng, arrived = np.random.default_rng(0), []
    sent = [rng.bytes(size) for size in (1, 0, room, room + 1, 2 * room, 40 * room + 3, 1)]
    with ChainLink(PLANS, arrived.append) as link:
        for item in sent:
            link.send(item)
    assert arrived == sent
    # A PDU of several frames ends with four bytes of CRC.
    assert link.encoder.frames() == link.decoder.frames_ok() == 1 + 1 + 1 + 2 + 3 + 41 + 1


def test_a_finite_message_source_ends_with_everything_delivered():
    data = np.random.default_rng(1).bytes(5 * 300)
    graph, store, chain = gr.top_block(), blocks.message_debug(), transmitter(PLANS)
    to_pdus, decoder = pdu.tagged_stream_to_pdu(gr.types.byte_t), otfsftn.frame_decoder()
    cutter = blocks.stream_to_tagged_stream(1, 1, 5, "packet_len")
    graph.connect(blocks.vector_source_b(list(data)), cutter, to_pdus)
    back = otfsftn.matched_filter(FRAME), otfsftn.evd_equalizer(), otfsftn.llr_demapper()
    graph.connect(*chain, *back, decoder)
    graph.msg_connect(to_pdus, "pdus", chain[0], "pdus")
    graph.msg_connect(decoder, "pdus", store, "store")
    streams.run(graph, 37)
    assert b"".join(streams.pdus_in(store)) == data


def test_a_full_queue_and_other_messages_are_dropped_and_counted():
    graph, encoder = gr.top_block(), otfsftn.frame_encoder(PLANS)
    graph.connect(encoder, blocks.null_sink(1))
    wrong = [pmt.intern("text"), pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(2, 0))]
    for message in wrong + [pmt.cons(pmt.PMT_NIL, pmt.make_u8vector(1, 0))] * 8200:
        encoder.to_basic_block()._post(pmt.intern("pdus"), message)
    encoder.close()
    streams.run(graph)
    assert (encoder.frames(), encoder.dropped()) == (8192, 10)


def test_send_pushes_back():
    encoder = otfsftn.frame_encoder(PLANS)
    assert [encoder.send(b"x", timeout=0) for _ in range(9)] == [True] * 8 + [False]
    assert encoder.dropped() == 0


def test_a_receiver_with_its_own_plans_needs_only_samples():
    sent = [b"one", b"two" * 20]
    own = otfsftn.PlanSchedule(FRAME, "awgn", 20)
    assert receive(transmit(sent).data(), plans=own)[0] == sent


def test_a_receiver_notices_that_its_plan_differs():
    sink = transmit([b"one"])
    other = otfsftn.PlanSchedule(FRAME, "eva", 20)
    arrived, front, _ = receive(sink.data(), streams.tags_of(sink, "plan_check"), other)
    assert arrived == []
    assert "plan differs" in front.failure()


@pytest.mark.parametrize("damage", [0, np.nan])
def test_a_damaged_frame_costs_its_pdu_and_no_other(damage):
    samples = np.reshape(transmit([b"a", b"b" * 40, b"c"]).data(), (-1, FRAME.frame_samples))
    samples[2] = damage
    arrived, _, decoder = receive(samples.ravel())
    assert arrived == [b"a", b"c"]
    assert (decoder.frames(), decoder.frames_ok()) == (5, 4)


@pytest.mark.parametrize(("lost", "numbered"), [(1, False), (16, True), (16, False)])
def test_pieces_around_a_gap_are_not_joined(lost, numbered):
    samples = np.reshape(transmit([bytes(400), b"c"]).data(), (-1, FRAME.frame_samples))
    kept = np.delete(np.arange(len(samples)), np.s_[1 : 1 + lost])
    tags = [streams.tag(i * FRAME.frame_samples, "frame_number", 0) for i in range(kept.size)]
    for found, number in zip(tags, kept, strict=True):
        found.value = pmt.from_uint64(int(number))
    assert receive(samples[kept].ravel(), tags if numbered else ())[0] == [b"c"]


def test_gaps_and_cut_frames_are_skipped():
    size = FRAME.frame_samples
    a, b, c = np.reshape(transmit([b"a", b"b", b"c"]).data(), (3, size))
    stream = np.concatenate([np.ones(5), a, np.ones(2 * size), b[:50], c, a[:9]])
    starts = (5, 5 + 3 * size, 55 + 3 * size, 55 + 4 * size)
    tags = [streams.tag(start, "packet_len", size) for start in starts]
    assert receive(stream, tags)[0] == [b"a", b"c"]


def test_the_shaper_tags_each_burst_and_forwards_other_tags():
    symbols = streams.gaussian(2 * FRAME.symbols)
    note = streams.tag(FRAME.symbols + 3, "note", 7)
    sink = streams.through(symbols, otfsftn.ftn_pulse_shaper(FRAME), tags=[note], most_items=13)
    size = FRAME.frame_samples
    found = {(t.offset, pmt.to_python(t.key), pmt.to_python(t.value)) for t in sink.tags()}
    assert found == {(0, "packet_len", size), (size, "packet_len", size), (size, "note", 7)}
    extended = np.r_[symbols[-FRAME.prefix :], symbols[FRAME.symbols :]]
    expected = np.convolve(np.kron(extended, [1, 0]), FRAME.pulse_taps())
    np.testing.assert_allclose(sink.data()[size:], expected, atol=1e-5)


@pytest.mark.parametrize("exact", [True, False])
def test_the_demapper_follows_the_papers_density(exact):
    plans = otfsftn.PlanSchedule(FRAME, "eva", 8, modulation="16qam")
    plan, sent = plans(0), transmit([b"x"], plans, stages=2)
    y = plan.gains * np.sqrt(plan.powers) * streams.gaussian(FRAME.symbols) / 2
    graph, sink = gr.top_block(), blocks.vector_sink_f()
    source = blocks.vector_source_c(y, False, 1, sent.tags())
    graph.connect(source, otfsftn.llr_demapper(exact), sink)
    streams.run(graph)

    labels = np.arange(16)[:, None] >> np.arange(4) & 1
    b0, b1, b2, b3 = 1 - 2 * labels.T
    points = (b0 * (2 - b2) + 1j * b1 * (2 - b3)) / np.sqrt(10)  # TS 38.211, 5.1.4
    y, xi, gamma = (column[plan.bits > 0, None] for column in (y, plan.gains, plan.powers))
    density = -(np.abs(y - xi * np.sqrt(gamma) * points) ** 2) / (xi * 10**-0.8)
    total = logsumexp if exact else np.max
    llr = [total(density[:, b == 0], axis=1) - total(density[:, b == 1], axis=1) for b in labels.T]
    np.testing.assert_allclose(sink.data(), np.transpose(llr).ravel(), rtol=1e-3, atol=5e-3)


def test_the_meter_gives_the_constellation():
    plans = otfsftn.PlanSchedule(FRAME, "eva", np.inf)
    link, sink = ChainLink(plans, print), blocks.vector_sink_c()
    link.connect(link.meter, sink)
    with link:
        link.send(b"")
    np.testing.assert_allclose(
        np.array(sink.data()) ** 4, [-1] * (link.meter.bits() // 2), atol=0.1
    )
    link.meter.reset()
    assert np.isnan(link.meter.evm_db())


def test_new_plans_take_effect():
    arrived, faster = [], otfsftn.PlanSchedule(FRAME, "awgn", 20, modulation="16qam")
    with ChainLink(PLANS, arrived.append) as link:
        link.encoder.set_plans(faster)
        link.send(bytes(30))
    assert arrived == [bytes(30)]
    assert link.meter.bits() == faster(0).coded_bits


@pytest.mark.parametrize(
    ("make", "length", "cause"),
    [
        (otfsftn.isfft_precoder, 128, "no plan tag"),
        (otfsftn.evd_equalizer, 128, "no plan tag"),
        (lambda: otfsftn.ftn_pulse_shaper(FRAME), 100, "100 items, expected 128"),
        (lambda: otfsftn.matched_filter(FRAME), -1, "packet_len"),
        (lambda: otfsftn.dd_channel(FRAME), "long", "packet_len"),
    ],
)
def test_a_fault_ends_the_run_with_its_cause(make, length, cause):
    block = make()
    sink = streams.through(np.ones(50000), block, tags=[streams.tag(0, "packet_len", length)])
    assert len(sink.data()) == 0
    assert cause in block.failure()


def test_a_plan_for_another_pulse_is_refused():
    other = otfsftn.PlanSchedule(otfsftn.FrameConfig(32, 4, alpha=0.9), "awgn", 20)
    with pytest.raises(ValueError, match="another frame"), ChainLink(PLANS, print) as link:
        link.send(b"x", other(0))


def test_an_exception_in_a_plan_source_or_a_sink_reaches_the_sender():
    with pytest.raises(ValueError, match="index"), ChainLink(PLANS, print) as link:
        link.encoder.set_plans(lambda number: [PLANS(0)][number])
        while True:
            link.send(b"x")
    with pytest.raises(ValueError, match="int"), ChainLink(PLANS, int) as link:
        link.send(b"x")


def test_lone_pdus_arrive_and_time_runs_on_across_locking():
    arrived, plans = [], otfsftn.PlanSchedule(FRAME, otfsftn.ChannelSpec("eva", 7500), 30)
    with ChainLink(plans, arrived.append) as link:
        for number in range(5):
            link.send(bytes([number]))
            streams.wait_until(lambda: len(arrived) == link.meter.frames() == number + 1)  # noqa: B023
            link.lock()
            link.unlock()
    assert arrived == [bytes([number]) for number in range(5)]


def test_wrong_arguments_are_named():
    with pytest.raises(ValueError, match="FrameConfig"):
        otfsftn.matched_filter(128)
    with pytest.raises(ValueError, match="Plan"):
        otfsftn.frame_encoder("evd")
    with pytest.raises(ValueError, match="iteration"):
        otfsftn.frame_decoder(0)


def test_a_false_alarm_does_not_take_the_tags_of_the_next_burst():
    frame = otfsftn.FrameConfig()
    old, new = (
        otfsftn.Loopback(otfsftn.AirFormat(frame, version=version)).transmit(b"payload")
        for version in (1, 3)
    )
    samples = np.r_[old[:1500], new, new, np.zeros(8000)]
    sink = streams.through(
        samples, otfsftn.frame_synchronizer(frame), tags=[streams.tag(1500, "mine", 7)]
    )
    starts = [found.offset for found in streams.tags_of(sink, "packet_len")]
    assert len(starts) == 3
    assert [found.offset for found in streams.tags_of(sink, "mine")] == starts[:2]
