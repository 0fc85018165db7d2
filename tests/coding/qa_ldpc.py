# SPDX-License-Identifier: GPL-3.0-or-later
"""The LDPC code, against py3gpp's encoder and a sum-product decoder's error rates."""

import numpy as np
import py3gpp
import pytest
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn._kernels import ldpc_code
from py3gpp.nrDLSCHInfo import getCBSInfo, getZarray
from py3gpp.nrLDPCEncode import _encode_thangaraj, _load_basegraph

LIFTINGS = [(index, z) for index, sizes in enumerate(getZarray()) for z in sizes]


def full_size(base_graph, z):
    """The most information bits for which the standard picks this lifting size."""
    if base_graph == 1:
        return 22 * z
    sizes = (10 * z, min(9 * z, 640), min(8 * z, 560), min(6 * z, 192))
    return next(k for k in sizes if getCBSInfo(k, 2)["Zc"] == z)


def random_bits(rng, count):
    return rng.integers(0, 2, count, dtype=np.uint8)


def noisy_frame(code, ebn0_db, rng):
    bits = random_bits(rng, code.info_bits())
    variance = code.coded_bits() / code.info_bits() / (2 * 10 ** (ebn0_db / 10))
    received = 1.0 - 2.0 * code.encode(bits) + rng.normal(0, variance**0.5, code.coded_bits())
    return bits, 2 * received / variance


def frame_error_rate(code, ebn0_db, frames):
    rng = np.random.default_rng(1)
    trials = (noisy_frame(code, ebn0_db, rng) for _ in range(frames))
    return np.mean([np.any(code.decode(llr)[0] != bits) for bits, llr in trials])


@pytest.mark.parametrize(
    ("info_bits", "coded_bits", "base_graph"),
    [
        (2304, 3072, 1),
        (2288, 3072, 1),
        (8448, 9216, 1),
        (293, 400, 1),
        (4000, 30000, 1),
        (1536, 3072, 2),
        (3840, 15360, 2),
        (700, 5000, 2),
    ],
)
def test_encoder_equals_py3gpp(info_bits, coded_bits, base_graph):
    code = ldpc_code(info_bits, coded_bits)
    assert code.base_graph() == base_graph
    bits = random_bits(np.random.default_rng(info_bits), info_bits)
    blocks = py3gpp.nrCodeBlockSegmentLDPC(bits, base_graph)
    codeword = py3gpp.nrLDPCEncode(blocks, base_graph)
    expected = py3gpp.nrRateMatchLDPC(codeword, coded_bits, 0, "BPSK", 1)
    np.testing.assert_array_equal(code.encode(bits), expected)


@pytest.mark.parametrize("base_graph", [1, 2])
def test_encoder_equals_py3gpp_at_every_lifting_size(base_graph):
    # nrLDPCEncode derives the wrong set of shifts for short blocks, so its parts are called.
    rng = np.random.default_rng(2)
    graphs = [_load_basegraph(index, base_graph) for index in range(8)]
    for index, z in LIFTINGS:
        bits = random_bits(rng, full_size(base_graph, z))
        width = (22 if base_graph == 1 else 10) * z
        # It would take a shift of z + 1 for no entry.
        shifts = np.where(graphs[index] < 0, -1, graphs[index] % z)
        codeword = _encode_thangaraj(shifts, z, np.pad(bits, (0, width - bits.size)))
        expected = np.concatenate([codeword[2 * z : bits.size], codeword[width:]])
        code = ldpc_code(bits.size, expected.size, base_graph)
        assert code.lifting_size() == z
        np.testing.assert_array_equal(code.encode(bits), expected)


