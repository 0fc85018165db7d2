# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem against docs/air-format.md, and against what version 3 has stored."""

import itertools
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from air_reference import CELLS, DATA, PATHS, assert_same_samples
from air_reference_2 import pack_acknowledgement
from air_reference_3 import (
    PACKED,
    Transmitter,
    code_item,
    item,
    message_item,
    pack_request,
    packed,
    sealed,
    time_item,
)
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import frame_status, link_settings, plan_request
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.modem.plans import build_plan
from moving_reference import Request

STORED = Path(__file__).parent / "air_format_3"
SMALL = {"M": 40, "N": 5}
# Of a kind that the link layer passes on unread.
NOTE = sealed(b"OT" + bytes.fromhex("010980000000000500011170000005dc"))
MODEL = [(16384, -5, 300, -7, -(2**31), 0), (-3000, 9000, -333, 2**15 - 1, 123456789, 1)]
# Its fades pass within a frame, so the power's budget gives the frames different sizes.
FADING = ((12000, 0, 0, 40, 1500000, 0), (-3000, 9000, 90, -900, -2500000, 0), MODEL[1])
MOVING = Request("fast", (64, False), FADING, 0, time=5, horizon=300000)


def air_of(slot=0, guard=0, spares=True, **frame):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(**frame), 0, guard)
    return otfsftn.AirFormat(air.frame, 0, guard, layout=(slot or air.slot, spares))


def senders(shape, bits=2, rate=5, level=None, timestamps=False, **link):
    """The reference, its open-loop plan, and the module's transmitter."""
    described = Transmitter(**shape, **link)
    settings = link_settings(**link, retries=8 * ("epoch" in link), timestamps=timestamps)
    plan = kernels.frame_plan(air_of(**shape).kernel, bits, rate)
    sender = kernels.transmitter(plan, **level or {}, settings=settings)
    return described, described.open_loop(bits, rate), sender


def source_of(*pdus):
    waiting = iter(pdus)
    return lambda _: next(waiting, None)


def first_versions(frames):
    return [frame.version() for frame in frames]


def full_pdus(plan, count):
    return [DATA[n : n + plan.codec.payload_bytes()] for n in range(count)]


def hear(receiver, samples, shape=SMALL):
    detector = kernels.frame_synchronizer(air_of(**shape).kernel)
    detector.push(samples)
    detector.finish()
    return [receiver.receive_burst(burst) for burst in iter(detector.pop_burst, None)]


def small_receiver(retries=0, address=None):
    return kernels.receiver(air_of(**SMALL).kernel, retries, address)


def plans_of(request):
    return kernels.moving_plan(air_of(**SMALL).kernel, plan_request.parse(request.pack()))


def moving_senders(request, **link):
    """The reference in the request's layout, and a transmitter of the module that follows it."""
    slot, spares = request.layout
    *_, sender = senders(SMALL, **link)
    sender.follow(plans_of(request))
    return Transmitter(**SMALL, slot=slot, spares=spares, **link), sender


def burst_plans(described, request, time, count):
    return [request.plan(described, request.tick(time), f) for f in range(count)]


def filled(described, plans, number=0):
    """PDUs that fill a frame of each plan, and the codewords of those frames."""
    pdus = [DATA[n : n + plan.codec.payload_bytes()] for n, plan in enumerate(plans)]
    return pdus, [described.frame(plans[n], pdu, number + n) for n, pdu in enumerate(pdus)]


def pdus_of(outcomes):
    return [message.pdu for outcome in outcomes for message in outcome.messages]


