# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem against docs/older-air-formats.md, and against what version 1 has stored."""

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
    Transmitter,
    assert_same_samples,
    pack_request,
)
from gnuradio import otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import frame_status, plan_request
from gnuradio.otfsftn.command.main import main
from gnuradio.otfsftn.modem.plans import build_plan
from modem_loop import receive_all

STORED = Path(__file__).parent / "air_format_1"
SMALL = {"M": 40, "N": 5}


def air_format(slot=0, guard=0, **frame):
    return otfsftn.AirFormat(otfsftn.FrameConfig(**frame), slot, guard, version=1)


def sent(sender, pdu):
    sender.load(pdu)
    bursts = []
    while not sender.idle:
        bursts.append(sender.send())
    return np.array(bursts)


@pytest.mark.parametrize(
    ("shape", "bits", "rate", "level"),
    [
        ({}, 2, 5, {}),
        ({}, 8, 7, {"backoff_db": 3.0, "lead_in": 77}),
        ({"M": 64, "N": 30, "alpha": 0.9, "sps": 3}, 4, 3, {"backoff_db": 15.0}),
        ({"M": 256, "N": 6, "alpha": 1.0, "beta": 0.0, "span": 40}, 6, 4, {}),
        ({"M": 1000, "N": 13, "alpha": 0.5, "beta": 1.0}, 2, 0, {}),
        ({"M": 7, "N": 5, "guard": 4, "slot": 32, "span": 2}, 4, 6, {}),
        ({"M": 37, "N": 29, "guard": 6, "slot": 32}, 2, 1, {}),
        ({"M": 160, "N": 3}, 2, 2, {}),
    ],
)
def test_open_loop_bursts_are_as_described(shape, bits, rate, level):
    described = Transmitter(**shape)
    sender = kernels.transmitter(
        kernels.frame_plan(air_format(**shape).kernel, bits, rate), **level
    )
    size = sender.capacity()
    for pdu in (b"", DATA[:size], DATA[: size + 1], DATA[: 2 * size - 2]):
        expected = described.message(described.open_loop(bits, rate), pdu, **level)
        assert_same_samples(sent(sender, pdu), expected)


@pytest.mark.parametrize(
    ("precoder", "fields"),
    [
        ("fast", {"cells": CELLS, "rate": 3}),
        ("evd", {"paths": PATHS, "bits": 4, "snr": 256}),
        ("evd", {"paths": PATHS[:1], "bits": 0, "coded_bits": 501}),
        ("evd-uniform", {"paths": MOVING_PATHS, "bits": 2, "rate": 6}),
        ("evd-uniform", {"paths": PATHS, "bits": 0, "coded_bits": 700}),
        ("optimal", {"paths": MOVING_PATHS, "bits": 6, "snr": -300}),
        ("optimal", {"paths": PATHS, "bits": 0, "coded_bits": 900, "rate": 4}),
    ],
)
def test_a_request_gives_the_described_plan_and_bursts(precoder, fields):
    described, air = Transmitter(**SMALL), air_format(**SMALL)
    plan = described.fast(**fields) if precoder == "fast" else described.exact(precoder, **fields)
    request = pack_request(precoder, plan_id=plan.id, **fields)
    assert plan_request.parse(request).pack() == request
    built = build_plan(air, plan_request.parse(request))
    np.testing.assert_array_equal(built.bits, plan.bits)
    assert built.id == plan.id

    sender = kernels.transmitter(air.open_loop_plan())
    sender.follow(built)
    assert_same_samples(sent(sender, DATA[:150]), described.message(plan, DATA[:150]), 2e-3)


def test_an_announcement_goes_ahead_of_the_data_as_described():
    described, air = Transmitter(32, 8), air_format(M=32, N=8)
    request = pack_request("fast", plan_id=1, cells=CELLS)
    sender = kernels.transmitter(air.open_loop_plan("16qam"))
    sender.announce(request)
    announcement = described.message(described.open_loop(2, 3), request, content=1)
    expected = np.r_[announcement, described.message(described.open_loop(4), b"data")]
    assert_same_samples(sent(sender, b"data"), expected)


def test_equal_pdus_give_unlike_bursts():
    sender = kernels.transmitter(air_format().open_loop_plan())
    bursts = np.array([sent(sender, b"")[0] for _ in range(50)])
    # The preamble, the pilots and most of the header are common to all: under 0.3 of the energy.
    assert np.mean(np.abs(bursts.mean(axis=0)) ** 2) < 0.3 * np.mean(np.abs(bursts) ** 2)


def test_the_overhead_is_as_described():
    air = air_format()
    assert (air.guard, air.slot, air.cell, len(air.kernel.pilots)) == (11, 128, 32, 14)
    assert (air.burst_samples, air.open_loop_plan().payload_bytes) == (4182, 284)
    assert air.goodput(284, 1) == pytest.approx(1.087, abs=5e-4)


def test_bursts_of_another_version_or_content_deliver_nothing():
    described = Transmitter(**SMALL)
    plan = described.open_loop()
    kinds = ({"version": 2}, {"version": 0}, {"content": 2}, {})
    samples = np.concatenate([described.burst(plan, b"data", **kind) for kind in kinds])
    heard = receive_all(air_format(**SMALL), samples)
    assert [one.pdu for one in heard] == [None, None, None, b"data"]
    assert heard[0].report.status == frame_status.other_version


def test_the_halves_of_two_pdus_are_never_joined():
    """A sender is cut off, and the first burst after its restart is lost."""
    before, after = (Transmitter(**SMALL) for _ in range(2))
    plan = before.open_loop()
    old, new = before.message(plan, DATA[:50]), after.message(plan, DATA[50:100])
    heard = receive_all(air_format(**SMALL), np.r_[old[0], new[1], new[0], new[1]])
    assert [one.pdu for one in heard] == [None, None, None, DATA[50:100]]


# What is stored must decode in every later release. Never write these files again.


def test_the_stored_recording_decodes_without_flags(tmp_path):
    assert main(["rx", str(STORED / "message.sigmf-meta"), str(tmp_path / "out")]) == 0
    assert (tmp_path / "out").read_bytes() == (STORED / "message.txt").read_bytes()


def test_air_version_1_sends_the_stored_samples(tmp_path):
    flags = ["--air-version", "1", "-M", "32", "-N", "8"]
    assert main(["tx", str(STORED / "message.txt"), str(tmp_path / "out.cf32"), *flags]) == 0
    files = tmp_path / "out.cf32", STORED / "message.sigmf-data"
    assert_same_samples(*(np.fromfile(file, np.complex64) for file in files))


@pytest.mark.parametrize("stored", json.loads((STORED / "requests.json").read_text()))
def test_a_stored_request_gives_its_plan(stored):
    request = plan_request.parse(bytes.fromhex(stored["request"]))
    plan = build_plan(air_format(**stored["frame"]), request)
    assert (plan.id, plan.payload_bytes) == (request.plan_id, stored["payload_bytes"])
    assert zlib.crc32(plan.bits) == stored["bits_crc32"]
