# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter of version 2, written from docs/older-air-formats.md and docs/air-format.md.

The codewords follow docs/coding.md. Of the module it uses only the LDPC encoder, the CRC-24B, the
frame's capacity and the mapper, which qa_ldpc, qa_frame_codec and qa_qam check.
"""

import binascii
import itertools
import math
import struct
import zlib
from functools import cache

import air_reference
import numpy as np
import py3gpp
from air_reference import RATES, Plan, plan_id, randoms
from gnuradio.otfsftn._kernels import crc24b, ldpc_code, qam_map

HEADER = {"version": 3, "content": 2, "modulation": 3, "rate": 5, "plan_id": 12, "slot": 6}
HEADER |= {"spares": 1, "sender": 8, "sequence": 16, "frames": 5, "repairs": 6, "epoch": 12}
HEADER |= {"lag": 10, "answers": 10, "redundancy": 2, "more": 1, "reserved": 10}
_ACKNOWLEDGEMENT = struct.Struct(">BHIIHIBB")


def pack_acknowledgement(epoch, counter, base=0, runs=(), shares=(), sender=0, session=7, lost=0):
    fields = sender, epoch, session, counter, base, lost, len(runs), len(shares)
    body = b"OA\x01" + _ACKNOWLEDGEMENT.pack(*fields)
    body += b"".join(struct.pack(">HH", *run) for run in runs)
    body += b"".join(struct.pack(">HH", *at) + bits.to_bytes(3, "big") for *at, bits in shares)
    return body + zlib.crc32(body).to_bytes(4, "big")


def parse_acknowledgement(message):
    """The arguments of pack_acknowledgement."""
    *fields, runs, shares = _ACKNOWLEDGEMENT.unpack_from(message, 3)
    parsed = dict(
        zip(("sender", "epoch", "session", "counter", "base", "lost"), fields, strict=True)
    )
    entries = message[3 + _ACKNOWLEDGEMENT.size :]
    parsed["runs"] = list(struct.iter_unpack(">HH", entries[: 4 * runs]))
    wanted = struct.iter_unpack(">HH3s", entries[4 * runs :][: 7 * shares])
    parsed["shares"] = [(*at, int.from_bytes(bits, "big")) for *at, bits in wanted]
    assert pack_acknowledgement(**parsed) == message
    return parsed


def interleave(bits):
    steps = itertools.count(bits.size * 618034 // 1000000)
    step = next(s for s in steps if math.gcd(s, bits.size) == 1)
    return bits[np.arange(bits.size) * step % bits.size]


def sturdy_symbols(data):
    """These bytes and their CRC, coded as a header is."""
    data += binascii.crc_hqx(data, 0xFFFF).to_bytes(2, "big")
    bits, k = np.unpackbits(np.frombuffer(data, np.uint8)), np.arange(18 * len(data))
    coded = ldpc_code(bits.size, 2 * k.size, 2).encode(bits)
    return qam_map(interleave(coded), np.full(k.size, 2)) * 2**0.5 * 1j ** (k * (k + 1) // 2 % 4)


@cache
def gold_bytes(count):
    return np.packbits(py3gpp.nrPRBS(1, 8 * count).astype(np.uint8))


class Codewords:
    """The rings of a payload's codewords."""

    def __init__(self, payload, coded_bits, rate, mask=0):
        scrambled = (np.frombuffer(payload, np.uint8) ^ gold_bytes(len(payload))).tobytes()
        frame = scrambled + (zlib.crc32(scrambled) ^ mask).to_bytes(4, "little")
        count = math.ceil(math.floor(coded_bits * rate) / (3840 if rate <= 0.25 else 8448))
        parts = map(bytes, np.frombuffer(frame, np.uint8).reshape(count, -1))
        checked = [part + crc24b(part).to_bytes(3, "big") * (count > 1) for part in parts]
        blocks = [np.unpackbits(np.frombuffer(part, np.uint8)) for part in checked]
        self.blocks, self.coded_bits, k = blocks, coded_bits, len(blocks[0])
        code = ldpc_code(k, coded_bits // count)
        self.graph, z = code.base_graph(), code.lifting_size()
        whole = ldpc_code(k, k + (44 if self.graph == 1 else 40) * z, self.graph)
        self.rings = [whole.encode(block) for block in blocks]
        k0 = z * np.array((0, 17, 33, 56) if self.graph == 1 else (0, 13, 25, 43))
        self.places = k0 - np.clip(k0 + 2 * z - k, 0, (22 if self.graph == 1 else 10) * z - k)

    def run(self, place, bits):
        sizes = ((bits + k) // len(self.rings) for k in itertools.count())
        parts = zip(self.rings, sizes, strict=False)
        return np.concatenate([ring.take(place + np.arange(n), mode="wrap") for ring, n in parts])

    def version(self, redundancy=0):
        return interleave(self.run(self.places[redundancy], self.coded_bits))


class Transmitter(air_reference.Transmitter):
    version, widths = 2, HEADER

    def __init__(self, *frame, spares=True, sender=0, epoch=0, **shape):
        self.spares, self.sender, self.epoch = spares, sender, epoch
        super().__init__(*frame, **shape)

    def lay_out(self, slot):
        """Of the head and of frame 0. Each place is a position."""
        self.slot, self.zone, symbols = slot, max(self.guard, 9), self.M * self.N
        self.most_frames = min(max(24576 // symbols, 1), 32)
        shares = 6 if self.guard < 9 else 3
        cells, count = math.ceil(symbols / self.cell), math.ceil(symbols / slot)
        late = max(cells // (6 * count), 1)
        ends = [self.cell * (cells * j // count + j % 2 * late) for j in range(count)]
        payloads = np.diff([*ends, symbols])
        self.spare_counts = [math.ceil(p / 64) * self.spares for p in payloads]
        self.pilots, runs = [208 + self.zone], []
        for size in [288 // shares] * shares + list(payloads + self.spare_counts):
            runs.append(self.pilots[-1] + self.zone + 1 + np.arange(size))
            self.pilots.append(runs[-1][-1] + 1 + self.zone)
        self.head_pilots, self.pilots = self.pilots[: shares + 1], self.pilots[shares + 1 :]
        self.header_places, self.whole_slots = np.concatenate(runs[:shares]), runs[shares:]
        self.slots = [run[:p] for run, p in zip(self.whole_slots, payloads, strict=True)]

    def cyclic(self, cells, rate=5):
        p = np.concatenate([np.full(slot.size, slot.size) for slot in self.slots])
        i = np.concatenate([np.arange(slot.size) for slot in self.slots])
        bits, levels = np.array(cells)[i * len(cells) // p].T
        bits[np.abs(2 * i - p) < p / 64] = 0
        powers = np.where(bits > 0, 10 ** (levels / 10), 0)

        def precode(x):
            runs = np.split(x * np.sqrt(powers / powers.mean()), np.flatnonzero(i == 0)[1:])
            return np.concatenate([np.fft.ifft(run, norm="ortho") for run in runs])

        return Plan(plan_id(rate, bits, bytes(list(levels))), rate, bits, precode)

    def frames(self, plan, message, number=0, content=0, wrong_bits=0):
        """The codewords of each part of a message, from the frame of this number on. wrong_bits
        are flipped in each one's CRC."""
        size, frames = plan.codec.payload_bytes(), []
        if len(message) > size:
            message += zlib.crc32(message).to_bytes(4, "little")
        for n, start in enumerate(range(0, len(message) or 1, size), number):
            part, ends = message[start : start + size], start + size >= len(message)
            frames.append(self.frame(plan, part, n, start == 0, ends, content, wrong_bits))
        return frames

    def frame(self, plan, contents, number, starts=True, ends=True, content=0, mask=0):
        """The codewords of one frame. mask is one more term of its mask."""
        size = plan.codec.payload_bytes()
        mask ^= 2**16 * number + 16 * (self.epoch ^ self.sender) + 8 * content
        mask ^= 0x4E9D3A74 * starts ^ 0xAD5AB56A * ends ^ 0x9B366CD9 * (len(contents) < size)
        padded = np.frombuffer((contents + b"\x80").ljust(size, b"\0")[:size], np.uint8)
        whitened = padded ^ (randoms(2**16 * self.sender + number, size) >> 24).astype(np.uint8)
        return Codewords(whitened.tobytes(), int(plan.bits.sum()), RATES[plan.rate], mask)

    def repairs(self, plan, shares, count=None):
        """The bits of the repair frames for shares of codewords, a place and the bits wanted."""
        e, wanted = int(plan.bits.sum()), np.cumsum([0, *(bits for *_, bits in shares)])
        most = min(self.most_frames, 2 ** self.widths["repairs"] - 1)
        count = count or min(max((wanted[-1] + 2 * e // 3) // e, 1), most)
        given = np.diff(wanted * count * e // wanted[-1])
        runs = [words.run(place, b) for (words, place, _), b in zip(shares, given, strict=True)]
        return np.split(interleave(np.concatenate(runs)), count)

    def header(self, plan, **given):
        fields = dict.fromkeys(self.widths, 0)
        fields |= {"version": self.version, "modulation": plan.bits.max() // 2 - 1}
        fields |= {"rate": plan.rate, "plan_id": plan.id, "slot": self.slot // 16 - 1}
        fields |= {"spares": self.spares, "sender": self.sender, "epoch": self.epoch} | given
        word = "".join(f"{int(fields[name]):0{width}b}" for name, width in self.widths.items())
        return sturdy_symbols(int(word, 2).to_bytes(14, "big"))

    def fill(self, plan, s):
        """A frame's slots, with their spares."""
        runs = np.split(s, np.cumsum([slot.size for slot in self.slots])[:-1])
        for run, e in zip(runs, self.spare_counts, strict=True):
            y = np.r_[run, np.zeros(e)]
            if e and not plan.id:
                n, i, u = y.size, np.arange(y.size)[:, None], np.eye(y.size)[:, -e:]
                v = np.sin(np.pi * (i + 1) * (np.arange(e) + 1) / (n + 1))
                v *= (-1) ** i * np.sqrt(2 / (n + 1))
                y = y - (u + v) @ np.linalg.solve(np.eye(e) + v.T @ u, (u + v).T @ y)
            yield y

    def burst(self, plan, frames, lead_in=24, backoff_db=None, header=None, **fields):
        """frames holds each one's coded bits. header sets fields without regard to the frames."""
        u, data = self.symbols(plan, frames, lead_in, fields, header)
        return self.shape(u, data, plan.flattened, backoff_db)

    def symbols(self, plan, frames, lead_in, fields, header):
        """From the lead-in to the tail: all but the frames' slots, and those slots."""
        starts = (self.pilots[-1] - self.head_pilots[-1]) * np.arange(len(frames))
        pilots = np.r_[self.head_pilots, np.add.outer(starts, self.pilots).ravel()]
        u = np.zeros(lead_in + pilots[-1] + self.zone + 18, complex)
        k, from_preamble = np.arange(-lead_in, 112), u[lead_in:]
        signs = np.array([1, 1, 1, 1, -1, 1, -1])[np.maximum(k, 0) // 16]
        u[: k.size] = np.sqrt(2) * np.exp(-1j * np.pi * k**2 / 16) * signs
        r = randoms(152443, 96)
        from_preamble[112:208] = 1 - 2 * (r >> 31) + 1j * (1 - 2 * (r >> 30 & 1))
        for m, middle in enumerate(pilots):
            word = 2.1 * np.array([1, 1, 1, -1, 1]) * np.exp(1j * np.pi * m * (m + 1) / 16)
            from_preamble[middle - 2 : middle + 3] = word
        fields = fields | {"frames": max(len(frames) - 1, 0)} | (header or {})
        from_preamble[self.header_places] = self.header(plan, **fields)

        data, places = np.zeros_like(u), lead_in + np.concatenate(self.whole_slots)
        for start, bits in zip(starts, frames, strict=True):
            s = plan.precode(qam_map(bits, plan.bits).astype(complex))
            data[start + places] = np.concatenate(list(self.fill(plan, s)))
        return u, data
