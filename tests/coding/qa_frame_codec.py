# SPDX-License-Identifier: GPL-3.0-or-later
"""A frame's coding, against the description in docs/coding.md built from other libraries."""

import binascii
import zlib
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import py3gpp
import pytest
from air_reference_2 import Codewords, interleave
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn._kernels import frame_codec

RATE = Fraction(3, 4)


def clean_ratios(codec, payload):
    return 8 - 16.0 * codec.encode(payload)


@pytest.mark.parametrize("length", [0, 1, 9, 1000])
def test_checksums_equal_the_standard_library(length):
    data = np.random.default_rng(length).bytes(length)
    assert _kernels.crc32(data) == zlib.crc32(data)
    assert _kernels.crc16(data) == binascii.crc_hqx(data, 0xFFFF)
    if length:
        bits = py3gpp.nrCRCEncode(np.unpackbits(np.frombuffer(data, np.uint8)).astype(int), "24B")
        assert _kernels.crc24b(data).to_bytes(3, "big") == np.packbits(bits[-24:, 0]).tobytes()


@pytest.mark.parametrize(
    ("coded_bits", "rate", "payload_bytes"),
    [
        (3072, RATE, 284),
        (54, RATE, 1),
        (12288, RATE, 1142),
        (24578, RATE, 2291),
        (16001, Fraction(1, 4), 490),
    ],
)
def test_encoding_is_as_described(coded_bits, rate, payload_bytes):
    codec = frame_codec(coded_bits, rate)
    assert codec.payload_bytes() == frame_codec.capacity(coded_bits, rate) == payload_bytes
    payload = np.random.default_rng(1).bytes(payload_bytes)
    np.testing.assert_array_equal(
        codec.encode(payload), Codewords(payload, coded_bits, rate).version()
    )
    described = Codewords(payload, coded_bits, rate, 0x89ABCDEF)
    for version in range(4):
        coded = codec.encode(payload, 0x89ABCDEF, version)
        np.testing.assert_array_equal(coded, described.version(version))


@pytest.mark.parametrize(
    ("coded_bits", "rate", "graph"),
    [
        (3000, RATE, 1),
        (400, Fraction(4, 5), 1),
        (3072, Fraction(1, 2), 2),
        (2900, Fraction(1, 4), 2),
    ],
)
def test_the_redundancy_versions_equal_py3gpp(coded_bits, rate, graph):
    codec = frame_codec(coded_bits, rate)
    payload = np.random.default_rng(7).bytes(codec.payload_bytes())
    [bits] = Codewords(payload, coded_bits, rate).blocks
    codeword = py3gpp.nrLDPCEncode(py3gpp.nrCodeBlockSegmentLDPC(bits, graph), graph)
    for version in range(4):
        expected = py3gpp.nrRateMatchLDPC(codeword, coded_bits, version, "BPSK", 1)
        np.testing.assert_array_equal(codec.encode(payload, 0, version), interleave(expected))


@pytest.mark.parametrize("coded_bits", [3072, 12290])
def test_transmissions_add_up_and_new_bits_are_worth_more_than_a_repeat(coded_bits):
    rng, codec = np.random.default_rng(8), frame_codec(coded_bits, RATE)
    payload = rng.bytes(codec.payload_bytes())

    def decodes(sigma, *versions):
        signs = [1.0 - 2.0 * codec.encode(payload, 1234, version) for version in versions]
        llrs = 2 * rng.normal(signs, sigma) / sigma**2
        decoded, mask, extrinsic = codec.combine(list(zip(versions, llrs, strict=True)))
        assert (mask == 1234) == (bytes(decoded) == payload)
        assert mask != 1234 or np.mean(extrinsic * signs[-1] > 0) > 0.95
        return mask == 1234

    # BPSK holds 3/4 bit at a sigma of 0.675, 3/8 at 1.19 and 3/16 at 1.83. A repeat gains 3 dB.
    assert decodes(0.55, 0) and not decodes(0.8, 0) and decodes(0.8, 0, 0)
    assert not decodes(1, 0, 0) and decodes(1, 0, 2) and decodes(1, 2, 0)
    assert not decodes(1.4, 0, 2) and decodes(1.4, 0, 2, 3, 1)


