# SPDX-License-Identifier: GPL-3.0-or-later
"""The QAM mapper against py3gpp, and the demapper against sums over whole constellations."""

import itertools

import numpy as np
import py3gpp
import pytest
from gnuradio.otfsftn._kernels import qam_demap, qam_given_priors, qam_map
from scipy.special import logsumexp, softmax

NAMES = {2: "qpsk", 4: "16qam", 6: "64qam", 8: "256qam"}
LABELS = {order: np.array(list(itertools.product([0, 1], repeat=order))) for order in NAMES}
POINTS = {order: py3gpp.nrSymbolModulate(LABELS[order].ravel(), NAMES[order]) for order in NAMES}


def defined_ratios(y, gain, noise, order, exact):
    metrics = -(np.abs(y[:, None] - gain[:, None] * POINTS[order]) ** 2) / noise[:, None]
    total = logsumexp if exact else np.max
    return np.column_stack(
        [total(metrics[:, b == 0], 1) - total(metrics[:, b == 1], 1) for b in LABELS[order].T]
    )


def test_the_mapper_equals_py3gpp_however_orders_are_mixed():
    rng = np.random.default_rng(1)
    symbols = [(0, [], 0)] * 20
    for order in NAMES:
        symbols += [(order, *pair) for pair in zip(LABELS[order], POINTS[order], strict=True)]
    for sequence in (range(len(symbols)), rng.permutation(len(symbols))):
        orders, labels, points = zip(*(symbols[i] for i in sequence), strict=True)
        np.testing.assert_allclose(qam_map(np.concatenate(labels), orders), points, atol=1e-6)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("choices", [[2], [8], [0, 2, 4, 6, 8]])
def test_the_demapper_equals_the_definition(choices, exact):
    rng, count = np.random.default_rng(2), 1001
    orders = rng.choice(choices, count)
    gain = 10 ** rng.uniform(-6, 3, count) * rng.choice([-1, 1], count)
    noise = gain**2 * 10 ** rng.uniform(-3.5, 1.5, count)
    y = gain * rng.normal(0, 0.8, 2 * count).view(complex)
    llr = qam_demap(y, gain, noise, orders, exact)
    for order in set(choices) - {0}:
        chosen = orders == order
        expected = defined_ratios(y[chosen], gain[chosen], noise[chosen], order, exact)
        actual = llr[np.repeat(chosen, orders)].reshape(-1, order)
        moderate = np.abs(expected) < 59
        np.testing.assert_allclose(actual[moderate], expected[moderate], rtol=1e-4, atol=2e-3)
        np.testing.assert_allclose(actual[~moderate], expected[~moderate], rtol=0.015)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("order", NAMES)
def test_ratios_stay_finite_and_faults_give_zeros(order, exact):
    values = [0, 1e-40, 1e-12, 1, -1, 1e11, 1e38, np.inf, np.nan]
    y, gain, noise = np.array(list(itertools.product(values, repeat=3))).T
    llr = qam_demap(y, gain, noise, np.full(y.size, order), exact).reshape(-1, order)
    assert np.isfinite(llr).all()
    assert not llr[np.isnan([y, gain, noise]).any(axis=0) | (gain == 0) | (noise < 0)].any()

    ones = np.ones(2**order)
    noiseless = qam_demap(POINTS[order], ones, 0 * ones, order * ones, exact)
    assert np.all(noiseless * (1 - 2 * LABELS[order].ravel()) > 1000)


@pytest.mark.usefixtures("each_instruction_set")
def test_priors_give_the_ratios_and_the_moments_of_the_definition():
    rng, count = np.random.default_rng(3), 1001
    orders = rng.choice([0, *NAMES], count)
    gain = 10 ** rng.uniform(-3, 3, count)
    noise = gain**2 * 10 ** rng.uniform(-1.5, 1.5, count)
    y = gain * rng.normal(0, 0.8, 2 * count).view(complex)
    priors = rng.normal(0, 4, orders.sum())
    llr, means, variances = qam_given_priors(y, gain, noise, orders, priors)
    assert not means[orders == 0].any() and not variances[orders == 0].any()
    for order, points in POINTS.items():
        chosen = orders == order
        own, actual = (bits[np.repeat(chosen, orders)].reshape(-1, order) for bits in (priors, llr))
        distances = np.abs(y[chosen, None] - gain[chosen, None] * points) ** 2
        metrics = -distances / noise[chosen, None] - own @ LABELS[order].T
        sums = [[logsumexp(metrics[:, b == v], 1) for b in LABELS[order].T] for v in (0, 1)]
        posterior = np.subtract(*sums).T
        moderate = np.abs(posterior) < 59
        np.testing.assert_allclose(actual[moderate], (posterior - own)[moderate], 1e-4, 2e-3)
        chances = softmax(metrics, 1)
        np.testing.assert_allclose(means[chosen], chances @ points, atol=1e-4)
        spread = chances @ np.abs(points) ** 2 - np.abs(chances @ points) ** 2
        np.testing.assert_allclose(variances[chosen], spread, atol=1e-4)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("order", NAMES)
def test_a_symbol_that_tells_nothing_leaves_the_priors_to_decide(order):
    y, gain, noise = np.array([(np.nan, 1, 1), (1, 0, 1), (1, 1, np.nan), (np.inf, 1, 1)]).T
    for priors, mean, variance in ((0, 0, 1), (500 - 1000 * LABELS[order][3], POINTS[order][3], 0)):
        given = np.resize(priors, 4 * order)
        llr, means, variances = qam_given_priors(y, gain, noise, np.full(4, order), given)
        np.testing.assert_allclose(llr, 0, atol=1e-3)
        np.testing.assert_allclose(means, mean, atol=1e-5)
        np.testing.assert_allclose(variances, variance, atol=1e-5)


def test_bad_arguments_are_named():
    for order in (1, 3, 10):
        with pytest.raises(ValueError, match=f"not {order}"):
            qam_map(np.zeros(order + 2), [2, order])
        with pytest.raises(ValueError, match=f"not {order}"):
            qam_demap([0], [1], [1], [order])
    with pytest.raises(ValueError, match="bits has 3"):
        qam_map(np.zeros(3), [2, 2])
    with pytest.raises(ValueError, match="noise has 1"):
        qam_demap([0, 0], [1, 1], [1], [2, 2])
