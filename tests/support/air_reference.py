# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter of version 1, written from docs/older-air-formats.md and docs/air-format.md.

Of the module it uses only the codes and the mapper, which qa_ldpc, qa_frame_codec and qa_qam check
against docs/coding.md.
"""

import binascii
import math
import struct
import zlib
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize
from gnuradio.otfsftn._kernels import frame_codec, ldpc_code, qam_map

_RATES = """1/4 1/3 2/5 1/2 2/3 3/4 5/6 8/9 2/7 3/10 3/8 3/7 4/9 7/15 8/15 5/9
7/12 3/5 5/8 9/14 11/16 7/10 8/11 7/9 4/5 9/11 6/7 7/8 9/10 11/12 12/13 14/15"""
RATES = [Fraction(rate) for rate in _RATES.split()]  # version 1 has the first eight
PRECODERS = ["none", "fast", "evd", "evd-uniform", "optimal", "cyclic"]

# What the tests of all versions send and ask for.
CELLS = [(k % 5 * 2, 31 - 3 * (k % 7)) for k in range(23)]
PATHS = [(16384, 0, 0, 0), (-3000, 9000, 333, 0), (2500, 2500, 1000, 0)]
MOVING_PATHS = [(16384, 0, 0, 900), (-3000, 9000, 333, -1500), (2500, 2500, 1000, 200)]
DATA = np.random.default_rng(0).bytes(5000)


def assert_same_samples(actual, expected, tolerance=2e-5):
    assert actual.shape == expected.shape
    assert np.abs(actual - expected).max() < tolerance * np.abs(expected).max()


class Plan(NamedTuple):
    id: int
    rate: int
    bits: np.ndarray
    precode: object
    flattened: bool = True

    @property
    def codec(self):
        return frame_codec(int(self.bits.sum()), RATES[self.rate])


def pack_request(
    precoder,
    rate=5,
    bits=2,
    plan_id=0,
    snr=0,
    coded_bits=0,
    cells=(),
    paths=(),
    numbers=(7, 1),
    layout=None,
):
    """With a slot and spares as its layout, the request is of version 2."""
    fields = PRECODERS.index(precoder), rate, bits, *numbers, plan_id, snr, coded_bits
    body = b"OF" + struct.pack(">BBBBIIHhIHB", 2 if layout else 1, *fields, len(cells), len(paths))
    body += struct.pack(">H", layout[1] << 15 | layout[0]) if layout else b""
    body += bytes(b // 2 << 5 | level for b, level in cells) + np.array(paths, ">i2").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "big")


def randoms(r, count):
    """The generator's states after r."""
    return np.array([r := (1664525 * r + 1013904223) % 2**32 for _ in range(count)])


