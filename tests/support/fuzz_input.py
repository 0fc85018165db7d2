# SPDX-License-Identifier: GPL-3.0-or-later
"""How the Python targets read a fuzzer's bytes, as tests/fuzz/target.h does."""

import io


class Input:
    """Zeros follow the end of the bytes, so that every input means something."""

    def __init__(self, data):
        self._stream, self._size = io.BytesIO(data), len(data)

    def has_more(self):
        return self._stream.tell() < self._size

    def take(self, size):
        return self._stream.read(size).ljust(size, b"\0")

    def number(self, width=1):
        return int.from_bytes(self.take(width), "big")

    def pick(self, choices):
        return choices[self.number() % len(choices)]

    def sized(self):
        """Bytes behind their length, as with_size() writes them."""
        return self._stream.read(self.number(2))


def with_size(data):
    return len(data).to_bytes(2, "big") + data
