# SPDX-License-Identifier: GPL-3.0-or-later
"""The rules of the link layer: packing, peers, its clock, and frames that leave their plan."""

import numpy as np
import pytest
from air_channel import add_noise
from air_reference import pack_request
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import plan_request
from gnuradio.otfsftn.modem.follower import PlanFollower
from gnuradio.otfsftn.modem.peers import PeerChoosers
from gnuradio.otfsftn.modem.plans import Loading, air_loading, new_request
from hypothesis import given, settings
from hypothesis import strategies as st
from link_runs import FRAME, Fading, share_a_receiver
from modem_loop import ECHOES, FLAT, Loop, receive_all
from repair_link import SMALL, RepairLink, Sender, assert_once_and_in_order, numbered_pdus

CAPACITY = SMALL.open_loop_plan().payload_bytes
RATE = SMALL.frame.sample_rate


def source_of(pdus):
    waiting = iter(pdus)
    return lambda capacity: next(waiting, None)


def bursts_of(sender, pdus):
    source = source_of(pdus)
    return list(iter(lambda: sender.send_burst(source).tobytes(), b""))


def samples_of(bursts):
    return np.frombuffer(b"".join(bursts), np.complex64)


SIZES = st.sampled_from([0, 1, CAPACITY - 1, CAPACITY, CAPACITY + 1]) | st.integers(0, 200)


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(st.lists(SIZES, min_size=1, max_size=80), st.integers(0, 5))
def test_packed_pdus_arrive_whole_or_not_at_all(sizes, lost):
    pdus = [np.random.default_rng(n).bytes(size) for n, size in enumerate(sizes)]
    sender, source = kernels.transmitter(SMALL.open_loop_plan()), source_of(pdus)
    bursts = list(iter(lambda: sender.send_burst(source, most_frames=2).tobytes(), b""))

    def received(some):
        return [
            heard.pdu for heard in receive_all(SMALL, samples_of(some)) if heard.pdu is not None
        ]

    # That takes a frame at a time, as programs that know one PDU a frame do.
    assert received(bursts) == pdus
    assert_once_and_in_order(received(bursts[:lost] + bursts[lost + 1 :]), pdus)


def test_a_lone_packet_is_sent_at_once():
    modem = otfsftn.Loopback(SMALL, "auto", retries=32)
    assert list(modem.stream(source_of([b"ping"]), lambda samples: samples)) == [b"ping"]
    assert modem.samples == SMALL.burst_samples


def test_pdus_of_a_frames_size_keep_their_own_frames_behind_a_short_one():
    sender = kernels.transmitter(SMALL.open_loop_plan())
    heard = receive_all(
        SMALL, samples_of(bursts_of(sender, [b"short", *numbered_pdus(9, CAPACITY)]))
    )
    assert [h.pdu for h in heard] == [h.report.payload for h in heard] and len(heard) == 10


def test_payload_bytes_leave_out_the_lengths():
    modem = otfsftn.Loopback(SMALL)
    list(modem.stream(source_of(numbered_pdus(30, 5)), lambda samples: samples))
    assert (modem.receiver.counts().payload_bytes, modem.sender.frames < 6) == (150, True)


def test_two_senders_each_get_their_own_rate():
    def fadings(*numbers):
        return {n: Fading(n, 0, {1: 28, 2: 10}[n]) for n in numbers}

    both = share_a_receiver(fadings(1, 2), 0.1, delay=0)
    assert both[1] > 2.3 * both[2]
    for number in both:
        assert both[number] > 0.95 * share_a_receiver(fadings(number), 0.1, delay=0)[number]


def test_senders_that_requests_cannot_name_get_the_weakest_ones_rate():
    alone = share_a_receiver({2: Fading(2, 0, 10)}, 0.1, version=2, delay=0)
    both = share_a_receiver({1: Fading(1, 0, 28), 2: Fading(2, 0, 10)}, 0.1, version=2, delay=0)
    assert both[2] > 0.95 * alone[2]


def test_a_weak_newcomer_is_not_planned_for_from_the_strong_senders_channel():
    air = otfsftn.AirFormat(FRAME, version=2)
    receiver, detector = kernels.receiver(air.kernel), kernels.frame_synchronizer(air.kernel)

    def heard_from(number, snr_db):
        own = otfsftn.AirPlans(air, sender=number)
        burst = kernels.transmitter(own.open_loop, settings=own.settings).send_burst(bytes)
        detector.push(Fading(number, 0, snr_db)(burst, 0))
        return receiver.receive_burst(detector.pop_burst()).frames

    def last_request(*bursts):
        choosers = PeerChoosers(air, receiver, "auto", air_loading(air, "auto"))
        request = plan_request.parse([choosers.answer(frames) for frames in bursts][-1][0])
        return request.rate_index, request.bits_per_symbol, request.plan_id

    strong, weak = heard_from(1, 28), heard_from(2, 10)
    assert last_request(strong, weak) == last_request(weak) != last_request(strong)


