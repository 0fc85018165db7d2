# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem against docs/older-air-formats.md, and against what version 2 has stored."""

import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from air_reference import (
    CELLS,
    DATA,
    MOVING_PATHS,
    PATHS,
    RATES,
    assert_same_samples,
    pack_request,
)
from air_reference_2 import Transmitter, pack_acknowledgement, parse_acknowledgement
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import frame_status, link_settings, plan_request
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.modem.plans import build_plan

STORED = Path(__file__).parent / "air_format_2"
SMALL = {"M": 40, "N": 5}


def air_of(slot=0, guard=0, spares=True, **frame):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(**frame), 0, guard)
    return otfsftn.AirFormat(air.frame, 0, guard, version=2, layout=(slot or air.slot, spares))


def source_of(*pdus):
    waiting = iter(pdus)
    return lambda _: next(waiting, None)


def first_versions(frames):
    return [frame.version() for frame in frames]


def hear(receiver, air, samples):
    detector = kernels.frame_synchronizer(air.kernel)
    detector.push(samples)
    detector.finish()
    return [receiver.receive_burst(burst) for burst in iter(detector.pop_burst, None)]


def pdus_of(outcomes):
    return [message.pdu for outcome in outcomes for message in outcome.messages]


@pytest.mark.parametrize(
    ("shape", "bits", "rate", "level"),
    [
        ({}, 2, 5, {}),
        ({"slot": 1024}, 8, 31, {"backoff_db": 3.0, "lead_in": 77}),
        ({"slot": 352, "spares": False}, 6, 17, {"backoff_db": 11.5}),
        ({"M": 64, "N": 30, "alpha": 0.9, "sps": 3, "slot": 80, "guard": 6}, 4, 9, {}),
        ({"M": 256, "N": 6, "alpha": 1.0, "beta": 0.0, "span": 40}, 6, 4, {}),
        ({"M": 7, "N": 5, "guard": 4, "slot": 32, "span": 2}, 4, 6, {}),
        ({"M": 37, "N": 29, "guard": 9, "slot": 64}, 2, 0, {}),
    ],
)
def test_open_loop_bursts_are_as_described(shape, bits, rate, level):
    described, air = Transmitter(**shape, sender=201), air_of(**shape)
    plan, number = described.open_loop(bits, rate), 0
    sender = kernels.transmitter(
        kernels.frame_plan(air.kernel, bits, rate), **level, settings=link_settings(201)
    )
    size = sender.capacity()
    assert air.kernel.max_frames == described.most_frames
    for pdus in ([b""], [DATA[:size], DATA[: size + 1], DATA[: size - 1]]):
        frames = []
        for pdu in pdus:
            frames += described.frames(plan, pdu, number + len(frames))
        expected = described.burst(plan, first_versions(frames), sequence=number, **level)
        assert_same_samples(sender.send_burst(source_of(*pdus)), expected)
        number += len(frames)


def test_the_code_rates_are_as_described():
    air = air_of()
    assert [air.open_loop_plan("qpsk", rate).kernel.rate_index for rate in RATES] == [*range(32)]


@pytest.mark.parametrize(
    ("precoder", "layout", "fields"),
    [
        ("cyclic", (1024, False), {"cells": CELLS, "rate": 20}),
        ("cyclic", (80, True), {"cells": [(4, 31)] * 32}),
        ("fast", (48, True), {"cells": CELLS, "rate": 3}),
        ("evd", (64, False), {"paths": PATHS, "bits": 4, "snr": 256}),
        ("optimal", (64, True), {"paths": MOVING_PATHS, "bits": 0, "coded_bits": 900, "rate": 12}),
    ],
)
def test_a_request_gives_the_described_plan_and_bursts(precoder, layout, fields):
    described, air = Transmitter(**SMALL, slot=layout[0], spares=layout[1]), air_of(**SMALL)
    if "cells" in fields:
        plan = getattr(described, precoder)(**fields)
    else:
        plan = described.exact(precoder, **fields)
    request = pack_request(precoder, plan_id=plan.id, layout=layout, **fields)
    assert plan_request.parse(request).pack() == request
    built = build_plan(air, plan_request.parse(request))
    np.testing.assert_array_equal(built.bits, plan.bits)
    assert built.id == plan.id

    sender = kernels.transmitter(air.open_loop_plan())
    sender.follow(built)
    expected = described.burst(plan, first_versions(described.frames(plan, DATA[:250])))
    assert_same_samples(sender.send_burst(source_of(DATA[:250])), expected, 2e-3)


