# SPDX-License-Identifier: GPL-3.0-or-later
"""What GNU Radio's File Meta Sink writes: a header before each segment, or all in a .hdr file."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator
from typing import Any

from .format import SampleFormat
from .storage import Stored
from .stream import Metadata, Recording, require_frequency, require_sample_rate

# A serialised PMT dictionary. Its first byte changed in GNU Radio 3.9.
MAGIC = re.compile(rb"[\x07\x09]\x07\x02\x00.{0,140}rx_rate", re.DOTALL)
HEADER_SUFFIX = ".hdr"

_FIXED_BYTES = 149  # gr::blocks::METADATA_HEADER_SIZE; the stream's tags follow
_MAX_HEADER_BYTES = 16 << 20
_MAX_SEGMENTS = 1_000_000
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # by PMT's serial tag
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 3: "ci32", 5: "cf32", 6: "cf64"}  # by gr_file_types


def _entry(header: bytes, key: str) -> Any:
    """A number or a flag, or None. pmt would allocate whatever a damaged header asks for."""
    value = header.partition(b"\x07\x02\x00" + bytes([len(key)]) + key.encode())[2][:9]
    if value[:1] in (b"\x00", b"\x01"):
        return value[0] == 0
    layout = _NUMBERS.get(value[0]) if len(value) > 1 else None
    return struct.unpack_from(layout, value.ljust(9, b"\0"), 1)[0] if layout else None


def _time(header: bytes) -> tuple[int, float] | None:
    """The whole seconds and the fraction of rx_time."""
    found = re.search(rb"\x07rx_time\x0c\0\0\0\x02\x0b(.{8})\x04(.{8})", header, re.DOTALL)
    return struct.unpack(">Qd", found[1] + found[2]) if found else None


def _segments(stored: Stored, inline: bool) -> Iterator[tuple[bytes, int]]:
    """Each header, and the bytes of samples that it announces."""
    position, size = 0, 1
    with stored.open() as file:
        for _ in range(_MAX_SEGMENTS + 1):
            file.seek(min(position, stored.size or 0))
            header = file.read(_FIXED_BYTES)
            # A recorder that was killed leaves its last segment's size at 0.
            if not header or (size == 0 and not MAGIC.match(header)):
                return
            if len(header) < _FIXED_BYTES:
                yield header, 0
                return
            length, size = _entry(header, "strt"), _entry(header, "bytes")
            whole = MAGIC.match(header) and type(length) is type(size) is int
            if not (whole and _FIXED_BYTES <= length <= _MAX_HEADER_BYTES and size >= 0):
                raise ValueError(f"the File Meta Sink header at byte {position} is damaged")
            yield header + file.read(length - _FIXED_BYTES), size
            position += length + size * inline
    raise ValueError(f"it has more than the limit of {_MAX_SEGMENTS} segments")


def _sample_format(header: bytes) -> SampleFormat:
    if not (name := _TYPES.get(_entry(header, "type"))):
        raise ValueError("the File Meta Sink header is cut off, or of an unknown sample type")
    found = SampleFormat.parse(name)
    # The block has no complex integers, so those come as vectors of two.
    if not _entry(header, "cplx") and _entry(header, "size") != found.sample_bytes:
        raise ValueError("the File Meta Sink's samples are real, and the receiver needs I and Q")
    return found


def open_file_meta(samples: Stored, detached: Stored | None = None) -> Recording:
    sample_format = _sample_format((detached or samples).head(_FIXED_BYTES))
    headers: list[tuple[int, int]] = []
    centres: list[tuple[int, float]] = []
    gaps: list[tuple[int, int]] = []
    index, rate, stamp = 0, None, None
    for header, size in _segments(detached or samples, inline=not detached):
        if size or index == 0:
            stated = require_sample_rate(_entry(header, "rx_rate"), "rx_rate")
            if index and stated != rate:
                raise ValueError(
                    f"rx_rate changes from {rate:.10g} to {stated:.10g} at sample {index}"
                )
            rate = stated
        if size and rate and (time := _time(header)):
            if stamp:
                elapsed = time[0] - stamp[1] + time[1] - stamp[2]
                if 0.5 < (lost := elapsed * rate - (index - stamp[0])) < 2**53:
                    gaps.append((index, round(lost)))
            stamp = index, *time
        centre = _entry(header, "rx_freq")
        if centre is not None and not (centres and centres[-1][1] == centre):
            centres.append((index, require_frequency(centre, "rx_freq")))
        if not detached:
            headers.append((index, len(header)))
        if size % sample_format.sample_bytes:
            raise ValueError(f"the segment at sample {index} ends between an I and its Q")
        index += size // sample_format.sample_bytes
    metadata = Metadata(
        sample_format, rate, headers=tuple(headers), centres=tuple(centres), gaps=tuple(gaps)
    )
    return Recording.interleaved(samples, metadata)
