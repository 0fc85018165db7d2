# SPDX-License-Identifier: GPL-3.0-or-later
"""A transmitter of version 3, written from docs/air-format.md and docs/coding.md.

It takes from air_reference_2 what the two versions share, and uses no more of the module.
"""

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
    precoder, layout, addressee=None, wants_time=False, model=(), time=0, horizon=0, **plan
):
    """A path of the model is its gain's two parts, delay, drift, Doppler and antenna."""
    body = b"OF\x03" + air_reference.pack_request(precoder, layout=layout, **plan)[3:-4]
    body += bytes([128 * (addressee is not None) + 64 * wants_time, addressee or 0, len(model)])
    if model:
        body += time.to_bytes(6, "big") + horizon.to_bytes(4, "big")
    return sealed(body + b"".join(struct.pack(">hhhhiB", *path) for path in model))


def pack_turn(addressee, start, length, backlog):
    fields = bytes([addressee]) + start.to_bytes(6, "big") + struct.pack(">II", length, backlog)
    return sealed(b"OT\x01" + fields)


def item(kind, data):
    return (kind << 9 | len(data)).to_bytes(2, "big") + data


def time_item(symbols):
    return item(1, (symbols % 2**48).to_bytes(6, "big"))


def code_item(rate, coded_bits):
    return item(2, bytes([rate]) + int(coded_bits).to_bytes(3, "big"))


def message_item(message):
    return item(message[1], message[2:-4])


def blocks_for(items):
    return next(n for n in BLOCKS if 16 * n >= len(items) + 2) if items else 0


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

    def frames_beside(self, items):
        """The most frames that the module sends with the items of these messages."""
        block = self.head_pilots[-1] + self.zone + 1 - 208
        displaced = math.ceil(blocks_for(items) * block / (self.pilots[-1] - self.head_pilots[-1]))
        return max(self.most_frames - displaced, 0) if blocks_for(items) <= 22 else 0

    def pack(self, plan, pdus, number=0):
        """The codewords of each frame of these PDUs, from the frame of this number on."""
        frames = []
        for n, (pieces, *flags) in enumerate(cut(pdus, plan.codec.payload_bytes()), number):
            contents, mask = (packed(pieces), PACKED) if pieces[1:] else (pieces[0], 0)
            frames.append(self.frame(plan, contents, n % 2**16, *flags, mask=mask))
        return frames

    def burst(self, plan, frames, lead_in=24, backoff_db=None, header=None, control=b"", **fields):
        """control is a row of items."""
        fields |= {"destination": self.destination, "control": BLOCKS.index(blocks_for(control))}
        if not frames:
            fields |= {"content": 2, "epoch": 0}
        if fields.get("lag") == 512:
            fields |= {"lag": 511, "sequence": (fields["sequence"] - 1) % 2**16}
        u, data = self.symbols(plan, frames, lead_in, fields, header)

        head = u[lead_in + 208 : lead_in + self.head_pilots[-1] + self.zone + 1]
        blocks = np.tile(head, (blocks_for(control), 1))
        if control:
            symbols = air_reference_2.sturdy_symbols(control.ljust(16 * len(blocks) - 2, b"\0"))
            blocks[:, self.header_places - 208] = symbols.reshape(-1, 288)
        u = np.insert(u, u.size - 17, blocks.ravel())
        return self.shape(u, np.pad(data, (0, blocks.size)), plan.flattened, backoff_db)

    def moved(self, plan, first_plan, frames, control=b"", redundancy=0, **fields):
        """The burst that moves the codewords of these frames from their first plan to plan."""
        held = len(frames) * first_plan.codec.payload_bytes()
        count = min(math.ceil(held / plan.codec.payload_bytes()), self.most_frames)
        shares = [(words, words.places[redundancy], 1) for words in frames]
        control += code_item(first_plan.rate, first_plan.bits.sum())
        fields |= {"content": 3, "repairs": len(frames) - 1, "redundancy": redundancy}
        return self.burst(plan, self.repairs(plan, shares, count), control=control, **fields)
