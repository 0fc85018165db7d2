# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's budget of passes, and the pauses that it asks for when that is below 1."""

import functools
import math
from typing import NamedTuple

import numpy as np
import pmt
import pytest
import stage_graph
import streams
from air_reference import CELLS
from air_reference_3 import pack_request, sealed
from gnuradio import blocks, otfsftn
from gnuradio.otfsftn import kernels
from gnuradio.otfsftn._kernels import air_layout, frame_status, link_settings, plan_request
from gnuradio.otfsftn.modem.adaptation import open_loop_db
from gnuradio.otfsftn.modem.counts import sender_figures
from gnuradio.otfsftn.modem.duty import Duty
from gnuradio.otfsftn.simulation.benchmark import closed_loop
from moving_reference import Request

AIR = otfsftn.AirFormat()
FRAME, RATE = AIR.frame, AIR.frame.sample_rate
RICH = closed_loop.unit_paths(AIR, closed_loop.CASES["rich"], 2)
# In samples. By the first, requests have had time to take effect.
SETTLED, END = 0.03 * RATE, 0.12 * RATE
LAYOUT = (128, True)
MODEL = ((16384, -5, 300, -7, 123456, 0), (-3000, 9000, -333, 40, -654321, 0))


class Outcome(NamedTuple):
    sent: list
    arrived: list
    reports: list
    figures: dict
    samples: int

    @property
    def goodput(self):
        return sum(map(len, self.arrived)) / self.samples

    @property
    def settled(self):
        return [r for r in self.reports if SETTLED < r.found.start < END]

    @property
    def load(self):
        """The passes for each frame's worth of time, between the starts of two settled bursts."""
        first, last = self.settled[0].found.start, self.settled[-1].found.start
        reports = [r for r in self.settled if r.found.start < last]
        strides = [AIR.laid_out(r.header.layout).kernel.stride for r in reports]
        passes = sum(max(r.passes, 1) for r in reports)
        return passes * FRAME.sps * np.mean(strides) / (last - first)


@functools.cache
def run(budget, max_passes=None):
    modem = otfsftn.Loopback(FRAME, "auto", retries=32, budget=budget)
    if max_passes:
        modem.receiver.set_max_passes(max_passes)
    rng, sent, reports = np.random.default_rng(0), [], []
    modem.on_report = reports.append

    def source(capacity):
        if modem.samples >= END:
            return None
        sent.append(rng.bytes(capacity))
        return sent[-1]

    arrived = list(modem.stream_over(source, lambda n: RICH.after(n / RATE), 20, rng))
    heard = [report for report in reports if report.has_header]
    return Outcome(sent, arrived, heard, sender_figures(modem.sender), modem.samples)


@pytest.mark.parametrize("budget", [0.4, 1, 1.5])
def test_the_passes_keep_within_a_stated_budget_and_all_bytes_arrive(budget):
    outcome = run(budget)
    assert outcome.arrived == outcome.sent
    assert 0.75 * budget < outcome.load < 1.02 * budget < run(None).load


def test_a_larger_budget_carries_more():
    goodputs = [run(budget).goodput for budget in (0.4, 1, 1.5, None)]
    assert min(np.diff(goodputs)) > 0


def test_a_budget_that_needs_pauses_first_makes_a_pass_cheaper():
    short, whole = (np.mean([r.solver_steps for r in run(b).settled]) for b in (0.4, 1))
    assert short < 0.85 * whole


def test_a_seed_fixes_the_outcome_under_a_budget():
    first, again = run(0.4), run.__wrapped__(0.4)
    assert again._replace(reports=None) == first._replace(reports=None)
    assert [r.passes for r in again.reports] == [r.passes for r in first.reports]


def test_only_a_budget_below_one_makes_the_transmitter_pause():
    outcome = run(0.4)
    assert 1 - outcome.figures["paused_samples"] / outcome.samples == pytest.approx(0.4, abs=0.1)
    assert not any("paused_samples" in run(budget).figures for budget in (1, 1.5, None))


def test_the_default_budget_carries_what_an_unlimited_one_does():
    assert run(None).arrived == run(None).sent
    assert run(None).goodput > 0.98 * run(math.inf).goodput


