# SPDX-License-Identifier: GPL-3.0-or-later
"""Plans that move, against docs/air-format.md and against theory. qa_air_format_3.py has the bursts
that follow them."""

import random
import zlib
from functools import cache

import numpy as np
import pmt
import pytest
import scipy.optimize
from air_reference import CELLS, PATHS, RATES, splitmix
from air_reference_3 import Transmitter, sealed
from gnuradio.otfsftn import AirFormat, FrameConfig, NoPlan, _kernels, kernels
from gnuradio.otfsftn._kernels import frame_codec, plan_request
from gnuradio.otfsftn.blocks.tags import plan_from_pmt, plan_to_pmt
from gnuradio.otfsftn.modem.plans import plan_at
from moving_reference import Request

# M, N and the guard. The cells have 16, 32, 16, 16, 64 and 128 symbols.
SMALL, DEFAULT = (40, 5, 6), (128, 12, 11)
LINKS = [SMALL, (37, 13, 9), (7, 5, 4), (43, 3, 6), (64, 9, 20), (59, 11, 48)]
MODEL = (
    (11000, -2000, 0, 3000, 900000, 0),
    (-3000, 9000, 333, -20000, -1500000, 0),
    (2500, 5500, 1000, 9000, 200000, 0),
    (16000, 16000, 600, 0, 70000, 1),
)
REQUEST = Request("fast", (64, False), MODEL)
LOADINGS = {
    "modulation": {"bits": 4},
    "target": {"bits": 0, "coded_bits": 601},
    "budget": {"bits": 0},
}
SEEDS = 40
# Gains of a few units, SNRs about the highest that counts, and a budget below the least load.
EDGES = [
    (SMALL, {"model": ((2, 1, 0, 0, 900000, 0), (-1, 2, 333, 0, 0, 0)), "snr": 90 * 256}),
    (SMALL, {"snr": 72 * 256}),
    (DEFAULT, {"snr": -15 * 256}),
]


@cache
def air_of(link):
    return AirFormat(FrameConfig(*link[:2]), 0, link[2])


@cache
def frame_of(link, layout):
    return Transmitter(*link[:2], guard=link[2], slot=layout[0], spares=layout[1])


def plans_of(request, link=SMALL):
    return kernels.moving_plan(air_of(link).kernel, plan_request.parse(request.pack()))


