# SPDX-License-Identifier: GPL-3.0-or-later
"""Radios that have no fault get no advice. tests/measure/false_faults.py has a larger sample."""

import numpy as np
import pytest
import streams
from clean_link import Run, figures_of, random_run
from faulty_link import FORMS, receive, sent, share_delivered, through
from gnuradio import analog, otfsftn
from modem_loop import ECHOES, FLAT
from radio_faults import image, tone


@pytest.mark.parametrize("version", [1, 2])
def test_random_clean_runs_report_nothing(version):
    for seed in range(16):
        rng = np.random.default_rng([version, seed])
        run = random_run(rng, version, most_samples=2e5)
        assert figures_of(run, rng)["faults"] == {}, run


@pytest.mark.parametrize("data", ["random", "zeros", "short"])
@pytest.mark.parametrize("shape", [(16, 4), (32, 6), (48, 12)])
def test_the_pilots_and_repeated_data_of_small_frames_are_not_corrected_away(shape, data):
    air = otfsftn.AirFormat(otfsftn.FrameConfig(*shape), version=1)
    run = Run(air, "none", "64qam", FLAT, 45, 0, 80, data)
    seen = figures_of(run, np.random.default_rng(0))
    assert (seen["frames_ok"], seen["faults"]) == (80, {})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("name", "fault"), [("receive_image", image(-24)), ("dc_offset", tone(-17, 0))]
)
def test_a_weak_fault_of_the_receiver_is_still_found(form, name, fault):
    assert share_delivered(form, "64qam", FLAT, 64, receiver=[fault]) == (1, {name})


GAIN_CONTROLS = {
    "agc": lambda: analog.agc_cc(1e-3, 1, 1),
    "fast agc": lambda: analog.agc_cc(1e-2, 1, 1),
    "agc2": lambda: analog.agc2_cc(1e-1, 1e-2, 1, 1),
    "agc3": lambda: analog.agc3_cc(1e-3, 1e-4, 1, 1, 1),
    "fast agc3": lambda: analog.agc3_cc(1e-1, 1e-2, 1, 1, 1),
}


@pytest.mark.parametrize("form", ["format 1", "one frame"])
@pytest.mark.parametrize("name", GAIN_CONTROLS)
def test_an_agc_is_not_taken_for_another_fault(name, form):
    air, _, samples = sent(form, "qpsk", 24)
    for paths, pause in (ECHOES, 0), (FLAT, 8000):
        bursts = np.pad(samples[1501:-600].reshape(24, -1), ((0, 0), (pause, 0)))
        noisy = 2.6 * through(np.pad(bursts.ravel(), 600), paths, 40)
        levelled = streams.through(noisy, GAIN_CONTROLS[name]()).data()
        assert receive(air, np.array(levelled, np.complex64))[1]["faults"] == {}
