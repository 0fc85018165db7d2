# SPDX-License-Identifier: GPL-3.0-or-later
"""The faults of radios and bands are survived and named, and none is invented."""

import air_channel
import numpy as np
import pytest
from faulty_link import FAULTS, FORMS, share_delivered
from modem_loop import ECHOES, FLAT
from radio_faults import RATE, tone

FRAMES = 200


@pytest.mark.parametrize("form", ["one frame", "many frames"])
@pytest.mark.parametrize("name", FAULTS)
def test_95_percent_arrive_and_the_fault_is_named(name, form):
    fault = FAULTS[name]
    share, named = share_delivered(form, fault.modulation, FLAT, FRAMES, **fault.at(fault.required))
    assert share >= 0.95
    assert fault.reported in named if fault.reported else not named


@pytest.mark.parametrize(("name", "limit"), [("amplifier", 5), ("clipping", 4)])
def test_flattened_pilots_are_survived_to_the_manuals_limit(name, limit):
    fault = FAULTS[name]
    share, named = share_delivered("many frames", "64qam", FLAT, 96, **fault.at(limit))
    assert share >= 0.95 and named == {fault.reported}


@pytest.mark.parametrize("name", ["inverted", "tone", "leak"])
def test_format_1_is_mended_too(name):
    fault = FAULTS[name]
    faults = fault.at(fault.required)
    share, named = share_delivered("format 1", fault.modulation, FLAT, FRAMES, **faults)
    assert share >= 0.95 and fault.reported in named


@pytest.mark.parametrize("hz", [-1.85e6, -960e3, -120e3, 0, 11e3, 60e3, 1.44e6])
def test_a_tone_may_lie_anywhere_in_the_band(hz):
    assert share_delivered("one frame", "qpsk", ECHOES, FRAMES, band=[tone(0, hz)])[0] >= 0.95


def test_the_carrier_may_be_too_low():
    assert share_delivered("one frame", "qpsk", ECHOES, FRAMES, offset=-3e5)[0] >= 0.95


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("doppler", [5, 7500])
def test_fading_is_not_taken_for_a_fault(form, doppler):
    paths = air_channel.eva(np.random.default_rng(doppler), doppler)
    assert share_delivered(form, "qpsk", paths, FRAMES)[1] == set()


@pytest.mark.parametrize("depth", [0.1, 0.2, 0.3])
@pytest.mark.parametrize("hz", [2300, 2400, 4500])
def test_a_fade_that_comes_and_goes_is_not_taken_for_compression(depth, hz):
    # Two paths add up at the preamble, and work against each other among the pilots after it.
    paths = [(1 - depth, 0, 0), (depth * np.exp(-2j * np.pi * hz * 1700 / RATE), 0, hz)]
    assert share_delivered("many frames", "64qam", paths, 4)[1] == set()
