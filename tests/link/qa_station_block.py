# SPDX-License-Identifier: GPL-3.0-or-later
"""The block `station`, as a flowgraph uses it. qa_examples.py has it on the virtual radio."""

import contextlib
import gc
import math
import random
import secrets
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
import streams
from gnuradio import blocks, channels, gr, otfsftn, pdu
from stage_graph import random_pdus
from streams import messages_in, pdus_in, wait_until
from upheaval import relock, restart

FRAME = otfsftn.FrameConfig(M=32, N=12)
RATE, ITEM = FRAME.sample_rate, gr.sizeof_gr_complex
PDUS = pmt.intern("pdus")
each_duplex = pytest.mark.parametrize("duplex", ["fdd", "tdd"])


def fading(seed):
    paths = otfsftn.ChannelSchedule(otfsftn.ChannelSpec("epa", 100, seed), repeat=False)
    return [otfsftn.dd_channel(FRAME, paths, 40)]


def stock(seed):
    return [channels.channel_model(0.01, (-1) ** seed * 1e-3, 1, [1, 0.2j], noise_seed=1 + seed)]


class Outbox(gr.basic_block):
    def __init__(self):
        super().__init__("outbox", None, None)
        self.message_port_register_out(PDUS)

    def post(self, message):
        if isinstance(message, bytes):
            message = pmt.cons(pmt.PMT_NIL, pmt.init_u8vector(len(message), list(message)))
        self.message_port_pub(PDUS, message)


class Link(gr.top_block):
    """Two stations, with a row of blocks each way. Only the second gets the sink."""

    def __init__(self, duplex="fdd", channel=fading, sink=None):
        super().__init__()
        self.ends = [
            otfsftn.station(FRAME, 1, 2, duplex),
            otfsftn.station(FRAME, 2, 1, duplex, sink=sink),
        ]
        self.rows = [channel(seed) for seed in (0, 1)]
        for end, row, peer in zip(self.ends, self.rows, self.ends[::-1], strict=True):
            self.connect(end, *row, peer)
        self.stores = [self.tap(end, "pdus") for end in self.ends]

    def tap(self, end, port):
        self.msg_connect(end, port, store := blocks.message_debug(), "store")
        return store

    def outbox(self, end):
        self.msg_connect(outbox := Outbox(), "pdus", end, "pdus")
        return outbox

    def wait_for(self, condition, seconds=2):
        """The limit is in seconds of signal, which a busy computer does not shorten."""
        limit = self.ends[0].status()["seconds"] + seconds
        wait_until(lambda: condition() or self.ends[0].status()["seconds"] > limit)
        assert condition(), [end.status() for end in self.ends]

    def join(self):
        self.wait_for(lambda: all(end.status()["state"] == "up" for end in self.ends))

    def await_pdus(self, end, count):
        self.wait_for(lambda: self.ends[end].status()["packets"]["delivered"] >= count)
        wait_until(lambda: self.stores[end].num_messages() >= count)

    def carry(self, packets, senders=None):
        """The second station sends them backwards. Each gets just what the other sent."""
        sent, before = [packets, packets[::-1]], [pdus_in(store) for store in self.stores]
        for send, own in zip(senders or [end.send for end in self.ends], sent, strict=True):
            for packet in own:
                send(packet)
        for end in (0, 1):
            self.await_pdus(end, len(before[end]) + len(packets))
        assert [pdus_in(store) for store in self.stores] == [
            before[0] + sent[1],
            before[1] + sent[0],
        ]


@contextlib.contextmanager
def joined(link):
    link.start()
    try:
        link.join()
        yield link
    finally:
        link.stop()
        streams.finish(link)
    assert not any(end.failure() for end in link.ends)


def await_fresh_status(end, store):
    now = end.status()["seconds"]
    wait_until(lambda: any(pmt.to_python(told)["seconds"] > now for told in messages_in(store)))


def noise():
    return blocks.vector_source_c(0.01 * streams.gaussian(50_000), True)


@each_duplex
@pytest.mark.parametrize("channel", [fading, stock])
def test_pdus_cross_both_ways_once_whole_and_in_order(duplex, channel):
    link, draw = Link(duplex, channel), random.Random(0)
    outboxes = [link.outbox(end) for end in link.ends]
    with joined(link):
        for sizes in ([1, 3000, 40], range(100, 110)):
            link.carry([draw.randbytes(size) for size in sizes], [box.post for box in outboxes])