@pytest.mark.parametrize("base_graph", [1, 2])
def test_every_lifting_size_decodes_alike_on_every_instruction_set(base_graph):
    rng = np.random.default_rng(3)
    cases = []
    for _, z in LIFTINGS:
        info_bits = full_size(base_graph, z)
        code = ldpc_code(info_bits, int(info_bits * rng.uniform(1.5, 4)), base_graph)
        bits, llr = noisy_frame(code, 6, rng)
        # Multiples of 1/64 are ties for the decoder's rounding.
        hopeless = np.round(noisy_frame(code, -2, rng)[1] * 64) / 64
        hopeless[:4] = np.nan, np.inf, -np.inf, -0.0
        cases.append((code, bits, llr, hopeless))

    outcomes = []
    try:
        for name in _kernels.instruction_sets():
            _kernels.use_instruction_set(name)
            outcomes.append([])
            for code, bits, llr, hopeless in cases:
                decoded, converged, iterations = code.decode(llr)
                assert converged and np.array_equal(decoded, bits)
                outcomes[-1].append((iterations, code.decode(hopeless, 6)[0].tobytes()))
    finally:
        _kernels.use_instruction_set(_kernels.instruction_sets()[0])
    assert all(outcome == outcomes[0] for outcome in outcomes)


@pytest.mark.parametrize(("ebn0_db", "sionna"), [(2.0, 0.55), (2.25, 0.126), (2.5, 0.011)])
def test_error_rate_is_within_a_twentieth_of_a_decibel_of_sionna(ebn0_db, sionna):
    """Sionna 2.2.0 with 50 sum-product iterations."""
    code = ldpc_code(2304, 3072)
    assert frame_error_rate(code, ebn0_db + 0.05, 1500) < sionna
    assert frame_error_rate(code, ebn0_db - 0.25, 300) > sionna


@pytest.mark.parametrize("base_graph", [1, 2])
def test_the_highest_rate_decodes_without_noise(base_graph):
    rng = np.random.default_rng(4)
    for info_bits in [*range(8, 700, 3), *range(700, 3840, 97)]:
        coded_bits = info_bits + getCBSInfo(info_bits, base_graph)["Zc"]
        code, bits = ldpc_code(info_bits, coded_bits, base_graph), random_bits(rng, info_bits)
        decoded, converged, _ = code.decode(10 - 20.0 * code.encode(bits))
        assert converged and np.array_equal(decoded, bits)
        with pytest.raises(ValueError, match="coded_bits"):
            ldpc_code(info_bits, coded_bits - 1, base_graph)


def test_repeated_bits_add_up():
    assert frame_error_rate(ldpc_code(200, 8000), 3, 200) == 0


@pytest.mark.parametrize("size", [0.1, 1, 100, 1e30, np.inf])
def test_clean_ratios_of_any_size_decode(size):
    code, bits = ldpc_code(2304, 3072), random_bits(np.random.default_rng(5), 2304)
    decoded, converged, iterations = code.decode(size * (1 - 2.0 * code.encode(bits)))
    assert converged and iterations == 1 and np.array_equal(decoded, bits)


def test_certain_errors_and_erasures_are_mended():
    rng, code = np.random.default_rng(6), ldpc_code(2304, 3072)
    for _ in range(300):
        bits = random_bits(rng, 2304)
        llr = np.inf * (1 - 2.0 * code.encode(bits))
        llr[rng.choice(3072, 15)] *= -1
        llr[rng.choice(3072, 200)] = np.nan
        np.testing.assert_array_equal(code.decode(llr)[0], bits)


@pytest.mark.parametrize("value", [0, np.nan])
def test_no_information_does_not_converge(value):
    assert ldpc_code(24, 96).decode(np.full(96, value), 7)[1:] == (False, 7)


def test_iterating_past_convergence_keeps_the_codeword():
    code = ldpc_code(1000, 3000, 1)
    bits, llr = noisy_frame(code, 3, np.random.default_rng(7))
    decoded, converged, iterations = code.decode(llr, 200, stop_early=False)
    assert converged and iterations == 200 and np.array_equal(decoded, bits)


