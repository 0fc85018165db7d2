# SPDX-License-Identifier: GPL-3.0-or-later
"""An opened recording, whatever its form: what is known of it, and its samples in chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .format import SampleFormat
from .resampler import Samples, resample, resampling_ratio
from .storage import Stored
from .tuner import Centres, tune

_MAX_HERTZ = 1e12  # SigMF's limit


def _is_hertz(value: Any) -> bool:
    return (
        not isinstance(value, bool) and isinstance(value, int | float) and abs(value) <= _MAX_HERTZ
    )


def require_sample_rate(rate: Any, name: str = "the sample rate") -> float:
    if not (_is_hertz(rate) and rate > 0):
        raise ValueError(f"{name} must be a number above 0 and at most 1e12, not {rate!r:.40}")
    return float(rate)


def require_frequency(frequency: Any, name: str = "the frequency") -> float:
    if not _is_hertz(frequency):
        raise ValueError(f"{name} must be a number within 1e12 Hz of zero, not {frequency!r:.40}")
    return float(frequency)


def choose(names: Sequence[str], wanted: str | None, kind: str) -> str:
    """The name that was asked for, or the only one."""
    listed = ", ".join(f"{name!r:.60}" for name in names[:10]) + ", ..." * (len(names) > 10)
    if not names:
        raise ValueError(f"it holds no {kind}")
    if wanted is None and len(names) > 1:
        raise ValueError(f"it holds {len(names)} {kind}, so pass --select with one of {listed}")
    if wanted is not None and wanted not in names:
        raise ValueError(f"{wanted!r} is not among its {kind}: {listed}")
    return wanted or names[0]


@dataclass(frozen=True)
class Metadata:
    """What a reader needs to know. headers lists (sample index, bytes to skip before it), and
    gaps (sample index, samples that the radio lost before it)."""

    sample_format: SampleFormat
    sample_rate: float | None = None
    parameters: dict[str, Any] | None = None
    dataset: str | None = None
    channels: int = 1
    headers: tuple[tuple[int, int], ...] = ()
    trailing_bytes: int = 0
    centres: Centres = ()
    gaps: tuple[tuple[int, int], ...] = ()

    @property
    def stride(self) -> int:
        """The bytes from one sample of a channel to its next."""
        return self.channels * self.sample_format.sample_bytes

    def spans(self, size: int | None) -> list[tuple[int, int | None]]:
        """The (start, stop) byte ranges that hold samples, in a file of that size."""
        if size is None:
            return [(0, None)]
        end = size - self.trailing_bytes
        starts, stops, skipped = [0], [], 0
        for index, length in self.headers:
            stops.append(index * self.stride + skipped)
            starts.append(stops[-1] + length)
            skipped += length
        return [(a, min(b, end)) for a, b in zip(starts, [*stops, end], strict=True) if a < end]

    def read(self, stored: Stored) -> Iterator[Samples]:
        """The first channel of the interleaved samples that this describes."""
        partial_sample = b""
        for block in stored.blocks(self.spans(stored.size)):
            data = partial_sample + block
            whole = len(data) - len(data) % self.stride
            partial_sample = data[whole:]
            if whole:
                yield np.ascontiguousarray(
                    self.sample_format.decode(data[:whole])[:: self.channels]
                )


@dataclass(frozen=True)
class Recording:
    """An opened recording.

    metadata is what the file says of itself. notes says, for the user, what was assumed or left
    out. files lists the further files that it is read from, beside the one that was named.
    samples is about its length, if that is known.
    """

    read: Callable[[], Iterator[Samples]]
    metadata: Metadata
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    samples: int | None = None

    @classmethod
    def interleaved(cls, stored: Stored, metadata: Metadata, *notes: str) -> Recording:
        """Of stored bytes that hold I and Q in turn, as the metadata describes."""
        samples = None if stored.size is None else stored.size // metadata.stride
        return cls(lambda: metadata.read(stored), metadata, notes, samples=samples)

    @property
    def sample_rate(self) -> float | None:
        """In samples per second, or None if neither the file nor the caller gave it."""
        return self.metadata.sample_rate

    @property
    def frequency(self) -> float | None:
        """The frequency in Hz at the middle of the band when the recording began, or None."""
        return self.metadata.centres[0][1] if self.metadata.centres else None

    @property
    def parameters(self) -> dict[str, Any] | None:
        """What a RecordingWriter stored, or None."""
        return self.metadata.parameters

    @property
    def sample_format(self) -> str:
        """The type of the stored samples, such as cf32."""
        return str(self.metadata.sample_format)

    def gaps(self, sample_rate: float | None = None) -> list[tuple[int, int]]:
        """Before which sample of chunks() the radio lost how many."""
        ratio = sample_rate / self.sample_rate if sample_rate and self.sample_rate else 1
        return [(round(at * ratio), max(round(n * ratio), 1)) for at, n in self.metadata.gaps]

    def chunks(
        self,
        sample_rate: float | None = None,
        frequency: float | None = None,
        watch: Callable[[Samples], Samples] = lambda samples: samples,
    ) -> Iterator[Samples]:
        """The samples from the start, with frequency moved to 0 Hz, and at sample_rate.

        A recording that does not know its own centre or rate is taken to have these already.
        Each chunk passes through watch first, as it was recorded.
        """
        chunks: Iterator[Samples] = map(watch, self.read())
        wanted = None if sample_rate is None else require_sample_rate(sample_rate)
        rate = self.sample_rate or wanted
        if frequency is not None and self.metadata.centres:
            if rate is None:
                raise ValueError("tuning within a recording needs its sample rate")
            chunks = tune(chunks, self.metadata.centres, require_frequency(frequency), rate)
        ratio = resampling_ratio(rate, wanted) if rate and wanted else None
        return resample(chunks, ratio) if ratio and ratio != 1 else chunks
