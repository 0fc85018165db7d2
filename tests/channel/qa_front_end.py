# SPDX-License-Identifier: GPL-3.0-or-later
"""The block that adds faults, against the tests' own models of them."""

import air_channel
import numpy as np
import pytest
import radio_faults
import streams
from gnuradio import otfsftn
from gnuradio.otfsftn.command.main import main
from radio_faults import RATE, butterworth, clipped, dc_notch, rapp

FRAME = otfsftn.FrameConfig()
SIGNAL = air_channel.gaussian(np.random.default_rng(0), 60000).astype(np.complex64)


def through(samples, side="both", **settings):
    block = otfsftn.front_end(FRAME, side, level=0, **settings)
    return np.array(streams.through(samples, block).data())


@pytest.mark.parametrize(
    ("settings", "models"),
    [
        ({"amplifier": 4, "smoothness": 3}, [rapp(4, 3)]),
        ({"clip": 2}, [clipped(2)]),
        ({"invert": 1}, [np.conj]),
        ({"filter": 1.5e6, "filter_order": 3}, [butterworth(3, 1.5e6)] * 2),
        ({"notch": 20e3}, [dc_notch(20e3)]),
        ({"offset": -70e3}, [lambda x: x * radio_faults.carrier(x.size, -70e3)]),
        ({"leak": -6, "dc": -20}, [lambda x: x + 10**-0.3 + 0.1]),
        ({"image": -20}, [lambda x: x + 0.1 * 1j**0.5 * x.conj()]),
    ],
)
def test_a_distortion_is_that_of_its_model(settings, models):
    expected = SIGNAL.astype(complex)
    for model in models:
        expected = model(expected)
    np.testing.assert_allclose(through(SIGNAL, **settings), expected, atol=1e-4)


@pytest.mark.parametrize("name", ["tone", "second_tone", "neighbour"])
def test_an_interferer_has_its_power_and_its_frequency(name):
    added = through(0 * SIGNAL, **{name: -4, f"{name}_frequency": -900e3})
    assert np.mean(abs(added) ** 2) == pytest.approx(10**-0.4, 0.1)
    density = abs(np.fft.fft(added)) ** 2
    near = abs(np.fft.fftfreq(added.size, 1 / RATE) + 900e3) < 130e3
    assert density[near].sum() > 0.98 * density.sum()


def test_impulses_have_their_height_and_their_rate():
    added = through(0 * SIGNAL, impulses=30, impulse_rate=50e3)
    np.testing.assert_allclose(abs(added[added != 0]), 10**1.5, 1e-4)
    assert np.count_nonzero(added) == pytest.approx(50e3 * SIGNAL.size / RATE, 0.15)


def test_each_side_adds_only_its_own_faults():
    np.testing.assert_array_equal(through(SIGNAL, "transmit", tone=0, clip=0), SIGNAL)
    np.testing.assert_array_equal(through(SIGNAL, "receive", leak=0, amplifier=0), SIGNAL)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tones": 0}, "no setting 'tones'"),
        ({"tone": np.nan}, "tone must be a number from"),
        ({"tone_frequency": 1e5}, "does nothing without tone"),
        ({"clip": "6"}, "must be a number"),
    ],
)
def test_a_wrong_setting_is_refused(settings, cause):
    with pytest.raises(ValueError, match=cause):
        otfsftn.front_end(FRAME, **settings)


@pytest.mark.parametrize("flags", [[], ["--flowgraph"]])
def test_link_meets_its_faults(flags, tmp_path, capfd):
    sent, received = tmp_path / "sent", tmp_path / "received"
    sent.write_bytes(np.random.default_rng(0).bytes(20000))
    command = ["link", str(sent), str(received), "--csi", "estimated", "--snr", "25", *flags]
    assert main([*command, "--front-end", "tone=0,invert=1,offset=200e3"]) == 0
    assert received.read_bytes() == sent.read_bytes()
    assert "the spectrum is inverted" in capfd.readouterr().err
