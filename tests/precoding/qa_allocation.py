# SPDX-License-Identifier: GPL-3.0-or-later
"""Water-filling and bit loading against their optimality conditions and a full search."""

import itertools
import math

import numpy as np
import pytest
from gnuradio.otfsftn import load_bits, water_fill


def random_modes(seed, n):
    rng = np.random.default_rng(seed)
    return rng.exponential(size=n) ** 2, rng.uniform(0.1, 2, n)


def test_worked_example():
    assert water_fill([1, 0.5, 0.1], [1, 1, 1], 0) == pytest.approx([2, 1, 0])


@pytest.mark.parametrize("snr_db", [-20, 0, 15, 60])
@pytest.mark.parametrize("seed", range(3))
def test_no_shift_of_energy_gains_rate(seed, snr_db):
    gains, costs = random_modes(seed, 50)
    powers = water_fill(gains, costs, snr_db)
    slopes = gains / (10 ** (-snr_db / 10) + powers * gains) / costs
    assert powers @ costs == pytest.approx(50)
    assert slopes[powers > 0] == pytest.approx(slopes.max())


def test_extreme_snrs():
    gains, costs = [4, 1e-9, 0], [2, 0.5, 1]
    assert water_fill(gains, costs, math.inf) == pytest.approx([0.75, 3, 0])
    assert water_fill(gains, costs, -300) == pytest.approx([1.5, 0, 0])


@pytest.mark.parametrize("total", [2, 8, 18, 30, 40])
@pytest.mark.parametrize("seed", range(3))
def test_loading_needs_the_least_energy(seed, total):
    gains, costs = random_modes(seed, 5)
    choices = np.array([c for c in itertools.product(range(0, 10, 2), repeat=5) if sum(c) == total])
    least = ((2 ** (0.75 * choices) - 1) @ (costs / gains)).min()
    bits, powers = load_bits(gains, costs, total)
    used = bits > 0
    margins = (powers * gains)[used] / (2 ** (0.75 * bits[used]) - 1)
    assert bits.sum() == total
    assert powers @ costs == pytest.approx(5)
    assert margins == pytest.approx(5 / least, rel=0.01)


def test_uniform_loading_gives_loaded_modes_one_power():
    bits, powers = load_bits([100, 10, 1e-3, 0], [1, 3, 1, 1], 9, uniform=True)
    # The fifth pair needs a power of 63/100 on the first mode, and 7/10 on the second.
    assert list(bits) == [8, 2, 0, 0]
    assert powers == pytest.approx([1, 1, 0, 0])


def test_rounding_does_not_move_bits_between_equal_modes():
    jitters = 1 + 1e-7 * np.random.default_rng(0).normal(size=(2, 100))
    first, second = (load_bits(np.ones(100), costs, 330)[0] for costs in jitters)
    assert list(first) == list(second)


@pytest.mark.parametrize(
    "gains, costs, cause",
    [
        ([1, math.nan], 1, "finite"),
        ([1, -1], 1, "negative"),
        ([0], 1, "no signal"),
        ([1], 0, "cost"),
    ],
)
def test_bad_modes_are_refused(gains, costs, cause):
    with pytest.raises(ValueError, match=cause):
        water_fill(gains, costs, 10)


def test_dead_modes_take_no_bits():
    with pytest.raises(ValueError, match="1 to 8 bits"):
        load_bits([1, 0], 1, 10)