def drawn(loading, seed):
    """A link, a request, a tick and a frame. With an odd seed each field takes its whole range, and
    often an end of that. random() alone is the same in every Python."""
    uniform, is_wild = random.Random(f"{loading} {seed}").random, seed % 2

    def within(low, high):
        return low + int(uniform() * (high - low + 1))

    def field(low, high, usual):
        if not is_wild:
            return within(max(low, -usual), min(high, usual))
        return (low, high, within(low, high), within(low, high) >> within(0, 15))[within(0, 3)]

    def signed(bits, usual):
        return field(-(2 ** (bits - 1)), 2 ** (bits - 1) - 1, usual)

    def path():
        gain = signed(16, 6000), signed(16, 6000)
        return *gain, signed(16, 2000), signed(16, 9000), signed(32, 2**22), uniform() < 0.1

    link = DEFAULT if seed < 2 else LINKS[within(0, len(LINKS) - 1)]
    cell, symbols = air_of(link).cell, link[0] * link[1]
    layout = cell * within(2, 8 if seed % 4 else 1024 // cell), uniform() < 0.5
    model = tuple(path() for _ in range(within(1, 9)))
    needs = [field(-64, 192, 120) for _ in range(4)]
    request = Request(
        ("fast", "cyclic")[within(0, 1)],
        layout,
        model if seed % 10 != 9 else (model * 255)[:255],
        bits=2 * within(1, 4) * (loading == "modulation"),
        coded_bits=(1 + field(0, 2**32 - 2, 8 * symbols)) * (loading != "budget"),
        snr=signed(16, 4000) + 2500 * (not is_wild),
        rate=within(0, 31),
        plan_id=256 * within(1, 15),
        cell_factor=within(1, 8),
        hold=within(0, 31),
        needs=tuple(needs if is_wild else sorted(needs)),
    )
    return link, request, field(0, 2**28 - 1, 50000), within(0, 31)


@cache
def cases(loading):
    edges = [(link, REQUEST._replace(**LOADINGS[loading], **edge), 9, 1) for link, edge in EDGES]
    return [*(drawn(loading, seed) for seed in range(SEEDS)), *edges]


@pytest.mark.parametrize("loading", LOADINGS)
def test_cells_are_loaded_as_described(loading):
    made = 0
    for n, (link, request, tick, index) in enumerate(cases(loading)):
        bits, powers = request.cells(frame_of(link, request.layout), tick, index)
        plan = plans_of(request, link).at(tick, index)
        assert bool(plan) == bool(frame_codec.capacity(int(bits.sum()), RATES[request.rate])), n
        if plan:
            assert np.array_equal(plan.bits, bits), n
            assert np.allclose(plan.amplitudes**2, powers, 1e-5, 0), n
            assert (plan.id, plan.rate_index) == (request.plan_id + tick % 256, request.rate)
            made += 1
    assert made > 0.8 * SEEDS


def test_every_processor_finds_the_same_bits(each_instruction_set):
    digest = 0
    for loading in LOADINGS:
        for link, request, tick, index in cases(loading):
            plan = plans_of(request, link).at(tick, index)
            digest = zlib.crc32(plan.bits if plan else b"none", digest)
    assert digest == 2942869889


def true_snrs(request, frame, tick, index):
    """Of each cell, from the model's H(f, t), and 0 on the null at the band's edge."""
    re, im, delays, drifts, dopplers = (request.paths * 2.0 ** np.r_[-14, -14, -8, -44, -32]).T
    snrs = []
    for run in request.runs(frame):
        t, f = 16 * tick + 8 + index * frame.stride + run.mean(), np.fft.fftfreq(run.size)
        cycles = dopplers * t + drifts * t**2 / 2 - np.outer(f, delays)
        edge = (abs(f) <= 63 / 128) if run.size >= 64 else 1 - (f == -0.5) / 2
        snrs.append(edge * abs(np.exp(2j * np.pi * cycles) @ (re + 1j * im)) ** 2)
    return np.concatenate(snrs) * 10 ** (request.snr / 2560)


def loaded(precoder, **fields):
    """A plan's bits and powers, and the true SNRs, at an age at which the drifts count."""
    request = Request(precoder, (128, True), MODEL, **fields)
    plan = plans_of(request, DEFAULT).at(6000, 3)
    snrs = true_snrs(request, frame_of(DEFAULT, request.layout), 6000, 3)
    return plan.bits.astype(int), plan.amplitudes.astype(float) ** 2, snrs


@pytest.mark.parametrize("precoder", ["fast", "cyclic"])
@pytest.mark.parametrize("snr_db", [-5, 10])
def test_one_modulation_fills_the_true_channel_with_water(precoder, snr_db):
    _, powers, snrs = loaded(precoder, snr=256 * snr_db)
    floors = 1 / (snrs + 1e-30)
    level = scipy.optimize.brentq(lambda level: np.maximum(level - floors, 0).mean() - 1, 0, 1e3)
    best = np.maximum(level - floors, 0)
    assert 0.02 < np.mean(best == 0) < 0.8
    # A step is 4.4% of a floor, and no floor in use is above the level.
    assert abs(powers - best).max() < 0.06 * level
    assert np.log1p(powers * snrs).sum() > 0.9995 * np.log1p(best * snrs).sum()


@pytest.mark.parametrize("precoder", ["fast", "cyclic"])
@pytest.mark.parametrize("coded_bits", [1000, 7001, 0])
def test_bit_loading_spends_the_least_power_on_the_true_channel(precoder, coded_bits):
    bits, powers, snrs = loaded(precoder, bits=0, coded_bits=coded_bits)
    needs, used = np.r_[0, 2 ** (np.array(REQUEST.needs) / 16)], bits > 0
    margins_db = 10 * np.log10((powers * snrs)[used] / needs[bits[used] // 2])
    assert np.ptp(margins_db) < 0.5
    least = np.cumsum(np.sort(np.outer(np.diff(needs), 1 / (snrs + 1e-30)), None))
    assert (needs[bits[used] // 2] / snrs[used]).sum() < 1.001 * least[bits.sum() // 2 - 1]
    if coded_bits:
        assert bits.sum() == coded_bits + coded_bits % 2
    else:
        assert bits.sum() % 96 == 0 and abs(margins_db.mean()) < 0.3
        assert abs(bits.sum() - 2 * np.searchsorted(least, bits.size)) <= 96


@pytest.mark.parametrize("time", [0, 1000, 2**47 - 50, 2**48 - 50])
def test_ticks_count_from_the_models_time_to_its_horizon(time):
    plans = plans_of(REQUEST._replace(time=time, horizon=4100))
    ticks = {-1: None, 0: 0, 15: 0, 16: 1, 4099: 256, 4100: None, 2**32: None, 2**47: None}
    for later, tick in ticks.items():
        assert plans.tick_at((time + later) % 2**48) == tick
        assert plans.tick_at(time + later + 2**48) == tick
    assert [plans.at(tick).id for tick in (0, 1, 255, 256)] == [512, 513, 767, 512]
    assert plans_of(REQUEST._replace(time=time)).tick_at(time + 2**32 - 2) == 2**28 - 1
    for changes in ({"has_time": False}, {"model": ()}, {"horizon": 0}):
        assert plans_of(REQUEST._replace(time=time, **changes)).tick_at(time) is None


@pytest.mark.parametrize(
    ("precoder", "loading", "hold", "tick", "index"),
    [
        ("evd", "modulation", 0, 6000, 0),
        ("evd", "target", 0, 6000, 7),
        ("evd-uniform", "target", 1, 77, 2),
        ("optimal", "target", 0, 2**20, 1),
        ("optimal", "modulation", 12, 1023, 1),
        ("evd", "target", 31, 2**28 - 1, 31),
    ],
)
def test_an_exact_plan_is_the_design_for_the_paths_carried_forward(
    precoder, loading, hold, tick, index
):
    request = REQUEST._replace(precoder=precoder, hold=hold, **LOADINGS[loading])
    described = request.plan(frame_of(SMALL, request.layout), tick, index)
    plan, probe = plans_of(request).at(tick, index), np.exp(2j * np.pi * splitmix(200))
    assert plan.id == described.id and np.array_equal(plan.bits, described.bits)
    assert abs(plan.precode(probe) - described.precode(probe)).max() < 5e-3


def test_a_held_design_serves_until_its_time_is_up():
    plans = plans_of(REQUEST._replace(precoder="evd", hold=12))
    before, first, last, after = (plans.at(tick).modes[0] for tick in (255, 256, 511, 512))
    assert np.array_equal(first, last)
    assert abs(first - before).max() > 0.1 and abs(last - after).max() > 0.1


@pytest.mark.parametrize(
    "model", [(), MODEL[3:], ((0,) * 6,), ((9, 9, 5, 1, 1, 0), (-9, -9, 5, 1, 1, 0))]
)
def test_a_channel_that_passes_no_signal_has_no_exact_plan(model):
    request = plan_request.parse(REQUEST._replace(precoder="evd", model=model).pack())
    with pytest.raises(NoPlan, match="allows no plan"):
        plan_at(air_of(SMALL), request, 10, 0)


@pytest.mark.parametrize("precoder", ["fast", "cyclic", "evd"])
def test_a_tag_rebuilds_its_frames_plan(precoder):
    request = REQUEST._replace(precoder=precoder, cell_factor=2, **LOADINGS["target"])
    tag = plan_to_pmt(plan_at(air_of(SMALL), plan_request.parse(request.pack()), 700, 3))
    entries = pmt.to_python(tag)
    assert [entries[key] for key in ("plan_id", "tick", "index")] == [512 + 700 % 256, 700, 3]
    assert (entries["precoder"], bytes(entries["request"])) == (precoder, request.pack())

    plan, direct = (
        plan_from_pmt(pmt.deserialize_str(pmt.serialize_str(tag))),
        plans_of(request).at(700, 3),
    )
    probe = np.exp(2j * np.pi * splitmix(200))
    assert plan.id == direct.id and np.array_equal(plan.bits, direct.bits)
    assert np.array_equal(plan.precode(probe), direct.precode(probe))
    with pytest.raises(NoPlan, match="comes out otherwise"):
        plan_from_pmt(pmt.dict_add(tag, pmt.intern("tick"), pmt.from_long(701)))
    with pytest.raises(ValueError, match="lacks an entry"):
        plan_from_pmt(pmt.dict_delete(tag, pmt.intern("index")))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model": (), "horizon": 0, "precoder": "optimal"},
        {"has_time": False, "heard_time": 2**48 - 1, "time": 2**47 + 3, "plan_id": 3840},
        {"cell_factor": 8, "hold": 31, "needs": (192, -64, 0, -1), "open_bits": 8, "open_rate": 31},
    ],
)
def test_a_request_that_moves_has_the_described_bytes(changes):
    described = REQUEST._replace(**changes)
    message = described.pack(addressee=9, wants_time=True)
    request = plan_request.parse(message)
    assert request.pack() == message
    assert (request.moves, request.addressee, request.wants_time) == (True, 9, True)
    renamed = {"time": "model_time", "horizon": "model_horizon", "open_rate": "open_rate_index"}
    for name in described._fields[described._fields.index("plan_id") :]:
        np.testing.assert_array_equal(
            getattr(request, renamed.get(name, name)), getattr(described, name)
        )


def test_flags_without_a_meaning_are_ignored():
    assert plan_request.parse(REQUEST.pack(flags=32 + 7)).pack() == REQUEST.pack()
    standing = {"cells": CELLS, "motion": b""}
    request = plan_request.parse(REQUEST.pack(flags=16 + 7, **standing))
    assert request.has_time and request.pack() == REQUEST.pack(flags=0, **standing)


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        (REQUEST.pack(plan_id=513), "multiple of 256"),
        (REQUEST.pack(plan_id=0), "plan id that is out of range"),
        (REQUEST.pack(plan_id=4096), "plan id that is out of range"),
        (REQUEST.pack(precoder="none"), "plan id that is out of range"),
        (REQUEST.pack(precoder="none", plan_id=0), "multiple of 256"),
        (REQUEST.pack(cells=CELLS), "wrong number of cells"),
        (REQUEST.pack(precoder="evd", paths=PATHS), "wrong number of paths"),
        (REQUEST._replace(needs=(-65, 0, 0, 0)).pack(), "SNR that is out of range"),
        (REQUEST._replace(needs=(0, 0, 0, 193)).pack(), "SNR that is out of range"),
        (REQUEST._replace(open_bits=0).pack(), "unknown open loop"),
        (REQUEST._replace(open_bits=10).pack(), "unknown open loop"),
        (sealed(REQUEST.pack()[:-5]), "cut short"),
        (sealed(REQUEST.pack()[:-3]), "bytes left over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_with_its_fault(message, fault):
    with pytest.raises(ValueError, match=fault):
        plan_request.parse(message)


@pytest.mark.parametrize(
    ("name", "values", "fault"),
    [
        ("cell_factor", (0, 9), "cells of an unknown size"),
        ("hold", (-1, 32), "holds its designs"),
        ("open_bits", (3, -2), "unknown open loop"),
        ("open_rate_index", (-1, 32), "unknown open loop"),
        ("layout", [_kernels.air_layout(2, 64, False)], "needs air format 3"),
        ("layout", [_kernels.air_layout(3, 16, False)], "slot must be a multiple"),
    ],
)
def test_a_bad_field_gives_no_plans(name, values, fault):
    request = plan_request.parse(REQUEST.pack())
    for value in values:
        setattr(request, name, value)
        with pytest.raises(ValueError, match=fault):
            kernels.moving_plan(air_of(SMALL).kernel, request)


def test_a_request_must_move_and_suit_the_link():
    standing = plan_request.parse(REQUEST.pack(flags=0, cells=CELLS, motion=b""))
    with pytest.raises(ValueError, match="a request that moves"):
        kernels.moving_plan(air_of(SMALL).kernel, standing)
    exact = REQUEST._replace(precoder="evd", layout=(1024, False))
    plans_of(exact, (128, 16, 11))
    with pytest.raises(ValueError, match="too large for an exact precoder"):
        plans_of(exact, (129, 16, 11))
