# SPDX-License-Identifier: GPL-3.0-or-later
"""What two stations tell each other as control. docs/station-format.md gives the bytes."""

from __future__ import annotations

import struct
import zlib
from typing import NamedTuple

_VERSION = 1
#: The lengths of turns count so many symbols.
TURN_UNIT = 64
#: A share of the time counts in steps of 1 / WHOLE.
WHOLE = 255
#: A station is not slowed down to less than this share of the time.
LEAST_DUTY = 0.05
#: A lead counts steps of so many seconds.
LEAD_STEP = 4e-3

# The bits of Status.flags.
HEARS, IS_READY, TAKES_TURNS = 1, 2, 4


class Status(NamedTuple):
    """A run is a number that a station draws at its start, and is never 0."""

    run: int
    peer_run: int  # as the sender last heard it, or 0
    flags: int
    snr_db: int  # of the peer's bursts: the mean
    least_snr_db: int  # and the least of late
    lead: int
    duty: int  # the share of the time that its processor can take the peer's frames
    last_delay_bin: int  # M - 1
    last_doppler_bin: int  # N - 1
    guard: int


class Rounds(NamedTuple):
    """From the station that keeps the time. A round is its turn, and then its peer's."""

    origin: int  # the symbols from this burst's preamble to where the first pair takes over
    keeper: int
    follower: int
    keeper_before: int
    follower_before: int


class Wish(NamedTuple):
    """From the station that follows."""

    phase: int  # the symbols from a round's start to this burst's preamble, as it reckons them
    least: int  # the turn that its control and a frame need
    share: int  # of the time, for its further frames


Message = Status | Rounds | Wish

_FORMS: dict[type[Message], tuple[bytes, struct.Struct]] = {
    Status: (b"OS", struct.Struct(">IIBbbBBHHB")),
    Rounds: (b"OR", struct.Struct(">iHHHH")),
    Wish: (b"OW", struct.Struct(">IHB")),
}
_KINDS = {mark: kind for kind, (mark, _) in _FORMS.items()}


def pack(message: Message) -> bytes:
    mark, fields = _FORMS[type(message)]
    body = mark + bytes([_VERSION]) + fields.pack(*message)
    return body + zlib.crc32(body).to_bytes(4, "big")


def parse(packed: bytes) -> Message | None:
    """None for a message of another kind. Raises ValueError, naming the fault, for a broken one."""
    if not (kind := _KINDS.get(packed[:2])):
        return None
    name, fields = kind.__name__.lower(), _FORMS[kind][1]
    if len(packed) < 7 or zlib.crc32(packed[:-4]) != int.from_bytes(packed[-4:], "big"):
        raise ValueError(f"a {name} message fails its CRC")
    if packed[2] != _VERSION:
        raise ValueError(f"a {name} message is of version {packed[2]}, not {_VERSION}")
    if len(packed) != 7 + fields.size:
        raise ValueError(f"a {name} message has {len(packed)} bytes, not {7 + fields.size}")
    message = kind._make(fields.unpack(packed[3:-4]))
    if (isinstance(message, Status) and not (message.run and message.duty)) or (
        isinstance(message, Rounds) and not all(message[1:])
    ):
        raise ValueError(f"a {name} message has a field that must not be 0")
    return message
