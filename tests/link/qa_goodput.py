# SPDX-License-Identifier: GPL-3.0-or-later
"""The headline: what `auto` delivers on EVA, which docs/goodput.md gives for many more draws."""

import pytest
from gnuradio import otfsftn
from link_runs import FRAME, jump, steady


@pytest.mark.parametrize(
    ("draw", "doppler", "snr_db", "runs", "measured"),
    [(7, 5, 20, 3, 3.95), (8, 500, 10, 1, 2.229), (7, 7500, 20, 1, 4.591)],
)
def test_the_goodput_is_as_it_was_measured(draw, doppler, snr_db, runs, measured):
    """Another processor's rounding moves a run by up to 1%, and at 5 Hz by 2.4%. So each figure is
    the mean of 12 runs whose SNRs differ by up to 0.01 dB."""
    found = [steady(draw, doppler, snr_db + 0.004 * k, settle=0.08) for k in range(runs)]
    assert 0.968 * measured < sum(found) / runs < 1.05 * measured


@pytest.mark.parametrize(("size", "least_share"), [(1500, 0.95), (40, 0.9)])
def test_packets_get_nearly_the_goodput_of_full_frames(size, least_share):
    run = {"settle": 0.05, "seconds": 0.06}
    assert steady(7, 7500, 20, size, **run) > least_share * steady(7, 7500, 20, **run)


@pytest.mark.parametrize(
    ("draw", "before", "after"),
    [
        pytest.param(1, (5, 30), (7500, 30), id="a full band of aliases"),
        pytest.param(3, (5, 30), (7500, 10), id="few aliases"),
        pytest.param(5005, (7500, 10), (7500, 30), id="a fast path comes out of the noise"),
        pytest.param(200, (4500, 30), (7500, 30), id="a small jump"),
    ],
)
def test_goodput_is_back_soon_after_a_jump(draw, before, after):
    assert jump(draw, before, after, at=0.08) > 0.8


def test_a_slot_that_loses_whole_bursts_is_given_up():
    """This draw has a weak path at 7.3 kHz. Going back to that slot again and again gives 4.8."""
    untracked = otfsftn.Loopback(FRAME, "auto", retries=32)
    untracked.receiver.set_tracking(False)
    assert steady(7003, 7500, 28, settle=0.08, seconds=0.16, modem=untracked) > 4.97