def addressed(bits, addressee, counter):
    request = new_request("none", Loading(bits), SMALL)
    request.addressee, request.session, request.counter = addressee, addressee or 0, counter
    return request.pack()


@pytest.mark.parametrize(
    ("own", "destination", "reciprocal", "about", "followed"),
    [
        (1, None, False, [1, 2], 1),
        (1, None, False, [2, None], None),
        (1, None, True, [2, 1], 2),
        (1, 3, True, [3, 2, 1], 3),
        (0, None, True, [0], 0),
        (0, None, True, [2, 0], 2),
    ],
)
def test_a_sender_follows_only_what_is_about_its_own_link(
    own, destination, reciprocal, about, followed
):
    plans = otfsftn.AirPlans(SMALL, "auto", sender=own, destination=destination)
    sender = kernels.transmitter(plans.open_loop, settings=plans.settings)
    follower = PlanFollower(SMALL, sender, "auto")
    for counter, addressee in enumerate(about):
        follower.receive([addressed(4 + 2 * counter, addressee, counter)], reciprocal)
    assert sender.plan.bits[0] == 4 + 2 * about.index(followed)
    assert follower.counts["others"] == len(about) - 1


def test_a_receiver_with_an_address_takes_what_is_for_it_or_for_all():
    names = {
        b"for it": (1, 7),
        b"for all": (2, None),
        b"for another": (1, 8),
        b"its own": (7, None),
    }
    detector = kernels.frame_synchronizer(SMALL.kernel)
    for pdu, (number, destination) in names.items():
        chosen = kernels.link_settings(number, destination=destination)
        detector.push(
            kernels.transmitter(SMALL.open_loop_plan(), settings=chosen).send_burst(
                source_of([pdu]), most_frames=1
            )
        )
    bursts = list(iter(detector.pop_burst, None))
    for address, wanted in ((7, 2), (None, 4)):
        receiver = kernels.receiver(SMALL.kernel, address=address)
        pdus = [heard.pdu for burst in bursts for heard in receiver.receive_burst(burst).messages]
        assert (pdus, receiver.counts().bursts_for_others) == (list(names)[:wanted], 4 - wanted)


@pytest.mark.parametrize(
    ("version", "chosen", "cause"),
    [
        (3, {"sender": 4, "destination": 4}, "differ"),
        (3, {"destination": 256}, "destination"),
        (2, {"destination": 1}, "format 3"),
        (2, {"timestamps": True}, "format 3"),
    ],
)
def test_settings_that_cannot_go_on_the_air_are_refused(version, chosen, cause):
    with pytest.raises(ValueError, match=cause):
        otfsftn.transmitter(otfsftn.AirFormat(version=version), **chosen)


def test_a_plan_does_not_survive_an_idle_hour():
    for idle in (lambda s: s.advance_to(round(3600 * RATE)), lambda s: s.send_burst(now=3600)):
        sender = kernels.transmitter(SMALL.open_loop_plan())
        sender.send_burst(now=0)
        sender.follow(SMALL.open_loop_plan("64qam"))
        sender.send_burst(now=0.1)
        assert sender.plan.bits[0] == 6
        idle(sender)
        assert sender.plan.bits[0] == 2


def test_a_receiver_does_not_ask_again_for_what_suited_an_hour_ago():
    loop = Loop(FLAT, 30, "auto", frame=SMALL, feedback_delay=0)
    fastest = loop.run(60)[-1]
    loop.channel.snr_db = 8
    # The silence itself need not be searched for all of that hour.
    loop.modem.detector.push(np.zeros(round(0.5 * RATE), np.complex64))
    loop.modem.samples += round(3600 * RATE)
    after = loop.run(12)
    assert after.all() and after.max() < fastest / 2


@pytest.mark.parametrize(("bits", "rate", "fallen"), [(8, 5, "3/4"), (2, 3, "1/4")])
def test_the_rate_falls_when_feedback_stops(bits, rate, fallen):
    air = otfsftn.AirFormat()
    sender = kernels.transmitter(air.open_loop_plan())
    PlanFollower(air, sender, "auto").receive([pack_request("none", rate, bits=bits)])
    asked = sender.plan.payload_bytes
    while sender.plan.payload_bytes == asked:
        sender.send_burst(bytes)
    assert 0.24 < sender.position / air.frame.sample_rate < 0.27
    assert sender.plan.payload_bytes == air.open_loop_plan("qpsk", fallen).payload_bytes < asked