@pytest.mark.parametrize(
    ("shape", "bits", "rate", "level", "destination"),
    [
        ({}, 2, 5, {}, None),
        ({"slot": 1024}, 8, 31, {"backoff_db": 3.0, "lead_in": 77}, 0),
        ({"slot": 352, "spares": False}, 6, 17, {"backoff_db": 11.5}, 255),
        ({"M": 64, "N": 30, "alpha": 0.9, "sps": 3, "slot": 80, "guard": 6}, 4, 9, {}, None),
        ({"M": 7, "N": 5, "guard": 4, "slot": 32, "span": 2}, 4, 6, {}, 17),
        ({"M": 37, "N": 29, "guard": 9, "slot": 64}, 2, 0, {}, None),
    ],
)
def test_open_loop_bursts_are_as_described(shape, bits, rate, level, destination):
    described, plan, sender = senders(shape, bits, rate, level, sender=201, destination=destination)
    size, number = sender.capacity(), 0
    for pdus in ([b""], [DATA[:size], DATA[: size + 1], DATA[: size - 1]]):
        frames = first_versions(described.pack(plan, pdus, number))
        expected = described.burst(plan, frames, sequence=number, **level)
        assert_same_samples(sender.send_burst(source_of(*pdus)), expected)
        number += len(frames)


