# SPDX-License-Identifier: GPL-3.0-or-later
"""Retransmission between the kernels, under faults of the channel, the feedback and both ends."""

import numpy as np
import pytest
from air_channel import add_noise
from air_reference_2 import pack_acknowledgement, parse_acknowledgement
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from repair_link import (
    DELAY,
    FULL,
    SMALL,
    RepairLink,
    Sender,
    assert_once_and_in_order,
    numbered_pdus,
)

# About half of the frames fail at first.
MARGINAL_DB = 3.3
WINDOW = 512


@pytest.fixture(params=[2, 3], ids="format {}".format)
def air(request):
    return otfsftn.AirFormat(SMALL.frame, version=request.param)


def assert_all_confirmed(sender):
    counts = sender.kernel.counts()
    assert (counts.settled, counts.lost, counts.abandoned) == (counts.frames, 0, 0)
    assert sender.most_kept <= WINDOW


def flipped(message, rng):
    damaged = bytearray(message)
    damaged[rng.integers(len(message))] ^= 1 << rng.integers(8)
    return bytes(damaged)


FEEDBACK = {
    "sound": lambda message, rng: [(DELAY, message)],
    "lost": lambda message, rng: [(DELAY, message)] * (rng.random() < 0.5),
    "late": lambda message, rng: [(0.45, message)],
    "repeated": lambda message, rng: [(DELAY, message), (DELAY, message), (0.2, message)],
    "reordered": lambda message, rng: [(rng.uniform(0, 0.1), message)],
    "corrupt": lambda message, rng: [
        (DELAY, [message, flipped(message, rng), message[: rng.integers(len(message))]][kind])
        for kind in rng.integers(3, size=2)
    ],
}


@pytest.mark.parametrize("fault", FEEDBACK)
def test_all_arrives_once_and_in_order_whatever_befalls_the_feedback(air, fault):
    pdus = [*numbered_pdus(600), b"", *numbered_pdus(4, 700)]
    link = RepairLink(sender := Sender(pdus, air=air))
    link.impair(MARGINAL_DB, lost_bursts=0.15)
    link.feedback = lambda message: FEEDBACK[fault](message, link.rng)
    assert link.run() == pdus
    assert_all_confirmed(sender)
    counts = sender.kernel.counts()
    assert counts.resent_frames > 20 and counts.repair_frames > 20
    assert (counts.corrupt_acknowledgements > 0) == (fault == "corrupt")
    assert counts.stale_acknowledgements > 0 or fault not in ("repeated", "reordered")


def test_a_repair_counts_though_a_poll_overtook_the_request_for_it(air):
    link = RepairLink(Sender(pdus := numbered_pdus(20, FULL), air=air))
    link.impair(MARGINAL_DB - 1)
    link.feedback = lambda message: [(0.15, message)]
    assert link.run() == pdus
    counts = link.receiver.counts()
    # Only the frame that the polls carry may arrive without a repair.
    assert counts.repaired >= counts.bad_payloads - 3 > 10


def test_a_clean_link_sends_nothing_twice(air):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(100, FULL), air=air))
    assert link.run() == pdus and sender.kernel.frames == 100
    assert_all_confirmed(sender)


@pytest.mark.parametrize("lost", [[0], [2], [2, 3, 4], [0, 1, 2]])
def test_the_end_is_confirmed_though_the_first_or_the_last_bursts_are_lost(air, lost):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(70, FULL), air=air))
    link.channel = lambda samples: None if sender.kernel.bursts - 1 in lost else samples
    assert link.run() == pdus
    assert_all_confirmed(sender)


def test_a_frame_first_heard_in_a_poll_is_asked_for_from_its_start(air):
    link, asked = RepairLink(sender := Sender([b"lone"], air=air)), []
    link.channel = lambda samples: samples if sender.kernel.bursts > 1 else None
    link.feedback = lambda message: asked.append(message) or [(DELAY, message)]
    assert link.run() == [b"lone"]
    assert [share[:2] for share in parse_acknowledgement(asked[0])["shares"]] == [(0, 0)]


def test_a_frame_far_beyond_the_channel_arrives_in_the_end(air):
    link = RepairLink(
        sender := Sender(pdus := numbered_pdus(20, 150), modulation="256qam", air=air)
    )
    link.impair(6)
    assert link.run() == pdus
    assert_all_confirmed(sender)


