# SPDX-License-Identifier: GPL-3.0-or-later
"""Plans that move, written from docs/air-format.md. `frame` is always a Transmitter of
air_reference_3 that has the request's layout."""

import itertools
import math
import struct
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from air_reference import Plan
from air_reference_3 import pack_request

_CIRCLE = 2**14 * np.exp(2j * np.pi * np.arange(1024) / 1024)
TURNS = np.rint([_CIRCLE.real, _CIRCLE.imag]).astype(np.int64)
STEPS = [round(16 * math.log2(1 + (m + 0.5) / 64)) for m in range(64)]


@cache
def amount(i):
    return round(2 ** (12 + i % 16 / 16)) * 2 ** (i // 16) // 2**12


def step(x):
    e = x.bit_length() - 1
    return 16 * e + STEPS[64 * x // 2**e - 64]


def turned(re, im, i):
    """The two parts of (re + j im) turn(i)."""
    cos, sin = TURNS[:, i % 1024]
    return np.array([re * cos - im * sin, re * sin + im * cos])


class Request(NamedTuple):
    """One that moves. Its model is as pack_request takes it."""

    precoder: str
    layout: tuple
    model: tuple
    bits: int = 2
    coded_bits: int = 0
    snr: int = 15 * 256
    rate: int = 5
    plan_id: int = 512
    time: int = 0
    horizon: int = 2**32 - 1
    has_time: bool = True
    heard_time: int = 0
    cell_factor: int = 1
    hold: int = 0
    needs: tuple = (23, 57, 85, 111)
    open_bits: int = 4
    open_rate: int = 3

    def pack(self, **others):
        sizes = (self.cell_factor - 1) << 5 | self.hold
        motion = self.heard_time.to_bytes(6, "big")
        motion += struct.pack(
            ">B4hB", sizes, *self.needs, self.open_bits // 2 << 5 | self.open_rate
        )
        fields = dict(zip(self._fields[: self._fields.index("has_time")], self, strict=False))
        fields |= {"flags": 32 + 16 * (not self.has_time), "motion": motion}
        return pack_request(**fields | others)

    @property
    def paths(self):
        return [path[:5] for path in self.model if path[5] == 0]

    def tick(self, time):
        d = (time - self.time + 2**47) % 2**48 - 2**47
        return d // 16 if self.model and self.has_time and 0 <= d < self.horizon else None

    def runs(self, frame):
        """The positions of each run's symbols in frame 0."""
        size = frame.M * frame.N if self.precoder == "cyclic" else frame.cell * self.cell_factor
        return [slot[k : k + size] for slot in frame.slots for k in range(0, slot.size, size)]

    def strengths(self, frame, age):
        """By symbol, of those that take part."""
        paths, found, first = self.paths, {}, 0
        re, im, delays, *_ = np.array(paths, np.int64).reshape(-1, 5).T[..., None]
        for run in self.runs(frame):
            n, k = run.size, np.arange(run.size)
            t = age + int(run[0]) + n // 2
            phases = [(f * t + drift * t**2 // 2**13 + 2**21) // 2**22 for *_, drift, f in paths]
            g = turned(re, im, np.array(phases, np.int64)[:, None]) // 2**14
            sums = turned(*g, (n - 8 * np.where(2 * k < n, k, k - n) * delays) // (2 * n)).sum(1)
            for i, power in enumerate(((abs(sums) // 2**14) ** 2).sum(0).tolist()):
                s = step(power + 1) + 16 * self.snr // 771 - 320 - 16 * (2 * i == n)
                if not (n >= 64 and abs(2 * i - n) < n / 64):
                    found[first + i] = min(max(s, 0), 511)
            first += n
        return found

    def pour(self, strengths, symbols):
        water, floors = 2**32 * symbols, {}
        for k in sorted(strengths, key=strengths.get, reverse=True):
            floor = amount(640 - strengths[k])
            if floor * len(floors) >= water:
                break
            water, floors[k] = water + floor, floor
        return {k: (self.bits, water / len(floors) - floor) for k, floor in floors.items()}

    def load_bits(self, strengths, symbols):
        t = [0, *(amount(512 + need) for need in self.needs)]
        rises = (step(max(b - a, 1)) + 128 for a, b in itertools.pairwise(t))
        offers = sorted(
            (r - s, i, k)
            for i, r in enumerate(itertools.accumulate(rises, max), 1)
            for k, s in strengths.items()
        )
        wanted = (self.coded_bits + 1) // 2
        if not self.coded_bits:
            spent = itertools.accumulate(amount(price) for price, *_ in offers)
            w, u = sum(total <= 2**32 * symbols for total in spent), max(symbols // 32, 1)
            wanted = max(u * ((w + u // 2) // u), min(max(symbols // 8, 128), symbols))
        return {k: (2 * i, t[i] / amount(256 + strengths[k])) for _, i, k in offers[:wanted]}

    def age(self, frame, tick, index):
        return 16 * tick + 8 + index * frame.stride

    def cells(self, frame, tick, index=0):
        """Each symbol's bits and power."""
        symbols, strengths = frame.M * frame.N, self.strengths(frame, self.age(frame, tick, index))
        loads = (self.pour if self.bits else self.load_bits)(strengths, symbols)
        bits, powers = np.array([loads.get(k, (0, 0)) for k in range(symbols)]).T
        return bits.astype(int), powers / powers.mean()

    def carried(self, age):
        """The paths then, in the units of a request that stands, but not rounded."""
        if self.hold:
            age = 2**self.hold * (age // 2**self.hold + Fraction(1, 2))
        for re, im, delay, drift, doppler in self.paths:
            cycles = Fraction(doppler * age, 2**32) + Fraction(drift * age**2, 2**45)
            gain = complex(re, im) * np.exp(2j * np.pi * float(cycles % 1))
            then = 0 if self.hold else doppler / 2**12 + drift * age / 2**24
            yield gain.real, gain.imag, delay, then

    def plan(self, frame, tick, index=0):
        plan_id = self.plan_id + tick % 256
        if self.precoder not in ("fast", "cyclic"):
            paths = list(self.carried(self.age(frame, tick, index)))
            loading = self.rate, self.bits, self.snr, self.coded_bits
            return frame.exact(self.precoder, paths, *loading)._replace(id=plan_id)
        bits, powers = self.cells(frame, tick, index)
        ends = np.cumsum([run.size for run in self.runs(frame)])[:-1]

        def precode(x):
            runs = np.split(x * np.sqrt(powers), ends)
            return np.concatenate([np.fft.ifft(run, norm="ortho") for run in runs])

        return Plan(plan_id, self.rate, bits, precode)
