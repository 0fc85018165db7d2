# SPDX-License-Identifier: GPL-3.0-or-later
"""What `auto` reads of the frames, and how long it rests between two choices."""

import math
from types import SimpleNamespace

import frame_runs
import numpy as np
import pytest
from gnuradio import otfsftn
from gnuradio.otfsftn._kernels import runs_of, tabulate
from gnuradio.otfsftn.modem.pace import Pace
from gnuradio.otfsftn.simulation.benchmark import closed_loop

AIR = otfsftn.AirFormat()
RATE = AIR.frame.sample_rate


@pytest.fixture(scope="module")
def outcomes():
    """The bursts of a link whose plans come to move, and some of whose frames fail."""
    modem, rng, heard = otfsftn.Loopback(AIR, "auto", retries=32), np.random.default_rng(0), []
    paths, answer = closed_loop.unit_paths(AIR, closed_loop.CASES["fast"], 0), modem.choosers.answer
    modem.choosers.answer = lambda outcome: heard.append(outcome) or answer(outcome)

    def source(capacity):
        return rng.bytes(capacity) if modem.samples < 0.15 * RATE else None

    list(modem.stream_over(source, lambda n: paths.after(n / RATE), 20, rng))
    return heard


def test_runs_are_those_of_the_reference(outcomes):
    def described(runs):
        ends = [[(r.found.start, r.header.index) for r in (run.first, run.last)] for run in runs]
        return ends, list(map(len, runs)), [pytest.approx(run.summary()) for run in runs]

    frames = [frame for outcome in outcomes for frame in outcome.frames]
    ends, sizes, summaries = described(frame_runs.runs_of(frames))
    assert len(sizes) > 10 < max(sizes)
    for runs in (runs_of(frames), [run for outcome in outcomes for run in runs_of(outcome)]):
        assert described(runs)[:2] == (ends, sizes)
        assert [run.summary() for run in runs] == summaries


@pytest.mark.parametrize("takes_bands", [False, True])
def test_the_table_is_that_of_the_reference(outcomes, takes_bands):
    frames = [frame for outcome in outcomes for frame in outcome.frames if frame.report.has_header]
    table = tabulate(runs_of(frames), takes_bands)
    expected = frame_runs.tabulate(frame_runs.runs_of(frames), takes_bands)
    assert table.keys() == expected.keys()
    for name, column in expected.items():
        np.testing.assert_array_equal(table[name], column, name)
    assert all(0 < table[name].mean() < 1 for name in ("decoded", "failed", "moves"))


def burst(failures=0, snr=100, frames=16):
    return SimpleNamespace(summary=lambda: (frames, failures, frames * snr))


def rests_after(pace, *gains, now=1e7, longest=math.inf):
    return [pace.note_choice(now, gain, longest) or pace.rest for gain in gains]


def resting():
    """One that has known its channel for long, and began its shortest rest at 1e7."""
    pace = Pace()
    pace.watch(burst(), True)
    pace.note_choice(0, None, math.inf)
    assert rests_after(pace, 0) == [25e3]
    return pace


def test_rests_double_while_choices_gain_little_and_halve_while_they_gain_much():
    pace = resting()
    assert rests_after(pace, *[0.005] * 5) == [50e3, 100e3, 200e3, 300e3, 300e3]
    assert rests_after(pace, 0.015, *[0.03] * 4) == [300e3, 150e3, 75e3, 37.5e3, 0]


def test_a_rest_lasts_its_time_and_no_longer_than_the_caller_allows():
    pace = resting()
    assert rests_after(pace, 0, longest=40e3) == [40e3]
    assert [pace.is_resting(1e7 + t) for t in (-1, 0, 39_999, 40_000)] == [False, True, True, False]
    assert rests_after(pace, 0, longest=20e3) == [0]


def test_a_channel_that_is_new_earns_its_rests_anew():
    pace = resting()
    assert rests_after(pace, None, 0) == [0, 0]
    assert rests_after(pace, 0, 0, 0, now=1e7 + 2e5) == pytest.approx([25e3, 50e3, 60e3])


@pytest.mark.parametrize(
    ("heard", "retransmits", "is_cut"),
    [
        (burst(snr=55), True, False),
        (burst(snr=45), True, True),
        (burst(snr=190), True, False),
        (burst(snr=210), True, True),
        (burst(snr=10, frames=1), True, False),
        (burst(9), True, False),
        (burst(10), True, True),
        (burst(2, frames=2), True, False),
        (burst(), False, False),
        (burst(1), False, True),
    ],
)
def test_another_snr_or_too_many_failures_cut_a_rest_short(heard, retransmits, is_cut):
    pace = resting()
    pace.watch(heard, retransmits)
    assert pace.is_resting(1e7 + 1) != is_cut


def test_a_choice_ends_an_alarm_but_the_rest_after_it_does_not_grow():
    pace = resting()
    pace.watch(burst(16, snr=10), True)
    assert rests_after(pace, 0) == [25e3]
    pace.watch(burst(1, snr=10, frames=1), True)
    assert pace.is_resting(1e7 + 1)
