# SPDX-License-Identifier: GPL-3.0-or-later
"""The information rates of `fast` and `none`. OTFSFTN_TEST_FRAME=128,12 runs the default frame."""

import os

import numpy as np
import pytest
from gnuradio.otfsftn import ChannelSpec, FrameConfig, Paths, information_rate

FRAME = FrameConfig(*map(int, os.environ.get("OTFSFTN_TEST_FRAME", "128,4").split(",")))


@pytest.mark.parametrize("precoder", ["fast", "none"])
@pytest.mark.parametrize("frame", [FrameConfig(16, 6, 1, prefix=0), FrameConfig(7, 5, 1, prefix=0)])
def test_nyquist_signalling_on_a_flat_channel_has_shannons_rate(precoder, frame):
    snr_db = np.array([-10, 5, 25])
    rates = information_rate(frame, Paths(1, 0, 0), precoder, snr_db, "paper")
    np.testing.assert_allclose(rates, np.log2(1 + 10 ** (snr_db / 10)) / 1.25, rtol=1e-3)


def test_open_loop_on_two_static_paths_has_the_lmmse_rate():
    frame, snr = FrameConfig(64, 8, 1, prefix=2), 10.0
    response = 0.8 + 0.6 * np.exp(-4j * np.pi * np.fft.fftfreq(frame.symbols))
    expected = -np.log2(np.mean(1 / (1 + snr * np.abs(response) ** 2))) / 1.25
    paths = Paths([0.8, 0.6], [0, 2 / frame.symbol_rate], [0, 0])
    assert information_rate(frame, paths, "none", 10) == pytest.approx(expected, rel=0.01)


def test_fast_keeps_95_percent_of_optimal_on_eva():
    draws = [ChannelSpec("eva", 7500).paths(FRAME, draw) for draw in range(6)]
    optimal, fast, none = (
        np.array([information_rate(FRAME, paths, precoder, [5, 15, 25]) for paths in draws])
        for precoder in ("optimal", "fast", "none")
    )
    for name, rates in (("fast", fast), ("none", none)):
        print(name, rates.sum(0) / optimal.sum(0), "least", (rates / optimal).min(0))
    assert (none < fast).all() and (fast < optimal).all()
    assert (fast.sum(0) >= 0.95 * optimal.sum(0)).all()