@pytest.mark.parametrize(
    ("shape", "bits", "rate"), [(SMALL, 4, 5), ({"M": 32, "N": 8}, 8, 3), ({}, 2, 5), ({}, 8, 7)]
)
def test_pdus_are_packed_as_described(shape, bits, rate):
    described, plan, sender = senders(shape, bits, rate, sender=3)
    size, rng = sender.capacity(), np.random.default_rng(bits + rate)
    sizes = [0, 0, 1, 2, 40, 40, 127, 128, 1500, size, size + 1, *rng.integers(size, size=6)]
    # Each edge starts a frame, leaves so many bytes of it, and offers a PDU for those.
    least = max(16, size // 32)
    offers = [(1, 0), (2, 1), (2, 2), (least, 50), (least + 1, 50), (50, size), (50, size - 1)]
    offers += [(128, 127), (129, 127), (130, 129)] * (size > 260)
    edges = [n for left, offer in offers for n in (size, size - left - 1 - (size > 128), offer)]
    pdus = [rng.bytes(n) for n in (*edges, *rng.choice(sizes, 40))]
    frames, source = first_versions(described.pack(plan, pdus)), source_of(*pdus)
    for n in range(0, len(frames), described.most_frames):
        expected = described.burst(plan, frames[n : n + described.most_frames], sequence=n)
        assert_same_samples(sender.send_burst(source), expected)
    assert sender.idle


@pytest.mark.parametrize("shape", [SMALL, {"M": 32, "N": 8, "sps": 3, "guard": 12}])
def test_timestamps_count_lead_ins_and_silence(shape):
    described, plan, sender = senders(shape, level={"lead_in": 50}, timestamps=True)
    position = 0
    for n, silence in enumerate((0, 0, 600, 7, 2**49 * described.sps)):
        position += silence
        sender.advance_to(position)
        control = time_item(position // described.sps + 50)
        frames = first_versions(described.pack(plan, [b"data"], n))
        expected = described.burst(plan, frames, 50, control=control, sequence=n)
        assert_same_samples(sender.send_burst(source_of(b"data")), expected)
        position += expected.size


@pytest.mark.parametrize("size", [1, 12, 13, 60, 188, 189, 252, 253, 348, 349, 476])
def test_control_is_as_described_with_and_without_frames(size):
    shape = {"M": 32, "N": 8, "guard": 11} if size % 2 else SMALL
    described, plan, sender = senders(shape, 4, sender=5, epoch=77, destination=6)
    message = sealed(b"OZ" + DATA[:size])
    control, unused = message_item(message), plan if shape == SMALL else described.open_loop(2, 3)
    count, pdus = described.frames_beside(control), full_pdus(plan, 32)
    frames = first_versions(described.pack(plan, pdus[:count]))
    sender.send_control(message)
    expected = described.burst(plan if count else unused, frames, control=control, more=count > 0)
    assert_same_samples(sender.send_burst(source_of(*pdus)), expected)

    sender.send_control(message)
    expected = described.burst(unused, [], control=control, sequence=count)
    assert_same_samples(sender.send_burst(), expected)


def test_messages_follow_the_time_and_wait_if_they_do_not_fit():
    described, plan, sender = senders(SMALL, timestamps=True)
    long = {size: sealed(b"OZ" + DATA[:size]) for size in (330, 331, 468, 469)}
    bursts = [[NOTE, long[330]], [NOTE], [long[331]], [long[468]], [long[469]], [NOTE]]
    for message in itertools.chain(*bursts):
        sender.send_control(message)
    for messages in bursts:
        time = time_item(sender.position // 2 + 24) * (long[469] not in messages)
        control = time + b"".join(map(message_item, messages))
        assert_same_samples(sender.send_burst(), described.burst(plan, [], control=control))


def test_an_announcement_is_numbered_apart_and_has_no_epoch():
    shape, link = {"M": 32, "N": 8}, {"sender": 3, "destination": 4}
    described, plan, sender = senders(shape, 4, **link, epoch=9)
    request = pack_request("fast", (64, True), 3, plan_id=1, cells=CELLS)
    sender.announce(request)
    source, apart = source_of(b"data"), Transmitter(**shape, **link)
    sturdy = apart.open_loop(2, 3)
    frames = first_versions(apart.frames(sturdy, request, content=1))
    assert_same_samples(sender.send_burst(source), apart.burst(sturdy, frames, content=1))
    frames = first_versions(described.pack(plan, [b"data"]))
    assert_same_samples(sender.send_burst(source), described.burst(plan, frames))


@pytest.mark.parametrize(
    ("precoder", "layout", "fields", "added"),
    [
        ("cyclic", (80, True), {"cells": CELLS, "rate": 20}, {}),
        ("fast", (48, False), {"cells": CELLS}, {"addressee": 0, "wants_time": True}),
        (
            "evd",
            (64, False),
            {"paths": PATHS, "bits": 4, "snr": 256},
            {"addressee": 200, "model": MODEL, "time": 2**47 + 3, "horizon": 2**31 + 9},
        ),
    ],
)
def test_a_request_gives_the_described_plan_and_bursts(precoder, layout, fields, added):
    described = Transmitter(**SMALL, slot=layout[0], spares=layout[1])
    if "cells" in fields:
        plan = getattr(described, precoder)(**fields)
    else:
        plan = described.exact(precoder, **fields)
    message = pack_request(precoder, layout, plan_id=plan.id, **fields, **added)
    request = plan_request.parse(message)
    assert request.pack() == message
    assert (request.addressee, request.wants_time) == (
        added.get("addressee"),
        "wants_time" in added,
    )
    assert request.model_time == added.get("time", 0)
    assert request.model_horizon == added.get("horizon", 0)
    # Python has the Doppler before its drift.
    model = [(*path[:3], path[4], path[3], path[5]) for path in added.get("model", ())]
    assert list(map(tuple, request.model)) == model

    *_, sender = senders(SMALL)
    sender.follow(build_plan(air_of(**SMALL), request))
    sender.send_control(message)
    pdus = [DATA[:250], b"data"]
    frames = first_versions(described.pack(plan, pdus))
    expected = described.burst(plan, frames, control=message_item(message))
    assert_same_samples(sender.send_burst(source_of(*pdus)), expected, 2e-3)


@pytest.mark.parametrize(("shape", "bits"), [(SMALL, 4), ({}, 8)], ids=["one codeword", "two"])
def test_resent_frames_repairs_and_polls_are_as_described(shape, bits):
    described, plan, sender = senders(shape, bits, sender=5, epoch=2748)
    pdus, e = full_pdus(plan, 6), int(plan.bits.sum())
    frames = described.pack(plan, pdus)
    sender.send_burst(source_of(*pdus[:5]))

    shares = [(1, 700, e + 11), (4, frames[4].rings[0].size - 5, e // 2)]
    sender.acknowledge(pack_acknowledgement(2748, 1300, 1, [(2, 2)], shares, sender=5))
    source = source_of(pdus[5])
    resent = described.burst(plan, first_versions(frames[2:4]), sequence=2, lag=1)
    assert_same_samples(sender.send_burst(source), resent)

    repairs = described.repairs(plan, [(frames[n], place, size) for n, place, size in shares])
    fields = {"sequence": 5, "lag": 4, "answers": 1300 - 1024}
    repaired = described.burst(plan, [*repairs, frames[5].version()], repairs=2, **fields)
    assert_same_samples(sender.send_burst(source), repaired)
    poll = described.burst(plan, [frames[5].version(2)], redundancy=2, **fields)
    sender.advance_to(sender.position + sender.samples_to_deadline)
    assert_same_samples(sender.send_burst(), poll)


@pytest.mark.parametrize(
    ("shape", "first", "then", "counts"),
    [
        (SMALL, (4, 5), (2, 3), [5]),
        (SMALL, (2, 0), (8, 5), [5]),
        (SMALL, (4, 5), "cyclic", [5]),
        ({}, (8, 5), (2, 3), [2, 2, 1]),
        ({"M": 64, "N": 54}, (8, 4), (2, 0), [1] * 5),
    ],
)
def test_moved_frames_and_polls_are_as_described(shape, first, then, counts):
    described, old, sender = senders(shape, *first, timestamps=True, sender=5, epoch=77)
    pdus = full_pdus(old, 7)
    frames = described.pack(old, pdus)
    sender.send_burst(source_of(*pdus))
    if then == "cyclic":
        described.lay_out(80)
        new = described.cyclic(CELLS)
        request = pack_request(then, (80, True), plan_id=new.id, cells=CELLS)
        sender.follow(build_plan(air_of(**shape), plan_request.parse(request)))
    else:
        new = described.open_loop(*then)
        sender.set_default_plan(kernels.frame_plan(air_of(**shape).kernel, *then))

    def assert_moved(n, count, **fields):
        fields |= {"control": time_item(sender.position // 2 + 24), "sequence": n, "lag": n - 1}
        expected = described.moved(new, old, frames[n : n + count], **fields)
        assert_same_samples(sender.send_burst(), expected)

    sender.acknowledge(pack_acknowledgement(77, 300, 1, [(2, 5)], sender=5))
    for n, count in zip(np.cumsum([2, *counts]), counts, strict=False):
        assert_moved(n, count, answers=300 * (n + count == 7))
    for version in (2, 3):
        sender.advance_to(sender.position + sender.samples_to_deadline)
        assert_moved(6, 1, answers=300, redundancy=version)


def test_a_full_window_is_repaired_as_described():
    described, plan, sender = senders(SMALL, sender=5, epoch=77)
    pdus = full_pdus(plan, 513)
    source = source_of(*pdus)
    bursts = [sender.send_burst(source) for _ in range(16)]
    for n in (448, 480):
        frames = first_versions(described.pack(plan, pdus[n : n + 32], n))
        expected = described.burst(plan, frames, sequence=n, lag=n, more=n < 480)
        assert_same_samples(bursts[n // 32], expected)

    [oldest] = described.pack(plan, pdus[:1])
    for counter, wanted in ((300, 100), (301, 40 * 400)):
        sender.acknowledge(pack_acknowledgement(77, counter, shares=[(0, 400, wanted)], sender=5))
        repairs = described.repairs(plan, [(oldest, 400, wanted)])
        fields = {"sequence": 512, "lag": 512, "answers": counter, "repairs": len(repairs)}
        assert_same_samples(sender.send_burst(source), described.burst(plan, repairs, **fields))


@pytest.mark.parametrize(
    "changes",
    [
        {"cell_factor": 3, "coded_bits": 777},
        {"precoder": "cyclic", "layout": (96, True), "bits": 4, "rate": 20},
        {"precoder": "evd", "coded_bits": 600},
    ],
)
def test_bursts_under_a_request_that_moves_are_as_described(changes):
    request = MOVING._replace(**changes)
    described, sender = moving_senders(request)
    sender.advance_to(2 * 70000)
    plans = burst_plans(described, request, 70024, 3)
    pdus, frames = filled(described, plans)
    expected = described.burst(plans, first_versions(frames), control=time_item(70024))
    assert_same_samples(sender.send_burst(source_of(*pdus)), expected, 2e-3)

    receiver = small_receiver()
    receiver.add_plan(plans_of(request))
    assert pdus_of(hear(receiver, expected)) == pdus


@pytest.mark.parametrize(
    "changes",
    [
        {"time": 25},
        {"horizon": 19},
        {"has_time": False},
        {"model": ()},
        {"coded_bits": 8},
        {"precoder": "evd"},
    ],
    ids=["early", "late", "no time", "no model", "no capacity", "no target"],
)
def test_a_burst_without_a_plan_goes_in_the_requests_open_loop(changes):
    _, sender = moving_senders(MOVING._replace(**changes))
    described = Transmitter(**SMALL, slot=64, spares=True)
    plan = described.open_loop(MOVING.open_bits, MOVING.open_rate)
    pdus, frames = filled(described, [plan] * 2)
    has_model = "model" not in changes
    expected = described.burst(plan, first_versions(frames), control=time_item(24) * has_model)
    assert_same_samples(sender.send_burst(source_of(*pdus)), expected)
    assert sender.counts().unpredicted_frames == 2 * has_model


def test_a_sender_whose_plans_move_tells_its_time_first_then_seldom_and_after_a_pause():
    described, sender = moving_senders(MOVING)
    period = 2**17
    bursts = [(24, 0, True), (3000, 0, True), (6000, 0, True), (9000, 0, False)]
    bursts += [(period + 5999, 0, False), (period + 9000, 0, True), (2 * period + 9000, 0, True)]
    bursts += [(274000 + 3000 * k, 0.1, k < 3) for k in range(4)]
    for n, (time, now, tells) in enumerate(bursts):
        sender.advance_to(2 * (time - 24))
        [plan] = burst_plans(described, MOVING, time, 1)
        frames = first_versions(described.pack(plan, [b"data"], n))
        expected = described.burst(plan, frames, control=time_item(time) * tells, sequence=n)
        assert_same_samples(sender.send_burst(source_of(b"data"), now), expected)
    assert sender.counts().unpredicted_frames == 0


def test_a_time_that_found_no_room_is_still_owed():
    described, sender = moving_senders(MOVING)
    for _ in range(3):
        sender.send_control(sealed(b"OZ" + DATA[:469]))
        sender.send_burst()
    time = sender.position // 2 + 24
    [plan] = burst_plans(described, MOVING, time, 1)
    frames = first_versions(described.pack(plan, [b"data"], 0))
    expected = described.burst(plan, frames, control=time_item(time))
    assert_same_samples(sender.send_burst(source_of(b"data")), expected)


def test_frames_whose_plans_move_are_moved_and_repaired_as_described():
    described, sender = moving_senders(MOVING, sender=5, epoch=77)
    old = burst_plans(described, MOVING, 24, 20)
    pdus, frames = filled(described, old)
    sender.send_burst(source_of(*pdus))
    assert len({plan.bits.sum() for plan in old[1:17]}) > 3

    shares = [(0, 700, 900), (19, 5, 800)]
    sender.acknowledge(pack_acknowledgement(77, 300, 0, [(1, 18)], shares, sender=5))
    for n, end in ((1, 17), (17, 19)):
        time = sender.position // 2 + 24
        new, control = burst_plans(described, MOVING, time, end - n + 4), time_item(time)
        expected = described.moved(new, old[n:end], frames[n:end], control, sequence=n, lag=n)
        assert_same_samples(sender.send_burst(), expected)

    new = burst_plans(described, MOVING, sender.position // 2 + 24, 6)
    repairs = described.repairs(new, [(frames[n], place, size) for n, place, size in shares])
    assert len({bits.size for bits in repairs}) > 1
    fields = {"sequence": 20, "lag": 20, "answers": 300, "repairs": len(repairs)}
    assert_same_samples(sender.send_burst(), described.burst(new, repairs, **fields))


# The module's receiver, on the reference's bursts.


@pytest.mark.parametrize("pdus", [[b"", DATA[:5], DATA[:100], b"", DATA[:3]], []])
def test_the_receiver_reads_control_and_skips_what_it_does_not_know(pdus):
    described = Transmitter(**SMALL, sender=5, destination=9)
    plan, messages = described.open_loop(), [NOTE, pack_acknowledgement(7, 1, runs=[(2, 3)])]
    control = item(3, b"new") + message_item(messages[0]) + item(127, DATA[:300]) + item(64, b"")
    control += time_item(2**48 - 2) + message_item(messages[1]) + item(0, b"") + time_item(1)
    burst = described.burst(plan, first_versions(described.pack(plan, pdus)), control=control)
    [outcome] = hear(small_receiver(address=9), burst)
    report = outcome.frames[-1].report
    assert report.status == (frame_status.ok if pdus else frame_status.no_frames)
    assert (report.header.time, report.header.destination) == (2**48 - 2, 9)
    assert report.header.control_messages == messages
    assert pdus_of([outcome]) == pdus


@pytest.mark.parametrize(
    ("control", "time", "is_bad"),
    [
        (time_item(7) + item(3, bytes(5))[:6], None, True),
        (item(1, b"short") + item(65, b""), None, False),
        (time_item(7) + item(1, bytes(5) + b"\x09later"), 9, False),
    ],
)
def test_items_of_the_wrong_length_cost_no_frame(control, time, is_bad):
    described, receiver = Transmitter(**SMALL), small_receiver()
    plan = described.open_loop()
    burst = described.burst(plan, first_versions(described.pack(plan, [b"data"])), control=control)
    [outcome] = hear(receiver, burst)
    header = outcome.frames[0].report.header
    assert pdus_of([outcome]) == [b"data"] and not header.control_messages
    assert (header.time, receiver.counts().bad_control) == (time, is_bad)


@pytest.mark.parametrize(
    ("sender", "destination", "address", "is_taken"),
    [
        (5, None, 9, True),
        (5, 9, None, True),
        (5, 0, 0, True),
        (0, None, 0, True),
        (5, 8, 9, False),
        (9, None, 9, False),
    ],
)
def test_an_address_picks_its_bursts(sender, destination, address, is_taken):
    described = Transmitter(**SMALL, sender=sender, destination=destination)
    plan, receiver = described.open_loop(), small_receiver(address=address)
    burst = described.burst(plan, first_versions(described.pack(plan, [b"data"])))
    assert pdus_of(hear(receiver, burst)) == [b"data"] * is_taken
    assert receiver.counts().bursts_for_others == (not is_taken)


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ({}, frame_status.ok),
        ({"antennas": 1}, frame_status.other_version),
        ({"version": 4}, frame_status.other_version),
        ({"slot": 0}, frame_status.bad_header),
        ({"repairs": 1}, frame_status.bad_header),
        ({"repairs": 2, "epoch": 1}, frame_status.bad_header),
        ({"content": 3, "control": 1}, frame_status.bad_header),
        ({"content": 3, "epoch": 1}, frame_status.undecoded),
        ({"content": 2}, frame_status.no_frames),
        ({"content": 2, "control": 1, "epoch": 1}, frame_status.bad_header),
        ({"content": 2, "control": 1, "frames": 1}, frame_status.bad_header),
    ],
)
def test_a_frame_passes_only_under_its_own_header(header, status):
    described, receiver = Transmitter(**SMALL), small_receiver()
    plan = described.open_loop()
    burst = described.burst(plan, first_versions(described.pack(plan, [b"data"])), header=header)
    outcomes = hear(receiver, burst)
    assert outcomes[0].frames[0].report.status == status
    assert pdus_of(outcomes) == [b"data"] * (status == frame_status.ok)
    assert receiver.counts().other_versions == (status == frame_status.other_version)


@pytest.mark.parametrize(
    ("contents", "pdus"),
    [
        (packed([b"alone"]), [b"alone"]),
        (b"\x09short", []),
        (packed([b"whole"]) + b"\x09short", []),
        (packed([b"whole"]) + b"\x81", []),
        (b"\xff" * 20 + b"\x01", []),
        (b"", []),
    ],
)
def test_a_packed_frame_gives_pdus_only_if_its_lengths_add_up(contents, pdus):
    described = Transmitter(**SMALL)
    plan = described.open_loop()
    frames = [described.frame(plan, contents, 0, mask=PACKED), described.frame(plan, b"next", 1)]
    outcomes = hear(small_receiver(), described.burst(plan, first_versions(frames)))
    assert pdus_of(outcomes) == [*pdus, b"next"]


def test_the_receiver_takes_the_longest_bursts():
    shape = {"M": 64, "N": 32}
    described, receiver = Transmitter(**shape, epoch=77), kernels.receiver(air_of(**shape).kernel)
    old, new = described.open_loop(2, 0), described.open_loop(2, 4)
    pdus = full_pdus(old, 32)
    burst = described.moved(new, old, described.pack(old, pdus), item(99, DATA[:470]))
    [outcome] = hear(receiver, burst, shape)
    header = outcome.frames[0].report.header
    assert (header.frames, header.control_blocks) == (described.most_frames, 30)
    assert pdus_of([outcome]) == pdus


@pytest.mark.parametrize(
    "forged",
    [
        *(code_item(code) for code in ((32, 400), (255, 400), (5, 0), (0, 8), (5, 2**24 - 1))),
        code_item((31, 2**20)),
        code_item((5, 401)),
        time_item(0),
    ],
)
def test_moved_frames_decode_after_a_burst_with_an_impossible_code(forged):
    described, receiver = Transmitter(**SMALL, sender=5, epoch=77), small_receiver(4)
    old, new = described.open_loop(), described.open_loop(6, 5)
    pdus = [b"one", DATA[:150], b"three"]
    frames = described.pack(old, pdus, 65534)
    fields = {"sequence": 65534, "content": 3, "repairs": len(frames) - 1}
    noise = [np.random.default_rng(0).integers(2, size=new.bits.sum())]
    assert not pdus_of(hear(receiver, described.burst(new, noise, control=forged, **fields)))
    assert pdus_of(hear(receiver, described.moved(new, old, frames, sequence=65534))) == pdus


@pytest.mark.parametrize(
    ("codes", "is_taken"),
    [
        ([(5, 400), (3, 800)], True),
        ([(5, 400), (3, 800), (3, 800), (0, 1600)], True),
        ([(5, 400), (3, 800), (3, 800), (32, 800)], False),
        ([(5, 400)], False),
    ],
)
def test_the_last_code_serves_for_all_further_moved_frames(codes, is_taken):
    described, receiver = Transmitter(**SMALL, slot=64, spares=False, epoch=77), small_receiver(4)
    old = [described.open_loop(2, 5), *[described.open_loop(4, 3)] * 2]
    pdus, frames = filled(described, old)
    new = burst_plans(described, MOVING, 24, 6)
    receiver.add_plan(plans_of(MOVING))
    burst = described.moved(new, old, frames, time_item(24), codes=codes)
    delivered = pdus_of(hear(receiver, burst))
    assert delivered == pdus if is_taken else not {*delivered} & {*pdus[1:]}


@pytest.mark.parametrize(
    ("tick", "told", "header", "is_known"),
    [
        (1000, 1064, {}, True),
        (1000, 936, {}, True),
        (1000, 1065, {}, False),
        (1000, 935, {}, False),
        (1000, None, {}, False),
        (1000, 1000, {"plan_id": 1000}, False),
        (1000, 1000, {"rate": 4}, False),
        (1000, 1000, {"spares": 1}, False),
        (0, -64, {}, True),
        (-1, 0, {}, False),
        (1999, 2030, {}, True),
        (2000, 1990, {}, False),
    ],
)
def test_a_header_names_the_tick_near_the_senders_time(tick, told, header, is_known):
    request = MOVING._replace(time=2**48 - 16000, horizon=32000)
    described, receiver = Transmitter(**SMALL, slot=64, spares=False), small_receiver()
    receiver.add_plan(plans_of(request))
    plan = request.plan(described, tick)
    control = b"" if told is None else time_item(request.time + 16 * told)
    frames = first_versions(described.pack(plan, [b"data"]))
    burst = described.burst(plan, frames, header=header, control=control)
    [outcome] = hear(receiver, np.pad(burst, (0, 100)))
    status = frame_status.ok if is_known else frame_status.unknown_plan
    assert outcome.frames[0].report.status == status
    assert pdus_of([outcome]) == [b"data"] * is_known


def test_the_receiver_carries_the_senders_time_on():
    described, receiver = Transmitter(**SMALL, slot=64, spares=False), small_receiver()
    receiver.add_plan(plans_of(MOVING))
    samples, times = np.zeros(2 * 12000, complex), (100000, 110000)
    for n, time in enumerate(times):
        [plan] = burst_plans(described, MOVING, time, 1)
        frames = first_versions(described.pack(plan, [b"data"], n))
        burst = described.burst(plan, frames, control=time_item(time) * (n == 0), sequence=n)
        samples[2 * (time - times[0]) :][: burst.size] = burst
    outcomes = hear(receiver, samples)
    assert tuple(outcome.frames[0].report.sender_time for outcome in outcomes) == times
    assert pdus_of(outcomes) == [b"data"] * 2


# What is stored must decode in every later release. Never write these files again.

FEEDBACK = json.loads((STORED / "feedback.json").read_text())


def test_the_stored_recording_decodes_without_flags(tmp_path):
    assert main(["rx", str(STORED / "message.sigmf-meta"), str(tmp_path / "out")]) == 0
    assert (tmp_path / "out").read_bytes() == (STORED / "message.txt").read_bytes()


def test_the_stored_recording_gives_its_control():
    shape = {"M": 32, "N": 8, "guard": 9}
    receiver = kernels.receiver(air_of(**shape).kernel, address=9)
    outcomes = hear(receiver, np.fromfile(STORED / "message.sigmf-data", "<c8"), shape)
    for outcome, stored in zip(outcomes, FEEDBACK["bursts"], strict=True):
        header = outcome.frames[0].report.header
        assert (header.pack_long().hex(), header.destination) == (stored["header"], 9)
        assert [message.hex() for message in header.control_messages] == stored["messages"]
        assert (header.time, len(outcome.messages)) == (stored["time"], stored["pdus"])


@pytest.mark.parametrize("stored", FEEDBACK["requests"], ids=lambda stored: stored["precoder"])
def test_a_stored_request_gives_its_plan(stored):
    request = plan_request.parse(bytes.fromhex(stored["request"]))
    for name, value in stored["fields"].items():
        np.testing.assert_equal(getattr(request, name), value)
    plan = build_plan(air_of(**stored["frame"]), request)
    assert (plan.id, plan.payload_bytes) == (request.plan_id, stored["payload_bytes"])
    assert zlib.crc32(plan.bits) == stored["bits_crc32"]


def test_the_stored_acknowledgements_get_their_bursts():
    _, plan, sender = senders(SMALL, sender=5, epoch=77)
    sender.send_burst(source_of(*full_pdus(plan, 8)))
    sender.set_default_plan(kernels.frame_plan(air_of(**SMALL).kernel, 2, 3))
    for stored in FEEDBACK["acknowledgements"]:
        assert sender.acknowledge(bytes.fromhex(stored["acknowledgement"]))
        bursts = b"".join(iter(lambda: sender.send_burst().tobytes(), b""))
        outcomes = hear(small_receiver(), np.frombuffer(bursts, "c8"))
        headers = [outcome.frames[0].report.header.pack_long().hex() for outcome in outcomes]
        assert headers == stored["headers"]
    assert sender.deadline is None and sender.counts().settled == 8
