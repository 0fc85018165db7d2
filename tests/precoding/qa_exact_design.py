# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernel of the on-air exact design against the specification, computed with SciPy."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import scipy.linalg
from air_reference import splitmix
from gnuradio.otfsftn import AirFormat, ChannelSpec, FrameConfig, NoPlan, _kernels
from gnuradio.otfsftn.maths.allocation import Loading
from gnuradio.otfsftn.maths.blas import one_blas_thread
from gnuradio.otfsftn.maths.eigen import PRECODERS
from gnuradio.otfsftn.modem.plans import build_plan, exact_request, new_request

DEFAULT = AirFormat()
# Slots of 160 and 96 symbols, as in the default frame.
SHORT = AirFormat(FrameConfig(N=2))
FLAT = ((1.0,), (0.0,), (0.0,))


def request_for(air, precoder, loaded):
    request = new_request(precoder, Loading(0, 3 * air.frame.symbols) if loaded else Loading(), air)
    request.snr = 10 * 256
    return request


def eva(air, seed):
    paths, rate = ChannelSpec("eva", 7500).paths(air.frame, seed), air.frame.symbol_rate
    return tuple(paths.gains), tuple(paths.delays * rate), tuple(paths.dopplers / rate)


def slot_matrices(air, paths, start, n):
    """B and E."""
    gains, delays, dopplers = map(np.array, paths)
    lags = np.arange(-24, air.guard + 24)
    responses = np.array([air.kernel.plain_response(lags - delay) for delay in delays])
    B = np.zeros((n + lags.size, n), complex)
    for k in range(n):
        B[k + 24 + lags, k] = gains * np.exp(2j * np.pi * dopplers * (start + k)) @ responses
    taps = air.frame.pulse_taps().astype(float)
    g = np.correlate(taps, taps, "full")[taps.size - 1 :: air.frame.sps]
    return B, scipy.linalg.toeplitz(np.r_[g, np.zeros(n)][:n])


@cache
def specified_modes(air, paths, optimal):
    slots = []
    for start, n in air.payload_runs:
        B, E = slot_matrices(air, paths, start, n)
        noise = splitmix(n)
        T = np.diag(1 + 1e-4 * (np.argsort(noise) - (n - 1) / 2) / n)
        with one_blas_thread():
            if optimal:
                T = np.linalg.solve(scipy.linalg.cholesky(E), T)
            through = B @ T
            gains, u = scipy.linalg.eigh(through.conj().T @ through)
            P = (T @ (u * np.exp(-1j * np.angle(np.exp(-2j * np.pi * noise) @ u))))[:, ::-1]
            slots.append((P, gains[::-1], (P.conj() * (E @ P)).sum(axis=0).real))
    modes, gains, costs = zip(*slots, strict=True)
    gains = np.concatenate(gains)
    return modes, gains * (gains > 1e-6 * gains.max()), np.concatenate(costs)