def test_a_head_in_one_direction_ends_both():
    link = Link(channel=lambda seed: [*fading(seed), *[blocks.head(ITEM, 600_000)][:seed]])
    for end in link.ends:
        end.send(b"sent before the start")
    streams.run(link)
    assert [pdus_in(store) for store in link.stores] == 2 * [[b"sent before the start"]]
    assert link.ends[0].status()["seconds"] == 600_000 / RATE


def test_a_head_behind_a_station_ends_its_endless_input():
    sink, graph = blocks.vector_sink_c(), gr.top_block()
    graph.connect(noise(), otfsftn.station(FRAME, 1, 2), blocks.head(ITEM, 50_000), sink)
    streams.run(graph)
    assert len(sink.data()) == 50_000


@pytest.mark.parametrize(("lead", "ahead"), [(None, 9600), (0.02, 38_400)])
def test_the_output_is_a_lead_longer_than_the_input(lead, ahead):
    output = streams.through(np.zeros(30_000), otfsftn.station(FRAME, 1, 2, lead=lead)).data()
    assert len(output) == 30_000 + ahead and not any(output[:ahead]) and any(output)


def test_a_source_of_pdus_that_finishes_leaves_the_station_running():
    link = Link()
    source = blocks.vector_source_b(list(b"last"), False, 1, [streams.tag(0, "packet_len", 4)])
    link.connect(source, packets := pdu.tagged_stream_to_pdu(gr.types.byte_t, "packet_len"))
    link.msg_connect(packets, "pdus", link.ends[0], "pdus")
    with joined(link):
        link.await_pdus(1, 1)
        link.carry(random_pdus(3, 200))
    assert pdus_in(link.stores[1])[0] == b"last"


@each_duplex
@pytest.mark.parametrize("interrupt", [relock, restart])
def test_packets_on_their_way_outlive_locks_and_restarts(duplex, interrupt):
    with joined(Link(duplex)) as link:
        for turn in range(3):

            def send_and_interrupt(packet):
                link.ends[1].send(packet)
                interrupt(link)

            link.carry([bytes([turn]) * 700], [link.ends[0].send, send_and_interrupt])


@pytest.mark.parametrize("is_answered", [False, True])
def test_after_a_restart_the_output_is_still_just_a_lead_ahead(is_answered, monkeypatch):
    """Any more would delay the peer's turns. The station answers a piece that came before the stop
    while the flowgraph stands, or else once it runs again."""
    has_begun, may_go_on = threading.Event(), threading.Event()

    def receive(station, samples, original=otfsftn.Station.receive):
        if samples.size:
            has_begun.set()
            may_go_on.wait(streams.DEADLINE_SECONDS)
        return original(station, samples)

    monkeypatch.setattr(otfsftn.Station, "receive", receive)
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    source = blocks.vector_source_c([0j] * 5000, True)
    graph.connect(source, end := otfsftn.station(FRAME, 1, 2, lead=100 / RATE), sink)
    graph.start()
    wait_until(has_begun.is_set)
    graph.stop()
    graph.wait()
    if is_answered:
        may_go_on.set()
        wait_until(lambda: end.status()["seconds"])
        time.sleep(0.02)
    source.set_repeat(False)
    source.rewind()
    sink.reset()
    graph.start()
    may_go_on.set()
    streams.finish(graph)
    assert len(sink.data()) == pytest.approx(5000 + 100, abs=1)


def test_a_stop_in_the_midst_of_a_delivery_loses_no_packet():
    """The sink holds the station's thread until the flowgraph has stopped."""
    has_begun, has_stopped, given = threading.Event(), threading.Event(), []

    def sink(packet):
        has_begun.set()
        has_stopped.wait(streams.DEADLINE_SECONDS)
        given.append(packet)

    link, sent = Link(sink=sink), [b"one", b"two", b"three"]
    for packet in sent:
        link.ends[0].send(packet)
    link.start()
    wait_until(has_begun.is_set)
    link.stop()
    link.wait()
    has_stopped.set()
    wait_until(lambda: len(given) > 1)
    with joined(link):
        link.await_pdus(1, len(sent))
    assert pdus_in(link.stores[1]) == given == sent