def test_an_announcement_is_numbered_apart_and_has_no_epoch():
    air, request = air_of(M=32, N=8), pack_request("fast", plan_id=1, cells=CELLS)
    sender = kernels.transmitter(air.open_loop_plan("16qam"), settings=link_settings(3, 1, epoch=9))
    sender.announce(request)
    source = source_of(b"data")
    for epoch, coding, message, content in ((0, (2, 3), request, 1), (9, (4, 5), b"data", 0)):
        described = Transmitter(32, 8, sender=3, epoch=epoch)
        plan = described.open_loop(*coding)
        frames = first_versions(described.frames(plan, message, content=content))
        assert_same_samples(
            sender.send_burst(source), described.burst(plan, frames, content=content)
        )


@pytest.mark.parametrize(("shape", "bits"), [(SMALL, 4), ({}, 8)], ids=["one codeword", "two"])
def test_resent_frames_repairs_and_polls_are_as_described(shape, bits):
    described, air = Transmitter(**shape, sender=5, epoch=2748), air_of(**shape)
    old, new = described.open_loop(bits), described.open_loop(2, 3)
    settings = link_settings(5, 8, timeout=0.1, epoch=2748)
    sender = kernels.transmitter(kernels.frame_plan(air.kernel, bits, 5), settings=settings)
    pdus = [DATA[n : n + 20] for n in range(6)]
    frames = [described.frames(new if n == 5 else old, pdu, n)[0] for n, pdu in enumerate(pdus)]
    sender.send_burst(source_of(*pdus[:5]))
    sender.set_default_plan(kernels.frame_plan(air.kernel, 2, 3))

    e = int(new.bits.sum())
    shares = [(1, 700, e + 11), (4, frames[4].rings[0].size - 5, e // 2)]
    sender.acknowledge(pack_acknowledgement(2748, 1300, 1, [(2, 2)], shares, sender=5))
    source = source_of(pdus[5])
    resent = described.burst(old, first_versions(frames[2:4]), sequence=2, lag=1)
    assert_same_samples(sender.send_burst(source), resent)

    repairs = described.repairs(new, [(frames[n], place, size) for n, place, size in shares])
    fields = {"sequence": 5, "lag": 4, "answers": 1300 - 1024}
    repaired = described.burst(new, [*repairs, frames[5].version()], repairs=2, **fields)
    assert_same_samples(sender.send_burst(source), repaired)

    due, last, rate = 0, repaired, 7.68e6  # a kernel assumes the default frame's rate
    for version, wait in ((2, 0.1), (3, 0.2), (1, 0.4), (2, 0.8), (3, 0.8)):
        # Each wait begins where the last burst ends.
        due += last.size / rate + wait
        assert sender.deadline == pytest.approx(due, abs=2 / rate)
        last = described.burst(new, [frames[5].version(version)], redundancy=version, **fields)
        assert_same_samples(sender.send_burst(None, sender.deadline), last)


def test_the_receiver_asks_as_described_and_takes_the_described_answers():
    described, air = Transmitter(**SMALL, sender=5, epoch=77), air_of(**SMALL)
    plan, receiver = described.open_loop(), kernels.receiver(air.kernel, 4)
    pdus = [DATA[n : n + 20] for n in range(4)]
    frames = [described.frames(plan, pdu, 100 + n)[0] for n, pdu in enumerate(pdus)]
    # Frames 100 and 101 are never heard, and frame 103 is so weak that it fails.
    burst = described.burst(plan, first_versions(frames[2:]), sequence=102, lag=2, answers=1000)
    stride = 2 * air.kernel.stride
    burst[-stride:] += np.random.default_rng(0).normal(0, 0.8, 2 * stride).view(complex)
    [outcome] = hear(receiver, air, burst)
    asked = parse_acknowledgement(outcome.frames[-1].acknowledgement)
    expected = {"sender": 5, "epoch": 77, "counter": 1257, "base": 100, "runs": [(100, 2)]}
    assert expected.items() <= asked.items() and not outcome.messages
    [(number, place, size)] = asked["shares"]
    assert (number, place) == (103, 400)

    resent = described.burst(plan, first_versions(frames[:2]), sequence=100, answers=1000)
    assert pdus_of(hear(receiver, air, resent)) == pdus[:3]
    repairs = described.repairs(plan, [(frames[3], place, size)])
    fields = {"sequence": 104, "lag": 4, "answers": 1257 % 1024, "repairs": len(repairs)}
    [outcome] = hear(receiver, air, described.burst(plan, repairs, **fields))
    assert pdus_of([outcome]) == pdus[3:]
    done = {"counter": 1259, "base": 104, "runs": [], "shares": []}
    assert parse_acknowledgement(outcome.frames[-1].acknowledgement) == asked | done


@pytest.mark.parametrize(
    ("header", "status"),
    [
        ({"reserved": 1023}, frame_status.ok),
        ({"version": 4}, frame_status.other_version),
        ({"plan_id": 5}, frame_status.unknown_plan),
        *(({name: 1}, frame_status.bad_payload) for name in ("sequence", "sender", "content")),
        *(
            (header, frame_status.bad_header)
            for header in ({"version": 0}, {"content": 2}, {"modulation": 4}, {"slot": 0})
        ),
        ({"repairs": 1}, frame_status.bad_header),
        ({"repairs": 2, "epoch": 1}, frame_status.bad_header),
    ],
)
def test_a_frame_passes_only_under_its_own_header(header, status):
    described, air = Transmitter(**SMALL), air_of(**SMALL)
    plan = described.open_loop()
    burst = described.burst(plan, first_versions(described.frames(plan, b"data")), header=header)
    outcomes = hear(kernels.receiver(air.kernel), air, burst)
    assert outcomes[0].frames[0].report.status == status
    assert pdus_of(outcomes) == [b"data"] * (status == frame_status.ok)


@pytest.mark.parametrize("wrong_bits", range(1, 8))
def test_bit_errors_in_the_flags_alone_fail_the_frame(wrong_bits):
    described, air = Transmitter(**SMALL), air_of(**SMALL)
    plan = described.open_loop()
    frames = described.frames(plan, DATA[:50], wrong_bits=wrong_bits)
    [outcome] = hear(
        kernels.receiver(air.kernel), air, described.burst(plan, first_versions(frames))
    )
    assert [one.report.status for one in outcome.frames] == [frame_status.bad_payload] * 2


@pytest.mark.parametrize(
    ("shape", "frames", "symbols", "goodput"),
    [
        ({}, 1, 2471, 0.919),
        ({}, 16, 30101, 1.208),
        ({"slot": 1024, "spares": False}, 16, 25941, 1.401),
    ],
)
def test_the_overhead_is_as_described(shape, frames, symbols, goodput):
    sender = kernels.transmitter(air_of(**shape).open_loop_plan())
    assert sender.send_burst(bytes, 0, frames).size == 2 * symbols
    assert 8 * frames * sender.capacity() / symbols == pytest.approx(goodput, abs=5e-4)


# What is stored must decode in every later release. Never write these files again.


def test_the_stored_recording_decodes_without_flags(tmp_path, capsys):
    assert main(["rx", str(STORED / "message.sigmf-meta"), str(tmp_path / "out"), "--json"]) == 0
    assert (tmp_path / "out").read_bytes() == (STORED / "message.txt").read_bytes()
    report = json.loads(capsys.readouterr().out)
    assert report["bursts"] < report["frames_ok"]


FEEDBACK = json.loads((STORED / "feedback.json").read_text())


@pytest.mark.parametrize("stored", FEEDBACK["requests"], ids=lambda stored: stored["precoder"])
def test_a_stored_request_gives_its_plan(stored):
    request = plan_request.parse(bytes.fromhex(stored["request"]))
    plan = build_plan(air_of(**stored["frame"]), request)
    assert (plan.id, plan.payload_bytes) == (request.plan_id, stored["payload_bytes"])
    assert zlib.crc32(plan.bits) == stored["bits_crc32"]


def test_the_stored_acknowledgements_get_their_bursts():
    air = air_of(**SMALL)
    sender = kernels.transmitter(air.open_loop_plan(), settings=link_settings(5, 8, epoch=77))
    sender.send_burst(source_of(*(DATA[n : n + 20] for n in range(8))))
    for stored in FEEDBACK["acknowledgements"]:
        assert sender.acknowledge(bytes.fromhex(stored["acknowledgement"]))
        bursts = list(iter(lambda: sender.send_burst().tobytes(), b""))
        outcomes = hear(kernels.receiver(air.kernel), air, np.frombuffer(b"".join(bursts), "c8"))
        headers = [bytes(outcome.frames[0].report.header.pack_long()) for outcome in outcomes]
        assert [header.hex() for header in headers] == stored["headers"]
    assert sender.deadline is None and sender.counts().settled == 8