def test_the_numbers_wrap_around(air):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(16, 4), version=air.version)
    sender = Sender(pdus := numbered_pdus(2**16 + 600, 4), air=air)
    link = RepairLink(sender)
    # Most frames are confirmed in the receiver's name, which saves hearing them.
    while (sent := sender.kernel.counts().frames) < 2**16 - 600:
        sender.kernel.acknowledge(pack_acknowledgement(1, sent + 1, sent))
        sender.burst(0)
    sender.kernel.acknowledge(pack_acknowledgement(1, sent + 1, sent))
    link.impair(MARGINAL_DB + 2, lost_bursts=0.2)
    assert link.run() == pdus[sent:]
    assert_all_confirmed(sender)


def test_the_counter_of_the_acknowledgements_outruns_the_headers_field(air):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(16, 4), version=air.version)
    link = RepairLink(sender := Sender([], air=air))
    link.impair(MARGINAL_DB + 1, lost_bursts=0.1)
    pdus = numbered_pdus(700, 4)
    for pdu in pdus:
        sender.waiting = iter([pdu])
        link.run()
    assert link.delivered == pdus and sender.kernel.counts().acknowledgements > 800
    assert_all_confirmed(sender)


@pytest.mark.parametrize(("at_sender", "at_receiver"), [(1, 32), (32, 1), (32, 0), (2, 2)])
def test_few_retries_lose_frames_and_both_ends_know_it(air, at_sender, at_receiver):
    sender = Sender(pdus := numbered_pdus(300, FULL), at_sender, air=air)
    link = RepairLink(sender, retries=at_receiver)
    link.impair(2, lost_bursts=0.3)
    delivered = link.run()
    assert_once_and_in_order(delivered, pdus)
    counts = sender.kernel.counts()
    assert 0 < 300 - len(delivered) <= counts.lost + counts.abandoned
    # A sender that has stopped asking keeps its last frame, in case an answer still comes.
    assert counts.settled + counts.abandoned in (299, 300) and sender.kernel.deadline is None
    assert not link.receiver.flush().messages


@pytest.mark.parametrize("lost_polls", [1, 2, 6])
def test_frames_behind_an_abandoned_one_arrive_though_polls_are_lost(air, lost_polls):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(96, FULL), retries=1, air=air))
    # The second burst and its one retry are lost. The polls come after that.
    lost = [1, *range(3, 4 + lost_polls)]
    link.channel = lambda samples: None if sender.kernel.bursts - 1 in lost else samples
    assert link.run() == pdus[:32] + pdus[64:]


def test_a_frame_is_sent_again_no_more_often_than_the_retries_allow(air):
    for asking in ({"runs": [(1, 1)]}, {"shares": [(1, 0, 100)]}):
        sender = Sender(numbered_pdus(2, FULL), retries=3, air=air)
        sender.burst(0)
        for counter in range(1, 9):
            sender.kernel.acknowledge(pack_acknowledgement(1, counter, **asking))
            assert bool(sender.burst(0).size) == (counter <= 3)


def test_without_a_receiver_the_sender_waits_once_and_then_goes_on(air):
    link = RepairLink(sender := Sender(numbered_pdus(2000, FULL), air=air))
    link.channel = lambda samples: None
    link.run()
    counts = sender.kernel.counts()
    assert (counts.frames, counts.settled, counts.resent_frames) == (2000, 0, 7)
    assert sender.most_kept == WINDOW and link.now < 5.5


@pytest.mark.parametrize("count", [100, 900])
def test_a_receiver_that_is_never_heard_holds_nothing_back(air, count):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(count, FULL), air=air))
    link.feedback = lambda message: []
    link.channel = lambda samples: None if sender.kernel.bursts in (2, 25) else samples
    delivered = link.run()
    assert_once_and_in_order(delivered, pdus)
    assert len(delivered) == count - (32 if count == 100 else 64)


def test_the_link_recovers_from_an_outage_that_outlasts_the_polls(air):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(1500, FULL), retries=3, air=air))
    link.channel = lambda samples: None if 100 < sender.kernel.counts().frames < 900 else samples
    delivered = link.run()
    assert delivered[:96] == pdus[:96] and delivered[96:] == pdus[1500 - len(delivered[96:]) :]
    assert len(delivered) > 96 + 600 and sender.kernel.counts().settled > 96 + 500


def test_a_receiver_that_starts_again_gets_all_that_was_not_confirmed(air):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(500, FULL), air=air))
    link.impair(MARGINAL_DB)
    while len(link.delivered) < 100:
        link.step()
    before, link.delivered = link.delivered, []
    link.restart_receiver()
    after = link.run()
    assert before == pdus[: len(before)] and after == pdus[-len(after) :]
    assert len(before) + len(after) >= 500 == sender.kernel.counts().settled