def test_messages_that_are_no_packets_are_counted_and_passed_over():
    link = Link()
    outbox, statuses = link.outbox(link.ends[0]), link.tap(link.ends[0], "status")
    floats = pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [1.0]))
    with joined(link):
        for message in (pmt.from_long(3), floats, b"", bytes(65536), pmt.intern("text")):
            outbox.post(message)
        link.await_pdus(1, 1)
        await_fresh_status(link.ends[0], statuses)
    assert pdus_in(link.stores[1]) == [b"text"]
    assert link.ends[0].status()["packets"]["refused"] == 4
    assert pmt.to_python(messages_in(statuses)[-1])["packets"]["refused"] == 4


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"frame": None}, "the frame must be a FrameConfig"),
        ({"frame": otfsftn.AirFormat(FRAME, version=2)}, "needs air format 3"),
        ({"address": 256}, "the address must be"),
        ({"peer": 1}, "different addresses"),
        ({"duplex": "half"}, "fdd or tdd"),
        ({"lead": 0}, "a lead above 0"),
        ({"lead": math.nan}, "the lead must be"),
        ({"lead_in": 23}, "the lead-in must be"),
        ({"backoff_db": -1}, "the back-off must be"),
        ({"timed": "no"}, "timed is True, False or None"),
        ({"real_time": "no"}, "real_time is True, False or None"),
        ({"threads": 0}, "the threads must be"),
        ({"max_passes": 101}, "the passes must be"),
        ({"view_interval": -1}, "the view interval must be"),
        ({"sink": []}, "the sink must be a function"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_argument_is_refused_with_its_cause(wrong, cause):
    with pytest.raises(ValueError, match=cause):
        otfsftn.station(**{"frame": FRAME, "address": 1, "peer": 2} | wrong)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"timed": True}, "rx_time tags"), ({"duplex": "tdd"}, "a radio that times its bursts")],
)
def test_in_real_time_it_gives_up_once_on_a_radio_without_times(settings, cause, capfd):
    graph, end = gr.top_block(), otfsftn.station(FRAME, 1, 2, real_time=True, **settings)
    graph.connect(noise(), blocks.throttle(ITEM, RATE), end, blocks.null_sink(ITEM))
    streams.run(graph)
    assert cause in end.failure() and streams.logged(capfd).count(cause) == 1


@pytest.mark.parametrize(("duplex", "start"), [("fdd", None), ("tdd", (7, 0.9))])
def test_timed_bursts_laid_at_their_times_make_the_untimed_stream(duplex, start, monkeypatch):
    # Both stations must draw the same number for their run, and the same pauses.
    monkeypatch.setattr(secrets, "randbelow", lambda _: 5)
    monkeypatch.setattr(random, "Random", lambda made=random.Random: made(0))
    tags = []
    if start:
        time_tag = pmt.make_tuple(pmt.from_uint64(start[0]), pmt.from_double(start[1]))
        tags = [gr.python_to_tag((0, pmt.intern("rx_time"), time_tag, pmt.PMT_F))]
    plain, timed = blocks.vector_sink_c(), blocks.vector_sink_c()
    for sink in (plain, timed):
        # A burst's place depends on how the input is cut, so that comes in one piece.
        graph, source = gr.top_block(), blocks.vector_source_c([0j] * 500_000, False, 1, tags)
        source.set_min_output_buffer(1 << 21)
        graph.connect(source, otfsftn.station(FRAME, 1, 2, duplex, timed=sink is timed), sink)
        streams.run(graph)
    stream, bursts = np.array(plain.data()), np.array(timed.data())
    laid, taken = np.zeros(2 * stream.size, complex), 0
    lengths, times = (streams.tags_of(timed, key) for key in ("packet_len", "tx_time"))
    for length, when in zip(lengths, times, strict=True):
        assert length.offset == when.offset == taken
        place = (sum(pmt.to_python(when.value)) - sum(start or ())) * RATE
        assert place == pytest.approx(round(place), abs=1e-3)
        size = pmt.to_long(length.value)
        laid[round(place) :][:size] = bursts[taken : taken + size]
        taken += size
    assert len(times) >= 3 and taken == bursts.size and not plain.tags()
    np.testing.assert_array_equal(laid[: stream.size], stream)