def sum_product(code, llr, iterations):
    """Each coded bit's extrinsic ratio by flooding in floating point, on py3gpp's base graph 2."""
    z = code.lifting_size()
    assert code.info_bits() == 10 * z and code.coded_bits() % z == 0
    columns = code.coded_bits() // z + 2
    shifts = _load_basegraph(next(index for index, size in LIFTINGS if size == z), 2)
    rows, places = np.nonzero(shifts[: columns - 10, :columns] >= 0)
    lanes = np.arange(z)
    checks = (rows[:, None] * z + lanes).ravel()
    bits = (places[:, None] * z + (lanes + shifts[rows, places].astype(int)[:, None]) % z).ravel()
    channel, messages = np.r_[np.zeros(2 * z), llr], np.zeros(bits.size)
    for _ in range(iterations):
        incoming = (channel + np.bincount(bits, messages))[bits] - messages
        sizes = np.log(np.tanh(np.clip(np.abs(incoming), 1e-9, 30) / 2))
        signs = 1 - 2 * ((np.bincount(checks, incoming < 0)[checks] + (incoming < 0)) % 2)
        others = np.exp(np.bincount(checks, sizes)[checks] - sizes)
        messages = signs * 2 * np.arctanh(np.minimum(others, 1 - 1e-12))
    return np.bincount(bits, messages)[2 * z :]


@pytest.mark.usefixtures("each_instruction_set")
def test_the_soft_output_is_that_of_the_sum_product_rule():
    """Just below the threshold, where both decoders come to rest short of the codeword. The
    fixed-point one only approximates the rule, most roughly for such weak ratios."""
    code = ldpc_code(1280, 2560)
    bits, llr = noisy_frame(code, 0.2, np.random.default_rng(8))
    assert not code.decode(llr, 30)[1]
    ours, expected = code.extrinsic(), sum_product(code, llr, 60)
    assert np.corrcoef(ours, expected)[0, 1] > 0.85
    assert 0.7 < np.std(ours) / np.std(expected) < 1.2
    # It leaves out the bit's own ratio, so it knows nothing of that one's noise.
    signs = 1 - 2.0 * code.encode(bits)
    assert abs(np.corrcoef(ours * signs, llr * signs)[0, 1]) < 0.1


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("sizes", [(2304, 3072), (200, 3000)])
def test_resuming_with_the_same_ratios_is_one_longer_run(sizes):
    code = ldpc_code(*sizes)
    llr = noisy_frame(code, -1.5, np.random.default_rng(9))[1]
    at_once = code.decode(llr, 9)[0], code.extrinsic()
    code.decode(llr, 4)
    np.testing.assert_array_equal(code.resume(llr, 5)[0], at_once[0])
    np.testing.assert_array_equal(code.extrinsic(), at_once[1])


def test_resuming_takes_the_new_ratios_and_keeps_what_the_checks_learnt():
    rng, code = np.random.default_rng(10), ldpc_code(2304, 3072)
    afresh = resumed = 0
    for _ in range(20):
        bits, good = noisy_frame(code, 2.8, rng)
        poor = 0.9 * (good + rng.normal(0, 1.1, good.size))
        afresh += code.decode(good)[2]
        code.decode(poor, 4)
        decoded, converged, iterations = code.resume(good)
        assert converged and np.array_equal(decoded, bits)
        resumed += iterations
    assert resumed < 0.8 * afresh


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ldpc_code(7, 100), "info_bits"),
        (lambda: ldpc_code(8449, 20000), "info_bits"),
        (lambda: ldpc_code(3841, 20000, 2), "info_bits"),
        (lambda: ldpc_code(100, 2**40), "coded_bits"),
        (lambda: ldpc_code(100, 200, 3), "base_graph"),
        (lambda: ldpc_code(100, 200).encode(np.zeros(99)), "bits has 99"),
        (lambda: ldpc_code(100, 200).decode(np.zeros(199)), "llr has 199"),
        (lambda: ldpc_code(100, 200).decode(np.zeros(200), 0), "max_iterations"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