def passes_on_failures(budget, epoch):
    """What 16 frames cost, whose rate is somewhat more than the channel can carry."""
    settings = link_settings(retries=32 * epoch)
    settings.epoch = epoch
    sender = kernels.transmitter(AIR.open_loop_plan("64qam"), settings=settings)
    samples = np.pad(sender.send_burst(np.random.default_rng(0).bytes), 600)
    channel = otfsftn.Loopback(FRAME)
    channel.set_channel(RICH, 18)
    detector, receiver = kernels.frame_synchronizer(AIR.kernel), kernels.receiver(AIR.kernel, 32)
    detector.push(channel.simulate(samples, 0))
    receiver.set_budget(budget)
    reports = [frame.report for frame in receiver.receive_burst(detector.pop_burst()).frames]
    assert sum(r.status == frame_status.bad_payload for r in reports) >= 8
    return sum(r.passes for r in reports)


def test_the_default_budget_gives_up_sooner_only_on_frames_that_can_be_repaired():
    assert passes_on_failures(None, 1) < 0.8 * passes_on_failures(math.inf, 1)
    assert passes_on_failures(None, 0) == passes_on_failures(math.inf, 0)


def test_the_credit_for_iterating_grows_with_the_passes_from_none():
    one, two, many = (open_loop_db(np.array(10.0), np.array(13.0), n) for n in (1, 2, 12))
    assert 10 == one < two < many < 13


def test_auto_with_one_pass_asks_only_for_what_one_pass_decodes():
    def first_request(outcome):
        """The bits of a symbol, before any verdict on a rate of its own could correct them."""
        bits = (r.header.bits_per_symbol * AIR.code_rates[r.header.rate_index] for r in outcome)
        opening = next(bits)
        return next(other for other in bits if other != opening)

    single = run(None, max_passes=1)
    assert single.arrived == single.sent
    assert {r.most_passes for r in single.reports} == {1}
    assert first_request(single.reports) < first_request(run(None).reports)
    assert np.mean([r.status == frame_status.bad_payload for r in single.settled]) < 0.25


TAKERS = {
    "Loopback": lambda air, precoder, budget: otfsftn.Loopback(air, precoder, budget=budget),
    "receiver": lambda air, precoder, budget: otfsftn.receiver(air, precoder, budget=budget),
    "set_budget": lambda air, precoder, budget: otfsftn.receiver(air, precoder).set_budget(budget),
}
EACH_TAKER = pytest.mark.parametrize("take", TAKERS.values(), ids=TAKERS)


@EACH_TAKER
@pytest.mark.parametrize("budget", [0, -1, 1 / 65, math.nan, -math.inf, "2", True, 2j])
def test_a_bad_budget_is_refused_by_name(take, budget):
    with pytest.raises(ValueError, match="the budget must be None, or 1/64 or more") as refusal:
        take(AIR, "auto", budget)
    assert str(refusal.value).endswith(f"not {budget!r}")


@EACH_TAKER
@pytest.mark.parametrize(("precoder", "version"), [("none", 3), ("fast", 3), ("auto", 2)])
def test_a_budget_below_one_needs_a_link_that_can_pause(take, precoder, version):
    air = otfsftn.AirFormat(FRAME, version=version)
    take(air, precoder, 1)
    take(AIR, "auto", 1 / 64)
    with pytest.raises(ValueError, match="a budget below 1 needs pauses"):
        take(air, precoder, 0.99)


def test_a_receiver_cannot_leave_auto_while_its_budget_needs_pauses():
    receiver = otfsftn.receiver(FRAME, "auto", budget=0.5)
    with pytest.raises(ValueError, match="a budget below 1 needs pauses"):
        receiver.set_precoder("none")
    receiver.set_budget(None)
    receiver.set_precoder("none")
    with pytest.raises(ValueError, match="a budget below 1 needs pauses"):
        receiver.set_budget(0.5)


REQUESTS = {
    "open loop": functools.partial(pack_request, "none", LAYOUT),
    "cells": functools.partial(pack_request, "fast", LAYOUT, 9, True, plan_id=1, cells=CELLS),
    "moving": Request("fast", (64, False), MODEL, time=5, horizon=300000).pack,
}


