# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter of version 3, written from docs/air-format.md and docs/coding.md.

It takes from air_reference_2 what the two versions share, and uses no more of the module.
"""

import itertools
import math
import struct
import zlib

import air_reference
import air_reference_2
import numpy as np

HEADER = {"version": 3, "content": 2, "modulation": 2, "rate": 5, "plan_id": 12, "slot": 6}
HEADER |= {"spares": 1, "sender": 8, "sequence": 16, "frames": 5, "repairs": 5, "epoch": 12}
HEADER |= {"lag": 9, "answers": 10, "redundancy": 2, "more": 1, "destination": 8, "control": 4}
HEADER |= {"antennas": 1}
BLOCKS = [*range(13), 16, 22, 30]
PACKED = 0xFFBC4100


def sealed(body):
    return body + zlib.crc32(body).to_bytes(4, "big")


def pack_request(
    precoder,
    layout,
    addressee=None,
    wants_time=False,
    model=(),
    time=0,
    horizon=0,
    flags=0,
    motion=b"",
    duty=None,
    **plan,
):
    """A path of the model is its gain's two parts, delay, drift, Doppler and antenna. flags are
    further ones, and motion is the fields of a request that moves. duty is in 64ths."""
    body = b"OF\x03" + air_reference.pack_request(precoder, layout=layout, **plan)[3:-4]
    flags += 128 * (addressee is not None) + 64 * wants_time + 8 * (duty is not None)
    body += bytes([flags, addressee or 0, len(model)])
    if duty is not None:
        body += bytes([duty])
    if model:
        body += time.to_bytes(6, "big") + horizon.to_bytes(4, "big")
    return sealed(body + b"".join(struct.pack(">hhhhiB", *path) for path in model) + motion)


def item(kind, data):
    return (kind << 9 | len(data)).to_bytes(2, "big") + data


def time_item(symbols):
    return item(1, (symbols % 2**48).to_bytes(6, "big"))


def code_item(*codes):
    """Each is a code rate's index and the coded bits."""
    return item(2, b"".join(bytes([rate]) + int(bits).to_bytes(3, "big") for rate, bits in codes))


def message_item(message):
    return item(message[1], message[2:-4])


def blocks_for(items):
    return next(n for n in BLOCKS if 16 * n >= len(items) + 2) if items else 0


def each(plan, count):
    """A plan for each frame, from one for all or from a list."""
    return plan[:count] if isinstance(plan, list) else [plan] * count


def leb128(n):
    return bytes([n]) if n < 128 else bytes([128 | n % 128]) + leb128(n // 128)


def packed(pieces):
    return b"".join(leb128(len(piece)) + piece for piece in pieces)


def cut(pdus, capacity):
    """For each frame of PDUs that all wait: its pieces, whether the first starts a message, and
    whether the last ends one."""
    waiting, rest = list(pdus), b""

    def take(room):
        pdu = waiting.pop(0)
        if len(pdu) > room:
            pdu += zlib.crc32(pdu).to_bytes(4, "little")
        return pdu[:room], pdu[room:]

    while waiting or rest:
        starts = not rest
        piece, rest = take(capacity) if starts else (rest[:capacity], rest[capacity:])
        pieces = [piece]
        while waiting and not rest and (left := capacity - len(packed(pieces))) >= 2:
            room, size = left - len(leb128(left)), len(waiting[0])
            if size > room and (room < max(16, capacity // 32) or size == capacity):
                break
            piece, rest = take(room)
            pieces.append(piece)
        yield pieces, starts, not rest


class Transmitter(air_reference_2.Transmitter):
    version, widths = 3, HEADER

    def __init__(self, *frame, destination=None, **shape):
        super().__init__(*frame, **shape)
        self.destination = self.sender if destination is None else destination

    @property
    def stride(self):
        return int(self.pilots[-1] - self.head_pilots[-1])

    def frames_beside(self, items):
        """The most frames that the module sends with the items of these messages."""
        block = self.head_pilots[-1] + self.zone + 1 - 208
        displaced = math.ceil(blocks_for(items) * block / self.stride)
        return max(self.most_frames - displaced, 0) if blocks_for(items) <= 22 else 0

    def pack(self, plan, pdus, number=0):
        """The codewords of each frame of these PDUs, from the frame of this number on."""
        frames = []
        for n, (pieces, *flags) in enumerate(cut(pdus, plan.codec.payload_bytes()), number):
            contents, mask = (packed(pieces), PACKED) if pieces[1:] else (pieces[0], 0)
            frames.append(self.frame(plan, contents, n % 2**16, *flags, mask=mask))
        return frames

    def burst(self, plan, frames, lead_in=24, backoff_db=None, header=None, control=b"", **fields):
        """control is a row of items. Here and below, a plan may be a list of each frame's."""
        fields |= {"destination": self.destination, "control": BLOCKS.index(blocks_for(control))}
        if not frames:
            fields |= {"content": 2, "epoch": 0}
        if fields.get("lag") == 512:
            fields |= {"lag": 511, "sequence": (fields["sequence"] - 1) % 2**16}
        plans, [plan] = each(plan, len(frames)), each(plan, 1)
        alike = [
            bits if own is plan else frames[0] for own, bits in zip(plans, frames, strict=True)
        ]
        u, data = self.symbols(plan, alike, lead_in, fields, header)
        places = lead_in + np.concatenate(self.whole_slots)
        for f, own in enumerate(plans):
            if own is not plan:
                alone = self.symbols(own, [frames[f]], lead_in, {}, None)[1]
                data[places + f * self.stride] = alone[places]

        head = u[lead_in + 208 : lead_in + self.head_pilots[-1] + self.zone + 1]
        blocks = np.tile(head, (blocks_for(control), 1))
        if control:
            symbols = air_reference_2.sturdy_symbols(control.ljust(16 * len(blocks) - 2, b"\0"))
            blocks[:, self.header_places - 208] = symbols.reshape(-1, 288)
        u = np.insert(u, u.size - 17, blocks.ravel())
        return self.shape(u, np.pad(data, (0, blocks.size)), plan.flattened, backoff_db)

    def repairs(self, plan, shares, count=None):
        plans = each(plan, count or min(self.most_frames, 31))
        sizes, wanted = np.array([own.bits.sum() for own in plans]), sum(s[2] for s in shares)
        fits = np.cumsum(sizes) <= wanted + 2 * sizes // 3
        count = count or 1 + len(list(itertools.takewhile(bool, fits[1:])))
        joined = plans[0]._replace(bits=sizes[:count])
        return np.split(super().repairs(joined, shares, 1)[0], np.cumsum(sizes[: count - 1]))

    def moved(self, plan, first_plan, frames, control=b"", redundancy=0, codes=None, **fields):
        """The burst that moves the codewords of these frames from their first plan to plan. codes
        stand in for the list that the module would send."""
        firsts = each(first_plan, len(frames))
        listed = [(first.rate, first.bits.sum()) for first in firsts]
        while listed[-2:-1] == listed[-1:]:
            listed.pop()
        plans = each(plan, self.most_frames - 2 * (len(listed) > 1))
        held = sum(first.codec.payload_bytes() for first in firsts)
        rooms = itertools.accumulate(own.codec.payload_bytes() for own in plans)
        count = next((n for n, room in enumerate(rooms, 1) if room >= held), len(plans))
        shares = [(words, words.places[redundancy], words.coded_bits) for words in frames]
        control += code_item(*codes or listed)
        fields |= {"content": 3, "repairs": len(frames) - 1, "redundancy": redundancy}
        return self.burst(plan, self.repairs(plan, shares, count), control=control, **fields)
