# SPDX-License-Identifier: GPL-3.0-or-later
"""When rx stops listening to a radio."""

import itertools
import math
from types import SimpleNamespace

import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn.link import listening
from repair_link import RepairLink, Sender


@pytest.fixture
def seconds_listened(monkeypatch):
    def after_a_burst(air, answers, idle=None, is_complete=False):
        clock = SimpleNamespace(monotonic=lambda: 0)
        monkeypatch.setattr(listening, "time", clock)
        rule = listening.Listening(math.inf, idle, lambda: False)
        rule.note(1, is_complete)
        for tenths in itertools.count():
            clock.monotonic = lambda now=tenths / 10: now
            if rule.radio_ends(answers, air.longest_burst_samples / air.frame.sample_rate):
                return tenths / 10

    return after_a_burst


def air_at(spacing):
    return otfsftn.AirFormat(otfsftn.FrameConfig(spacing=spacing), 128, 11)


@pytest.mark.parametrize("spacing", [300, 2e3, 7.5e3, 30e3])
def test_a_receiver_that_answers_outlasts_two_lost_polls(seconds_listened, spacing):
    link = RepairLink(sender := Sender([b"heard"], air=(air := air_at(spacing))))
    link.run()
    sender.waiting, times = iter([b"lost"]), [link.now]
    sender.burst(link.now)
    while (deadline := sender.kernel.deadline) is not None:
        sender.burst(deadline + 1e-6)
        times.append(deadline)
    longest = max(later - first for first, later in zip(times, times[3:], strict=False))
    assert longest < seconds_listened(air, answers=True) < max(1.5 * longest, 5.2)


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [
        ({"answers": False}, 5.1),
        ({"answers": True, "idle": 2}, 2.1),
        ({"answers": True, "is_complete": True}, 1.1),
        ({"answers": False, "is_complete": True}, 0),
    ],
)
def test_no_other_wait_grows_at_a_low_rate(seconds_listened, settings, seconds):
    assert seconds_listened(air_at(300), **settings) == seconds
