# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing a recording: raw cf32, a SigMF pair or archive, a NumPy array, a MAT file or WAV."""

from __future__ import annotations

import io
import os
import tarfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from ...atomic import STANDARD_OUTPUT, naming, replacing
from . import arrays, sigmf, wav
from .format import SampleFormat
from .resampler import Samples
from .sigmf_files import sibling
from .storage import STANDARD, as_path
from .stream import require_sample_rate


class _Unbuffered(io.FileIO):
    """Unlike a buffered file, it can be closed while another thread waits on a full pipe."""

    def write(self, data: Any) -> int:
        left = whole = memoryview(data).cast("B")
        while left:
            left = left[super().write(left) :]
        return len(whole)


@contextmanager
def _standard() -> Iterator[BinaryIO]:
    with naming(STANDARD_OUTPUT), _Unbuffered(1, "w", closefd=False) as stream:
        yield stream


@contextmanager
def _raw(path: Path) -> Iterator[BinaryIO]:
    with replacing(path) as temporary, _Unbuffered(temporary, "w") as stream:
        yield stream


@contextmanager
def _pair(path: Path, metadata: bytes) -> Iterator[BinaryIO]:
    with replacing(sibling(path, sigmf.META_SUFFIX)) as temporary:
        temporary.write_bytes(metadata)
        with _raw(sibling(path, sigmf.DATA_SUFFIX)) as stream:
            yield stream


def tar_header(name: str, size: int) -> bytes:
    """A header whose length does not depend on size, so that it can be rewritten in place."""
    member = tarfile.TarInfo(name)
    member.size, member.mtime = size, int(time.time())
    member.pax_headers = {"size": f"{size:020}"}
    return member.tobuf(tarfile.PAX_FORMAT)


@contextmanager
def _archive(path: Path, metadata: bytes) -> Iterator[BinaryIO]:
    # The metadata goes first, so that an archive that is cut off can still be read.
    stem = f"{path.stem}/{path.stem}"
    with _raw(path) as stream:
        stream.write(tar_header(stem + sigmf.META_SUFFIX, len(metadata)) + metadata)
        stream.write(bytes(-stream.tell() % tarfile.BLOCKSIZE))
        header_start = stream.tell()
        stream.write(tar_header(stem + sigmf.DATA_SUFFIX, 0))
        data_start = stream.tell()
        yield stream
        size = stream.tell() - data_start
        stream.write(bytes(-size % tarfile.BLOCKSIZE + 2 * tarfile.BLOCKSIZE))
        stream.seek(header_start)
        stream.write(tar_header(stem + sigmf.DATA_SUFFIX, size))


@contextmanager
def _npy(path: Path) -> Iterator[BinaryIO]:
    with _raw(path) as stream:
        start = stream.write(arrays.npy_header(0))
        yield stream
        count = (stream.tell() - start) // 8
        stream.seek(0)
        stream.write(arrays.npy_header(count))


class _Bounded(io.BytesIO):
    def write(self, data: Any) -> int:
        if self.tell() + len(data) > 8 * arrays.MAX_IN_MEMORY:
            raise ValueError(
                f"a .mat or .wav file may have {arrays.MAX_IN_MEMORY} samples: use .sigmf or .npy"
            )
        return super().write(data)


@contextmanager
def _at_once(path: Path, save: Callable[[BinaryIO, Samples], None]) -> Iterator[BinaryIO]:
    """For SciPy's writers, which take all the samples in one array."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        yield (held := _Bounded())
        save(file, np.frombuffer(held.getbuffer(), "<c8"))


def stores_metadata(path: Path) -> bool:
    """Whether a recording of this name keeps the frequency and the parameters."""
    return path.suffix.lower() in (
        ".mat",
        sigmf.ARCHIVE_SUFFIX,
        sigmf.META_SUFFIX,
        sigmf.DATA_SUFFIX,
    )


def _output(path: Path, rate: float, metadata: bytes) -> AbstractContextManager[BinaryIO]:
    suffix = path.suffix.lower()
    if path == STANDARD:
        if os.isatty(1):
            raise ValueError("standard output is a terminal: pipe the samples on, or name a file")
        return _standard()
    if suffix == ".npy":
        return _npy(path)
    if suffix == ".mat":
        return _at_once(path, lambda file, samples: arrays.save_mat(file, samples, rate, metadata))
    if suffix == ".wav":
        return _at_once(path, lambda file, samples: wav.save_wav(file, samples, rate))
    if suffix in (".npz", sigmf.COLLECTION_SUFFIX):
        raise ValueError(f"{path}: {suffix} is not written; end the name in .npy or .sigmf")
    if path.name.lower().endswith(sigmf.COMPRESSED_SUFFIXES):
        raise ValueError(f"{path}: compressed archives are not written; end the name in .sigmf")
    if suffix == sigmf.ARCHIVE_SUFFIX:
        return _archive(path, metadata)
    if suffix in (sigmf.META_SUFFIX, sigmf.DATA_SUFFIX):
        return _pair(path, metadata)
    if str(SampleFormat.find(suffix[1:]) or "cf32") != "cf32":
        raise ValueError(f"{path}: the samples are cf32, so end the name in .cf32, not {suffix}")
    return _raw(path)


class RecordingWriter:
    """A context manager that writes complex float samples, in the form that path's name asks for.

    .sigmf is an archive, and .sigmf-meta or .sigmf-data a pair. .npy, .mat and .wav are those
    forms, - is standard output, and any other name a raw file. SigMF and .mat also store the rate,
    the frequency in Hz and the parameters, whose values must suit JSON. No file appears under path
    unless the block ends without an exception.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        sample_rate: float,
        parameters: Mapping[str, Any],
        frequency: float | None = None,
    ) -> None:
        rate = require_sample_rate(sample_rate)
        self._output = _output(
            as_path(path), rate, sigmf.format_metadata(rate, parameters, frequency)
        )

    def __enter__(self) -> RecordingWriter:
        self._stream = self._output.__enter__()
        return self

    def __exit__(self, *failure: Any) -> None:
        self._output.__exit__(*failure)

    def write(self, samples: ArrayLike) -> None:
        """Appends complex samples, of any shape, as complex64."""
        self._stream.write(np.ascontiguousarray(samples, dtype="<c8").ravel().view(np.uint8).data)