def test_bad_transmissions_are_named():
    codec = frame_codec(3072, RATE)
    with pytest.raises(ValueError, match="redundancy version"):
        codec.encode(bytes(284), 0, 4)
    for llrs, cause in (
        ([], "empty"),
        ([(0, [1])], "llr has 1"),
        ([(-1, np.ones(3072))], "version"),
    ):
        with pytest.raises(ValueError, match=cause):
            codec.combine(llrs)


def test_any_size_and_rate_round_trips_and_rejects_silence():
    rng = np.random.default_rng(2)
    for coded_bits in [*range(120), *np.geomspace(120, 2**19, 250).astype(int)]:
        rate = Fraction(int(rng.integers(5, 96)), 100)
        capacity = frame_codec.capacity(coded_bits, rate)
        if capacity == 0:
            assert coded_bits * min(rate, RATE) < 40
            with pytest.raises(ValueError, match="too few"):
                frame_codec(coded_bits, rate)
            continue
        assert 8 * (capacity + 4) <= coded_bits * rate
        codec, payload = frame_codec(coded_bits, rate, 4), rng.bytes(capacity)
        decoded, crc_ok, _ = codec.decode(clean_ratios(codec, payload))
        assert crc_ok and bytes(decoded) == payload
        assert not codec.decode(np.full(coded_bits, rng.choice([0, np.nan, np.inf])))[1]


def test_the_verdict_says_whether_the_payload_is_right():
    rng, codec = np.random.default_rng(3), frame_codec(12288, RATE)
    verdicts = []
    for _ in range(100):
        payload, variance = rng.bytes(codec.payload_bytes()), 0.415
        received = clean_ratios(codec, payload) / 8 + rng.normal(0, variance**0.5, 12288)
        decoded, crc_ok, _ = codec.decode(2 * received / variance)
        assert crc_ok == (bytes(decoded) == payload)
        verdicts.append(crc_ok)
    assert 5 < sum(verdicts) < 95


@pytest.mark.parametrize("coded_bits", [3072, 30720])
def test_a_fade_of_a_sixth_of_the_frame_is_mended_anywhere(coded_bits):
    codec = frame_codec(coded_bits, RATE)
    payload = np.random.default_rng(4).bytes(codec.payload_bytes())
    for start in range(0, coded_bits, coded_bits // 37):
        llr = clean_ratios(codec, payload)
        llr[start : start + coded_bits // 6] = 0
        assert codec.decode(llr)[1]


def test_mixed_orders_show_no_error_floor():
    """Nearly certain QPSK bits beside doubtful 256-QAM bits."""
    rng = np.random.default_rng(5)
    orders = np.tile(np.array([8, 2, 0, 8, 2, 2], np.uint8), 140)
    gain = np.ones(orders.size)
    noise = np.where(orders == 8, 10**-2.15, 10 ** -rng.uniform(0.8, 5, orders.size))
    codec = frame_codec(int(orders.sum()), RATE)
    for _ in range(3000):
        symbols = _kernels.qam_map(codec.encode(rng.bytes(codec.payload_bytes())), orders)
        symbols += rng.normal(size=2 * orders.size).view(complex) * np.sqrt(noise / 2)
        assert codec.decode(_kernels.qam_demap(symbols, gain, noise, orders))[1]


def test_threads_may_share_a_codec():
    rng, codec = np.random.default_rng(6), frame_codec(30720, RATE)
    payloads = [rng.bytes(codec.payload_bytes()) for _ in range(200)]
    with ThreadPoolExecutor(4) as pool:
        decoded = pool.map(lambda p: bytes(codec.decode(clean_ratios(codec, p))[0]), payloads)
        assert list(decoded) == payloads


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        *(((3072, rate), "code rate") for rate in [(0, 1), (1, 1), (1, 0), (-1, -2), (24, 25)]),
        ((2**20 + 1, RATE), "coded_bits"),
        ((3072, RATE, 0), "max_iterations"),
    ],
)
def test_bad_arguments_are_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        frame_codec(*arguments)