def test_the_late_word_of_an_earlier_receiver_does_not_silence_the_present_one(air):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(700, FULL), air=air))
    link.impair(MARGINAL_DB)
    link.in_flight.append((0.05, pack_acknowledgement(1, 300, session=123)))
    assert link.run() == pdus
    assert_all_confirmed(sender)


def test_a_forged_counter_does_not_silence_the_receiver(air):
    link = RepairLink(sender := Sender(pdus := numbered_pdus(300, FULL), air=air))
    link.impair(MARGINAL_DB)
    forged = []

    def feedback(message):
        if forged:
            return [(DELAY, message)]
        fields = parse_acknowledgement(message)
        forged.append(pack_acknowledgement(**fields | {"counter": fields["counter"] + 2**30}))
        return [(DELAY, message), (DELAY, forged[0])]

    link.feedback = feedback
    assert link.run() == pdus and sender.kernel.counts().stale_acknowledgements
    assert_all_confirmed(sender)


def test_a_sender_that_starts_again_is_followed_and_its_old_bursts_deliver_nothing(air):
    old, new = numbered_pdus(100, 100), numbered_pdus(60, 100, seed=1)
    link, heard = RepairLink(Sender(old, air=air)), []
    link.channel = lambda samples: (
        heard.append(samples) or add_noise(link.rng, samples, MARGINAL_DB)
    )
    while len(link.delivered) < 10:
        link.step()
    link.senders = [sender := Sender(new, epoch=2, air=air)]
    link.run()
    for burst in heard[:2] + heard[-6:]:
        link.hear(burst)
    assert link.delivered[-60:] == new
    assert_once_and_in_order(link.delivered[:-60], old)
    assert_all_confirmed(sender)


def test_two_senders_each_get_their_own_through(air):
    pdus = [numbered_pdus(100, 60, seed) for seed in range(2)]
    link = RepairLink(*(Sender(own, number=number, air=air) for number, own in enumerate(pdus)))
    link.impair(MARGINAL_DB, lost_bursts=0.1)
    delivered = link.run()
    for sender, own in zip(link.senders, pdus, strict=True):
        assert [pdu for pdu in delivered if pdu in own] == own
        assert_all_confirmed(sender)


@pytest.mark.parametrize("names", [[(0, 1), (0, 2)], [(n, 1) for n in range(18)]], ids=len)
def test_senders_that_crowd_each_other_out_lose_frames_and_repeat_none(air, names):
    pdus = [numbered_pdus(40, FULL, seed=seed) for seed in range(len(names))]
    senders = [Sender(own, 4, air, *name) for name, own in zip(names, pdus, strict=True)]
    link = RepairLink(*senders)
    link.impair(MARGINAL_DB + 1)
    delivered = link.run()
    for sender, own in zip(senders, pdus, strict=True):
        arrived = [pdu for pdu in delivered if pdu in own]
        assert_once_and_in_order(arrived, own)
        assert 10 < len(arrived) == 40 - sender.kernel.counts().lost


@pytest.mark.parametrize(
    ("M", "N", "pdus", "size", "snr_db"), [(7, 4, 40, 9, 5), (512, 128, 3, 12000, 3.5)]
)
def test_the_smallest_and_the_largest_frames_are_repaired(air, M, N, pdus, size, snr_db):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(M, N), version=air.version)
    link = RepairLink(sender := Sender(sent := numbered_pdus(pdus, size), air=air))
    link.impair(snr_db)
    assert link.run() == sent and sender.kernel.counts().repair_frames
    assert_all_confirmed(sender)


def test_two_plans_of_one_name_are_not_combined(air):
    def plan(bits):
        return kernels.frame_plan(air.kernel, 7, 5, np.full(256, bits), np.ones(256), [], b"")

    link = RepairLink(sender := Sender([b"data"], retries=8, air=air))
    sender.kernel.follow(plan(2))
    link.receiver.add_plan(plan(2))
    link.feedback = lambda message: []
    link.hear(add_noise(link.rng, sender.burst(0), 1))
    link.receiver.add_plan(plan(8))
    link.feedback = lambda message: [(DELAY, message)]
    assert link.run() == [] and sender.kernel.counts().lost + sender.kernel.counts().abandoned


def test_a_negative_number_of_frames_is_refused():
    with pytest.raises(ValueError, match="most_frames"):
        Sender([]).kernel.send_burst(bytes, 0, -1)
