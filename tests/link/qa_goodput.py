# SPDX-License-Identifier: GPL-3.0-or-later
"""The headline: what `auto` delivers on EVA, which docs/goodput.md gives for many more draws."""

import pytest
from link_runs import jump, steady


@pytest.mark.parametrize(
    ("doppler", "snr_db", "measured"), [(5, 20, 3.665), (500, 10, 1.788), (7500, 20, 3.559)]
)
def test_the_goodput_is_as_it_was_measured(doppler, snr_db, measured):
    """The seeds fix the outcome, but for the rounding of another processor."""
    assert 0.965 * measured < steady(7, doppler, snr_db, settle=0.08) < 1.05 * measured


@pytest.mark.parametrize(("size", "least_share"), [(1500, 0.95), (40, 0.9)])
def test_packets_get_nearly_the_goodput_of_full_frames(size, least_share):
    run = {"settle": 0.05, "seconds": 0.06}
    assert steady(7, 7500, 20, size, **run) > least_share * steady(7, 7500, 20, **run)


@pytest.mark.parametrize(("draw", "after"), [(1, (7500, 30)), (3, (7500, 10))])
def test_goodput_is_back_soon_after_a_jump(draw, after):
    """Under the first draw the old pilots see a full band of aliases, and under the second few."""
    assert jump(draw, (5, 30), after, at=0.08) > 0.8