def test_a_tagged_stream_block_that_waits_for_a_cut_burst_stays_in_step():
    graph, gate, store = gr.top_block(), blocks.throttle(ITEM, 1e3), blocks.message_debug()
    end = otfsftn.station(FRAME, 1, 2, timed=True)
    packets = pdu.tagged_stream_to_pdu(gr.types.complex_t, "packet_len")
    graph.connect(noise(), end, gate, packets)
    graph.connect(end, whole := blocks.vector_sink_c())
    graph.msg_connect(packets, "pdus", store, "store")
    gate.set_max_noutput_items(20)
    graph.start()
    wait_until(lambda: gate.nitems_read(0) > 40)
    graph.stop()
    graph.wait()
    gate.set_sample_rate(1e9)
    whole.reset()
    graph.start()
    wait_until(lambda: store.num_messages() >= 3)
    graph.stop()
    graph.wait()
    filler, *bursts = (pmt.to_python(pmt.cdr(message)) for message in messages_in(store)[:3])
    lengths = [pmt.to_long(tag.value) for tag in streams.tags_of(whole, "packet_len")]
    assert not filler.any() and all(burst.any() for burst in bursts)
    assert [burst.size for burst in (filler, *bursts)] == lengths[:3]


def test_the_ports_tell_of_the_link_and_feed_the_views():
    link = Link()
    ports = "status", "frames", "channel", "symbols", "plan"
    stores = {port: link.tap(link.ends[1], port) for port in ports}
    with joined(link):
        link.carry(random_pdus(3, 1000))
        await_fresh_status(link.ends[1], stores["status"])
        wait_until(lambda: all(store.num_messages() for store in stores.values()))
    statuses = [pmt.to_python(message) for message in messages_in(stores["status"])]
    first, last = statuses[0], statuses[-1]
    assert first["state"] == "silent" and first["advice"] and math.isnan(first["receive_snr_db"])
    assert (last["state"], last["advice"], last["lead"]) == ("up", "", 0.005)
    assert last["packets"]["delivered"] == 3 and last["receive_snr_db"] > 15
    assert last["receive_bits_per_s"] == pytest.approx(8 * 3000 / last["seconds"], rel=0.1)
    np.testing.assert_allclose(np.diff([status["seconds"] for status in statuses]), 0.25, atol=0.02)
    assert pmt.to_python(messages_in(stores["frames"])[0])["sender"] == 1


@pytest.mark.parametrize(
    ("error", "failure"), [(ValueError("full"), "full"), (OSError("full"), "OSError('full')")]
)
def test_a_sink_that_raises_ends_the_flowgraph_for_good(error, failure):
    given = []

    def sink(packet):
        given.append(packet)
        raise error

    link = Link(sink=sink)
    for packet in (b"first", bytes(3000)):
        link.ends[0].send(packet)
    for _ in range(2):
        streams.run(link)
        assert [end.failure() for end in link.ends] == ["", failure]
    assert given == [b"first"]


def test_two_stations_that_have_given_up_do_not_wait_for_each_other():
    graph = gr.top_block()
    ends = [otfsftn.station(FRAME, 1 + k, 2 - k, sink=lambda _: 1 / 0) for k in (0, 1)]
    for end, peer in (ends, ends[::-1]):
        end.send(b"!")
        graph.connect(end, *fading(0), peer)
    for _ in range(3):
        streams.run(graph)
    assert any("ZeroDivisionError" in end.failure() for end in ends)


def test_it_lasts_as_long_as_its_flowgraph_and_no_longer():
    class Sink(list):
        def __call__(self, packet):
            self.append(packet)

    others = set(threading.enumerate())
    link = Link(sink=(sink := Sink()))
    threads, sink = set(threading.enumerate()) - others, weakref.ref(sink)
    link.ends[0].send(b"!")
    ends = [weakref.ref(end) for end in link.ends]
    del link.ends
    gc.collect()
    link.start()
    wait_until(lambda: sink() == [b"!"])
    link.stop()
    link.wait()
    assert threads and all(thread.is_alive() for thread in threads)
    del link
    gc.collect()
    wait_until(lambda: not any(thread.is_alive() for thread in threads))
    gc.collect()
    assert sink() is None and not any(end() for end in ends)