def specified_loading(gains, costs, uniform, loaded):
    """For request_for()."""
    live, n = gains > 0, gains.size
    xi, phi = gains[live], costs[live]
    bits, powers = np.zeros(n, int), np.zeros(n)
    if loaded:
        t = 2 ** (2 * np.arange(5) * 0.75) - 1
        prices = t[1:, None] / xi if uniform else np.diff(t)[:, None] * phi / xi
        taken = np.argsort(np.round(100 * np.log(prices)).ravel(), kind="stable")[: -(-3 * n // 2)]
        steps = np.bincount(taken % xi.size, minlength=xi.size)
        bits[live], powers[live] = 2 * steps, steps > 0 if uniform else t[steps] / xi
    else:
        low, high = 0, n + 0.1 * (phi / xi).min()
        for _ in range(60):
            level = (low + high) / 2
            poured = np.maximum(level / phi - 0.1 / xi, 0)
            low, high = (level, high) if poured @ phi < n else (low, level)
        powers[live] = 1 if uniform else poured
        bits = 2 * (powers > 0)
    return bits, powers * n / (powers @ costs)


def check_design(air, paths, precoder, loaded=True):
    request = request_for(air, precoder, loaded)
    modes, gains, bits, powers = _kernels.design_exactly(air.kernel, *paths, request)
    wanted_modes, wanted_gains, costs = specified_modes(air, paths, precoder == "optimal")
    np.testing.assert_allclose(gains, wanted_gains, rtol=0, atol=1e-10 * gains.max())
    errors = np.concatenate(
        [
            np.linalg.norm(rows.T - P, axis=0) / np.linalg.norm(P, axis=0)
            for rows, P in zip(modes, wanted_modes, strict=True)
        ]
    )
    assert np.isfinite(errors).all()
    # A mode nearly orthogonal to the probe has the least certain phase.
    assert errors[gains > 0].max() < 1e-3 and np.median(errors[gains > 0]) < 3e-6
    wanted_bits, wanted_powers = specified_loading(
        wanted_gains, costs, precoder == "evd-uniform", loaded
    )
    np.testing.assert_array_equal(bits, wanted_bits)
    np.testing.assert_allclose(powers, wanted_powers, rtol=1e-5, atol=1e-5)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("precoder", PRECODERS)
def test_moving_channels_get_the_specified_design(precoder):
    for seed in range(12):
        check_design(SHORT, eva(SHORT, seed), precoder, loaded=seed % 3 > 0)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("precoder", ["evd", "optimal"])
@pytest.mark.parametrize("alpha", [0.8, 0.9, 1])
def test_the_tie_breaker_fixes_the_modes_of_a_flat_channel(alpha, precoder):
    check_design(AirFormat(FrameConfig(N=2, alpha=alpha)), FLAT, precoder)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("precoder", ["evd", "optimal"])
@pytest.mark.parametrize("M, version", [(1, 3), (2, 3), (7, 3), (33, 3), (65, 1), (203, 3)])
def test_slots_of_odd_sizes(M, version, precoder):
    air = AirFormat(FrameConfig(M=M, N=1, prefix=0), version=version)
    check_design(air, ((1, 0.5j), (0.3, 2.6), (1e-3, -2e-3)), precoder)


def test_the_most_paths():
    gains, delays, dopplers = np.random.default_rng(0).uniform(size=(3, 255))
    paths = tuple(np.exp(7j * gains)), tuple(11 * delays), tuple(4e-3 * (dopplers - 0.5))
    check_design(SHORT, paths, "evd")


def test_the_longest_slot_is_diagonalised():
    air = AirFormat(FrameConfig(N=8), layout=(1024, False))
    (rows,), gains, *_ = _kernels.design_exactly(air.kernel, *FLAT, request_for(air, "evd", True))
    used = np.flatnonzero(gains)[::7]
    through = slot_matrices(air, FLAT, 0, 1024)[0] @ rows[used].T
    np.testing.assert_allclose(through.conj().T @ through, np.diag(gains[used]), atol=1e-5)


def test_equal_slots_share_their_modes_only_if_nothing_moves():
    def matrices(doppler):
        request = request_for(DEFAULT, "evd", False)
        modes = _kernels.design_exactly(DEFAULT.kernel, [1, 1], [0, 3], [0, doppler], request)[0]
        return len({rows.ctypes.data for rows in modes})

    assert (matrices(0), matrices(1e-6)) == (2, 12)


@pytest.mark.parametrize("precoder", PRECODERS)
def test_instruction_sets_agree_on_the_plan_id(precoder):
    paths, loading = ChannelSpec("eva", 7500).paths(DEFAULT.frame), Loading(0, 5000)
    request, ids = exact_request(DEFAULT, precoder, paths, 100, loading), set()
    for name in _kernels.instruction_sets()[::-1]:
        _kernels.use_instruction_set(name)
        ids.add(build_plan(DEFAULT, request).id)
    assert len(ids) == 1


def test_threads_do_not_disturb_each_other():
    def design(seed):
        request = request_for(SHORT, PRECODERS[seed % 3], True)
        modes, *rest = _kernels.design_exactly(SHORT.kernel, *eva(SHORT, seed), request)
        return b"".join(part.tobytes() for part in (*modes, *rest))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(design, range(12))) == list(map(design, range(12)))


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize(
    "paths",
    [
        [(0, 0, 0, 0)],
        [(9000, 70, 300, 5), (-9000, -70, 300, 5)],
        [(16384, 0, 32767, 0), (16384, 0, -32768, 9)],
    ],
    ids=["silent", "cancelling", "far"],
)
def test_a_channel_without_signal_allows_no_plan(paths):
    request = request_for(SHORT, "evd", False)
    request.paths = paths
    with pytest.raises(NoPlan, match="no signal"):
        build_plan(SHORT, request)


@pytest.mark.usefixtures("each_instruction_set")
def test_any_paths_give_orthogonal_modes_or_no_plan():
    air, rng = AirFormat(FrameConfig(M=50, N=1)), np.random.default_rng(0)
    extremes, planned = [-32768, -18000, -1, 0, 0, 1, 256, 16384, 20900, 32767], 0
    for trial in range(150):
        request, shape = request_for(air, "evd", trial % 2), (rng.integers(1, 4), 4)
        anything = rng.integers(-32768, 32768, shape)
        request.paths = np.where(
            rng.uniform(size=shape) < 0.8, rng.choice(extremes, shape), anything
        )
        try:
            plan = build_plan(air, request)
        except NoPlan:
            continue
        planned += 1
        sent = plan.precode(np.eye(50))[plan.bits > 0]
        sent /= np.linalg.norm(sent, axis=1)[:, None]
        np.testing.assert_allclose(sent @ sent.conj().T, np.eye(len(sent)), atol=2e-4)
    assert planned > 50


@pytest.mark.parametrize(
    "paths",
    [
        ([np.nan], [0], [0]),
        ([1e200], [0], [0]),
        ([1], [np.inf], [0]),
        ([1], [0], [np.nan]),
        ([], [], []),
    ],
)
def test_paths_that_are_not_numbers_are_refused(paths):
    with pytest.raises(ValueError, match=r"out of range|no signal"):
        _kernels.design_exactly(SHORT.kernel, *paths, request_for(SHORT, "evd", False))


@pytest.mark.parametrize(
    "field, value, cause",
    [
        ("kind", _kernels.plan_request.precoder.fast, "exact"),
        ("bits_per_symbol", 3, "bits"),
        ("rate_index", 32, "code rate"),
        ("coded_bits", 0, "one bit"),
    ],
)
def test_a_wrong_request_is_refused(field, value, cause):
    request = request_for(SHORT, "evd", True)
    setattr(request, field, value)
    with pytest.raises(ValueError, match=cause):
        _kernels.design_exactly(SHORT.kernel, *FLAT, request)