@pytest.mark.parametrize("pack", REQUESTS.values(), ids=REQUESTS)
def test_a_duty_is_packed_as_described_and_a_full_one_is_left_out(pack):
    request = plan_request.parse(pack())
    assert request.duty == plan_request.full_duty == 64
    for duty in range(1, 64):
        request.duty, message = duty, pack(duty=duty)
        assert request.pack() == message
        parsed = plan_request.parse(message)
        assert parsed.duty == duty
        parsed.duty = 64
        assert parsed.pack() == pack()


@pytest.mark.parametrize("duty", [0, 65, 255])
def test_a_duty_byte_out_of_range_is_refused(duty):
    with pytest.raises(ValueError, match="duty cycle that is out of range"):
        plan_request.parse(pack_request("none", LAYOUT, duty=duty))


def test_a_duty_needs_both_its_flag_and_its_byte():
    unflagged = sealed(pack_request("none", LAYOUT)[:-4] + bytes([32]))
    for message in (unflagged, pack_request("none", LAYOUT, flags=8)):
        with pytest.raises(ValueError, match="the plan request"):
            plan_request.parse(message)


@pytest.mark.parametrize(
    ("version", "duty", "reason"),
    [(3, 0, "out of range"), (3, 65, "out of range"), (2, 32, "needs air format 3")],
)
def test_a_duty_that_cannot_be_sent_is_not_packed(version, duty, reason):
    request = plan_request.parse(pack_request("none", LAYOUT))
    request.layout, request.duty = air_layout(version, *LAYOUT), duty
    with pytest.raises(ValueError, match=reason):
        request.pack()


def test_a_duty_is_asked_for_anew_only_for_a_real_change_or_to_end_the_pauses():
    duty, asked = Duty(), []
    for budget in (3, 0.5, 0.51, 0.49, 0.4, 1e-3, 0.99, 1, math.inf):
        duty.note_budget(budget)
        if duty.has_changed:
            asked.append(duty.ask())
    assert asked == [32, 25, 1, 63, 64]


@pytest.mark.parametrize("end", ["forget", "reciprocal"])
def test_pauses_end_with_the_request_and_are_not_taken_from_the_own_receiver(end):
    modem = otfsftn.Loopback(FRAME, "auto")

    def paused():
        before = sender_figures(modem.sender).get("paused_samples", 0)
        for _ in range(2):
            modem.sender.send_burst(np.random.default_rng(0).bytes)
        return sender_figures(modem.sender).get("paused_samples", 0) - before

    request = pack_request("none", LAYOUT, duty=32)
    modem.follower.receive([request])
    assert paused() > 0
    modem.follower.forget()
    if end == "reciprocal":
        modem.follower.receive([request], reciprocal=True)
        assert modem.follower.counts["followed"] == 2
    assert paused() == 0


def samples_under(stages, duty):
    """Three bursts of one frame, once a request with this duty is followed, and the counts."""
    end = stages["encoder"]
    graph = stage_graph.StageGraph(stages | {"sink": blocks.vector_sink_c()})
    graph.start()
    request = stage_graph.as_pdu(pack_request("none", LAYOUT, duty=duty))
    getattr(end, "encoder", end)._post(pmt.intern("feedback"), request)
    streams.wait_until(lambda: end.counts()["feedback"]["followed"])
    # The count rises before the request is in force, but the lock is held until it is.
    with end._following._lock:
        pass
    for pdu in stage_graph.random_pdus(3, 100):
        assert end.send(pdu, timeout=streams.DEADLINE_SECONDS)
    end.close()
    streams.finish(graph)
    return np.array(graph.stages["sink"].data(), np.complex64), end.counts()


@pytest.mark.parametrize("duty", [48, 16])
def test_the_box_and_the_stages_leave_the_same_zeros_after_each_burst(duty):
    options = {"precoder": "auto", "flush": 0, "gather": False}
    unbroken, _ = samples_under(stage_graph.sending_box(FRAME, **options), None)
    size = AIR.laid_out(air_layout(3, *LAYOUT)).burst_samples
    pause = FRAME.sps * round(size * (64 / duty - 1) / FRAME.sps)
    paused = np.pad(unbroken[: 3 * size].reshape(3, size), [(0, 0), (0, pause)])
    for make in (stage_graph.sending_box, stage_graph.sending):
        samples, counts = samples_under(make(FRAME, **options), duty)
        np.testing.assert_array_equal(samples, np.append(paused, unbroken[3 * size :]))
        assert counts["paused_samples"] == 3 * pause