@pytest.mark.parametrize(("spacing", "seconds"), [(30e3, 0.099), (300, 3.98), (120e3, 0.0698)])
def test_the_first_timeout_follows_the_sample_rate(spacing, seconds):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(spacing=spacing), 128, 11)
    sender = Sender([b"data"], air=air)
    sender.burst(0)
    assert sender.kernel.samples_to_deadline / air.frame.sample_rate == pytest.approx(seconds, 0.01)


@pytest.mark.parametrize("delay", [0.002, 0.06, 0.3])
def test_the_timeout_follows_the_round_trip(delay):
    link = RepairLink(sender := Sender(numbered_pdus(100, CAPACITY)))
    link.feedback = lambda message: [(delay, message)]
    link.run()
    sender.waiting = iter([b"more"])
    sender.burst(link.now)
    if delay < 0.1:
        assert 2 * delay < sender.kernel.samples_to_deadline / RATE < 2 * delay + 0.1
    # Nothing is polled for needlessly once the round trip is known.
    assert sender.kernel.counts().resent_frames <= (delay > 0.1) * 2


@pytest.mark.parametrize("delay", [0.002, 0.3])
def test_a_long_round_trip_is_not_multiplied_in_the_wait_for_a_receiver_that_has_gone(delay):
    link = RepairLink(sender := Sender(numbered_pdus(1500, CAPACITY), retries := 32))
    link.feedback = lambda message: [(delay, message)]
    link.run()
    sender.waiting = iter([b"more"])
    sender.burst(now := link.now)
    longest = max(0.8, sender.kernel.samples_to_deadline / RATE)
    while (deadline := sender.kernel.deadline) is not None:
        sender.burst(now := deadline + 1e-6)
    # Six last polls follow those that count.
    assert retries / 2 < (now - link.now) / longest < retries + 8


def test_the_lag_is_not_taken_from_a_plan_that_only_shares_the_code_rate():
    loop, lags = Loop(FLAT, 30, "auto", frame=SMALL, feedback_delay=0.01), []
    for snr_db in (30, 35, 24, 17, 35):
        loop.channel.snr_db = snr_db
        for _ in range(70):
            loop.run(1)
            lags += [each._link.issuer.lag for each in loop.modem.choosers._choosers.values()]
    assert min(lags) >= 0.01 / SMALL.burst_seconds


@pytest.mark.parametrize("version", [2, 3])
def test_frames_leave_a_plan_that_the_receiver_does_not_know(version):
    air = otfsftn.AirFormat(SMALL.frame, version=version)
    link = RepairLink(sender := Sender(pdus := numbered_pdus(90, 60), 8, air), air=air)
    sender.kernel.follow(kernels.frame_plan(air.kernel, 7, 5, np.full(256, 6), np.ones(256)))
    link.step()
    sender.kernel.follow(None)
    link.channel = lambda samples: add_noise(link.rng, samples, 8)
    assert (link.run() == pdus) == bool(sender.kernel.counts().moved_frames) == (version == 3)
    assert np.isfinite(link.receiver.counts().evm_sum)


def test_a_long_run_of_moved_frames_is_not_crowded_out_by_the_answers_to_it():
    """They take some 30 bursts at the low rate, and each of those is acknowledged."""
    sender = Sender(pdus := numbered_pdus(90, 150), retries=1, modulation="256qam")
    link, sturdy = RepairLink(sender, retries=1), SMALL.open_loop_plan("qpsk", "1/4")
    link.channel = lambda samples: None
    while sender.kernel.frames < 40:
        link.step()
    lost = sender.kernel.frames
    link.channel = lambda samples: sender.kernel.follow(sturdy) or samples
    assert link.run() == pdus and sender.kernel.counts().moved_frames == lost


def test_a_request_that_wants_the_time_gets_it():
    loop, request = Loop(ECHOES, 20, "auto", frame=SMALL), new_request("none", Loading(), SMALL)
    modem, request.wants_time = loop.modem, True
    modem.follower.receive([request.pack()])
    modem.sender.advance_to(10_000)
    heard = receive_all(SMALL, modem.transmit(b"data"))
    assert heard[0].report.header.time == 10_000 // SMALL.frame.sps + 24
