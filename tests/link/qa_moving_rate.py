# SPDX-License-Identifier: GPL-3.0-or-later
"""What `auto` learns from the verdicts on plans that move."""

from types import SimpleNamespace

import numpy as np
from gnuradio import otfsftn
from gnuradio.otfsftn.modem.moving_rate import MovingRate
from gnuradio.otfsftn.modem.moving_requests import request_id

AIR = otfsftn.AirFormat()


def offset_after(rate, *bursts, retransmits=True):
    """In dB, once it has learnt from bursts of 16 frames, each of which decodes or fails whole."""
    flat = SimpleNamespace(snr=100, error_at=lambda _: 0, gains_between=lambda *_: np.ones(8))
    for decodes in bursts:
        rate.note_plan(request_id(0), rate.choose(flat, 0, 1, retransmits))
        ok, snrs = np.full(16, decodes), np.full(16, 100.0)
        fields = {"decoded": ok, "passed": ok, "failed": ~ok, "moves": ok | ~ok}
        heard = SimpleNamespace(plan_id=np.zeros(16, int), planned_snr=snrs, **fields)
        rate.learn(heard, 0, retransmits)
    return rate.choose(flat, 0, 1, retransmits).offset_db


def test_one_failed_burst_costs_a_moving_plan_little_and_not_for_long_but_many_cost_much():
    rate = MovingRate(AIR)
    first = offset_after(rate)
    assert 0.2 < first - offset_after(rate, False) < 0.35
    assert offset_after(rate, *[True] * 5) > first
    assert offset_after(rate, *[False] * 10) < first - 2


def test_without_retries_a_failed_burst_counts_in_full():
    rate = MovingRate(AIR)
    first = offset_after(rate, retransmits=False)
    assert offset_after(rate, False, retransmits=False) < first - 1