def splitmix(count):
    values, state = [], 0
    for _ in range(count):
        x = state = (state + 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        values.append(((x ^ x >> 31) >> 11) / 2**53)
    return np.array(values)


def plan_id(rate, bits, digest):
    return 1 + zlib.crc32(bytes([rate, *bits]) + digest) % 4095


class Transmitter:
    def __init__(
        self, M=128, N=12, alpha=0.8, beta=0.25, spacing=30e3, sps=2, span=16, guard=0, slot=0
    ):
        self.M, self.N, self.sps, self.sequence = M, N, sps, 0
        self.guard = guard or min(max(math.ceil(2.6e-6 * M * spacing) + 1, 6), 48)
        self.cell = next(c for c in (16, 32, 64, 128) if 2 * c >= 5 * self.guard)
        wanted = min(max(M * spacing / 30e3, 64), 512)
        self.lay_out(slot or 2 * self.cell * max(round(wanted / (2 * self.cell)), 1))

        t = alpha * np.arange(-span * sps, span * sps + 1) / sps + 1e-8  # beside the poles
        p = np.sin(np.pi * t * (1 - beta)) + 4 * beta * t * np.cos(np.pi * t * (1 + beta))
        p /= np.pi * t * (1 - (4 * beta * t) ** 2)
        self.p = p / np.linalg.norm(p)
        self.g = np.correlate(self.p, self.p, "full")[::sps]
        k = np.arange(-24, 25)
        waves = np.cos(2 * np.pi * np.outer(np.arange(1024) / 1024, k))
        lags = np.arange(-2 * span, 2 * span + 1)
        spectrum = np.cos(2 * np.pi * np.outer(np.arange(1024) / 1024, lags)) @ self.g
        w = (1 - (k / 25) ** 4) * ((spectrum + 0.005) ** -0.5 @ waves)
        self.w = w / np.sqrt(np.mean(spectrum * (waves @ w) ** 2))

    def lay_out(self, slot):
        symbols, units = self.M * self.N, math.ceil(self.M * self.N / slot)
        count = math.ceil(units / 12)
        self.pilots, self.header_places, self.slots = [96 + self.guard], [], []
        for q in range(count):
            start, end = (min(slot * (units * i // count), symbols) for i in (q, q + 1))
            lengths = np.diff([start, *range(start + slot // 2, end, slot), end])
            for i, length in enumerate(lengths):
                share = 0 if q else 96 * (i + 1) // lengths.size - 96 * i // lengths.size
                first = self.pilots[-1] + self.guard + 1
                self.header_places += range(first, first + share)
                self.slots.append(np.arange(length) + first + share)
                self.pilots.append(first + share + length + self.guard)

    def open_loop(self, bits=2, rate=5):
        def precode(x):
            return np.fft.ifft(x.reshape(self.N, self.M), axis=0, norm="ortho").ravel()

        return Plan(0, rate, np.full(self.M * self.N, bits), precode)

    def fast(self, cells, rate=5):
        bits, levels = np.resize(cells, (self.M * self.N, 2)).T
        powers = np.where(bits > 0, 10 ** (levels / 10), 0)

        def precode(x):
            runs = np.split(x * np.sqrt(powers / powers.mean()), range(0, x.size, self.cell)[1:])
            return np.concatenate([np.fft.ifft(run, norm="ortho") for run in runs])

        return Plan(plan_id(rate, bits, bytes(list(levels))), rate, bits, precode)

    def response(self, t):
        spaced = np.zeros(48 * self.sps + 1)
        spaced[:: self.sps] = self.w
        sampled = np.convolve(np.convolve(self.p, self.p), spaced)
        grid = np.arange(48 * 32 + 1) / 32
        offsets = np.arange(sampled.size) - sampled.size // 2
        table = np.sinc(grid[:, None] * self.sps - offsets) @ sampled
        return np.interp(np.abs(t), grid, table) * (np.abs(t) < 48)

    def modes(self, precoder, places, gains, dopplers, responses):
        n = places.size
        channel = np.zeros((n + responses.shape[1], n), complex)
        for k, place in enumerate(places):
            column = gains * np.exp(2j * np.pi * dopplers * place) @ responses
            channel[k : k + column.size, k] = column
        energy = scipy.linalg.toeplitz(np.r_[self.g[self.g.size // 2 :], np.zeros(n)][:n])
        v = splitmix(n)
        t = np.diag(1 + 1e-4 * (np.argsort(v) - (n - 1) / 2) / n)
        if precoder == "optimal":
            t = np.linalg.solve(np.linalg.cholesky(energy).T, t)
        _, roots, rows = np.linalg.svd(channel @ t, full_matrices=False)
        turns = np.exp(-2j * np.pi * v) @ rows.conj().T
        modes = t @ rows.conj().T * turns.conj() / np.abs(turns)
        return modes, roots**2, np.diag(modes.conj().T @ energy @ modes).real

    def exact(self, precoder, paths, rate=5, bits=2, snr=0, coded_bits=0):
        real, imaginary, delays, dopplers = (np.array(paths) * 2.0 ** np.r_[-14, -14, -8, -20]).T
        responses = self.response(np.arange(-24, self.guard + 24) - delays[:, None])
        channel = real + 1j * imaginary, dopplers, responses
        modes, *rest = zip(*(self.modes(precoder, s, *channel) for s in self.slots), strict=True)
        gains, costs = map(np.concatenate, rest)
        live, uniform, n = gains > 1e-6 * gains.max(), precoder == "evd-uniform", gains.size

        def poured(level):
            return live * np.maximum(level / costs - 10 ** (-snr / 2560) / gains, 0)

        if bits:
            level = scipy.optimize.brentq(lambda level: poured(level) @ costs - n, 0, 1e9)
            powers = 1.0 * live if uniform else poured(level)
            orders = bits * (powers > 0)
        else:
            t = 2 ** (2 * np.arange(5) * float(RATES[rate])) - 1
            prices = t[1:, None] / gains if uniform else np.diff(t)[:, None] * costs / gains
            steps = sorted(
                (round(100 * math.log(prices[i, k])), i, k)
                for i in range(4)
                for k in np.flatnonzero(live)
            )
            taken = np.bincount([k for *_, k in steps[: math.ceil(coded_bits / 2)]], minlength=n)
            orders, powers = 2 * taken, 1.0 * (taken > 0) if uniform else t[taken] / gains
        matrix = scipy.linalg.block_diag(*modes) * np.sqrt(powers * n / (powers @ costs))
        z = np.exp(2j * np.pi * splitmix(n))
        check = 32 * np.vdot(z, matrix @ z) / np.linalg.norm(matrix @ z)
        digest = struct.pack(">ii", round(check.real), round(check.imag))
        return Plan(plan_id(rate, orders, digest), rate, orders, matrix.__matmul__, False)

    def header(self, plan, length, version=1, content=0, first=1, last=1):
        word = f"{version:03b}{content:02b}{first:b}{last:b}{plan.bits.max() // 2 - 1:02b}"
        word += f"{plan.rate:03b}{plan.id:012b}{self.sequence:016b}{length:016b}"
        word += f"{binascii.crc_hqx(int(word, 2).to_bytes(7, 'big'), 0xFFFF):016b}"
        k = np.arange(96)
        coded = ldpc_code(72, 192).encode([int(bit) for bit in word])
        return qam_map(coded, np.full(96, 2)) * 1j ** (k * (k + 1) // 2 % 4)

    def burst(self, plan, payload, lead_in=24, backoff_db=None, **fields):
        u = np.zeros(lead_in + self.pilots[-1] + self.guard + 18, complex)
        k, from_preamble = np.arange(-lead_in, 96), u[lead_in:]
        u[: k.size] = np.sqrt(2) * np.exp(-1j * np.pi * k**2 / 32) * np.where(k < 64, 1, -1)
        from_preamble[self.pilots] = 4 * np.exp(1j * np.pi * np.arange(len(self.pilots)) ** 2 / 16)
        from_preamble[self.header_places] = self.header(plan, len(payload), **fields)
        padded = np.frombuffer(payload.ljust(plan.codec.payload_bytes(), b"\0"), np.uint8)
        whitened = padded ^ (randoms(self.sequence, padded.size) >> 24).astype(np.uint8)
        self.sequence = (self.sequence + 1) % 2**16

        data = np.zeros_like(u)
        x = qam_map(plan.codec.encode(bytes(whitened)), plan.bits)
        data[lead_in + np.concatenate(self.slots)] = plan.precode(x.astype(complex))
        return self.shape(u, data, plan.flattened, backoff_db)

    def shape(self, u, data, flattened, backoff_db):
        u = np.convolve(u + data * flattened, self.w, "same") + data * (not flattened)
        spaced = np.zeros(u.size * self.sps, complex)
        spaced[:: self.sps] = u
        y = np.convolve(spaced, self.p)[self.p.size // 2 :][: spaced.size]
        if backoff_db is not None:
            y *= np.sqrt(self.sps) * 10 ** (-backoff_db / 20)
            y /= np.maximum(np.abs(y) / 0.9999, 1)
        fade = np.sin(np.pi * (np.arange(12 * self.sps) + 0.5) / (24 * self.sps)) ** 2
        y[: fade.size] *= fade
        y[-fade.size :] *= fade[::-1]
        return y

    def message(self, plan, data, content=0, **level):
        """The bursts of a PDU or an announcement, one a row."""
        size = plan.codec.payload_bytes()
        if len(data) > size:
            data += zlib.crc32(data).to_bytes(4, "little")
        starts = range(0, len(data) or 1, size)
        flags = [{"content": content, "first": s == 0, "last": s == starts[-1]} for s in starts]
        parts = zip(starts, flags, strict=True)
        return np.array([self.burst(plan, data[s : s + size], **level, **f) for s, f in parts])
