# SPDX-License-Identifier: GPL-3.0-or-later
"""The pulse filter, the FFT, the channel and its noise, against NumPy and theory."""

import numpy as np
import pytest
from gnuradio.otfsftn import _kernels
from scipy import stats
from streams import gaussian


def noise(size, seed, variance=1.0):
    return _kernels.apply_channel(np.zeros(size), [], [], [], noise_variance=variance, seed=seed)


@pytest.mark.parametrize("is_even", [False, True])
@pytest.mark.parametrize(
    ("length", "sps"), [(65, 2), (33, 1), (1, 1), (46, 1), (2, 5), (97, 3), (1201, 2)]
)
def test_pulse_filter_is_a_convolution(each_instruction_set, length, sps, is_even):
    taps = gaussian(length).real / np.sqrt(length)
    taps = (taps + taps[::-1]) / 2 if is_even else taps
    pulse = _kernels.pulse_filter(taps, sps)
    for size in (1, 7, 512, 576, 1700):
        stuffed = np.kron(gaussian(size), np.eye(sps)[0])
        shaped = np.convolve(stuffed, taps)
        np.testing.assert_allclose(pulse.interpolate(gaussian(size)), shaped, atol=2e-5)
        matched = np.correlate(shaped, taps)[::sps]
        np.testing.assert_allclose(pulse.decimate(shaped), matched, atol=5e-5)
        if size > 3:  # where a stream is cut changes no bit
            assert np.array_equal(pulse.decimate(shaped[3 * sps :]), pulse.decimate(shaped)[3:])


def test_fft_follows_its_layouts():
    grid = gaussian(12 * 5).reshape(12, 5)
    rows = _kernels.fft(5, 12).execute(grid)
    np.testing.assert_allclose(rows, np.fft.fft(grid).ravel(), atol=1e-5)
    columns = _kernels.fft(12, 5, inverse=True, input_layout=(5, 1)).execute(grid)
    np.testing.assert_allclose(columns, 12 * np.fft.ifft(grid.T).ravel(), atol=1e-5)


def test_fft_takes_unaligned_arrays():
    items = gaussian(65).astype(np.complex64)[1:]
    np.testing.assert_allclose(_kernels.fft(64).execute(items), np.fft.fft(items), atol=1e-4)


@pytest.mark.parametrize("delay", [0, 0.001, 0.5, 3.3, 8.001, 8.999, 40])
def test_fractional_delay_has_the_response_of_a_delay(delay):
    first_lag, taps = _kernels.fractional_delay(delay)
    frequencies = np.linspace(-0.36, 0.36, 101)[:, None]
    response = np.exp(-2j * np.pi * frequencies * (first_lag + np.arange(taps.size) - delay)) @ taps
    assert np.abs(response - 1).max() < 10 ** (-90 / 20)


def test_channel_equals_the_continuous_formula_on_tones(each_instruction_set):
    def signal(t):
        return sum(np.exp(2j * np.pi * f * t) for f in (-0.31, 0.02, 0.27))

    paths = [(0.8j, 0, 1e-3), (0.5, 2.37, -3.3e-3), (-0.3 + 0.1j, 300.5, 7e-4)]
    t = np.arange(3001)
    expected = sum(
        gain * signal(t - delay) * np.exp(2j * np.pi * doppler * (t - 70.5 - delay))
        for gain, delay, doppler in paths
    )
    received = _kernels.apply_channel(signal(t), *zip(*paths, strict=True), time_zero=70.5)
    np.testing.assert_allclose(received[320:-12], expected[320:-12], atol=1e-4)


def test_noise_is_white_circular_and_gaussian(each_instruction_set):
    size = 1 << 19
    samples = noise(size, seed=5, variance=0.25).astype(complex) * 2
    assert stats.kstest(samples.real[:50000] * np.sqrt(2), "norm").pvalue > 1e-3
    assert np.mean(np.abs(samples) ** 2) == pytest.approx(1, abs=0.005)
    assert abs(np.mean(samples**2)) < 0.005
    assert np.sum(np.abs(samples) ** 2 > 8) == pytest.approx(size * np.exp(-8), rel=0.25)
    correlation = np.fft.ifft(np.abs(np.fft.fft(samples)) ** 2) / size
    assert np.abs(correlation[1:]).max() < 4.5 / np.sqrt(size)


def test_noise_follows_its_seed():
    np.testing.assert_array_equal(noise(1000, 1), noise(1000, 1))
    for other in (2, 1 + (1 << 32)):
        assert abs(np.vdot(noise(10000, 1), noise(10000, other))) < 400


def test_noise_comes_from_threefry(each_instruction_set):
    first, second = 0x6B200159, 0x99BA4EFE  # Random123's answer for a zero key and counter
    expected = np.sqrt(-np.log(first / 2**32)) * np.exp(2j * np.pi * second / 2**32)
    assert noise(1, seed=0)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"delays": [-1]}, "delay"),
        ({"delays": [1e9]}, "delay"),
        ({"delays": [np.nan]}, "delay"),
        ({"gains": [np.nan]}, "NaN"),
        ({"dopplers": [0, 0]}, "dopplers has 2 items"),
        ({"noise_variance": -1}, "variance"),
    ],
)
def test_channel_refuses_bad_arguments(change, cause):
    with pytest.raises(ValueError, match=cause):
        _kernels.apply_channel([1], **{"gains": [1], "delays": [0], "dopplers": [0], **change})
