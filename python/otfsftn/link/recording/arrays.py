# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples as an array of NumPy's (.npy) or of MATLAB's (.mat)."""

from __future__ import annotations

import faulthandler
import io
import math
import multiprocessing
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from . import sigmf
from .format import SampleFormat
from .resampler import Samples
from .storage import Stored
from .stream import Metadata, Recording, choose, require_frequency, require_sample_rate

NPY_MAGIC = re.compile(rb"\x93NUMPY")
# Octave's own text form has no such header, and is refused by name.
MAT_MAGIC = re.compile(rb"MATLAB \d\.\d MAT-file|# Created by Octave")
MAX_IN_MEMORY = 1 << 26  # numbers, real or complex

_BLOCK_SAMPLES = 1 << 16
_NUMERIC = re.compile(r"double|single|u?int\d+")
_RATE_NAMES = ("sample_rate", "samp_rate", "samplerate", "fs")
_CENTRE_NAMES = ("frequency", "center_frequency", "centre_frequency", "centerfrequency", "fc")


def _sample_format(dtype: np.dtype, shape: tuple[int, ...]) -> SampleFormat | None:
    """Of a complex vector or of two real columns, and None of any other array."""
    if dtype.kind == "c" and dtype.itemsize <= 16 and sum(n > 1 for n in shape) <= 1:
        return SampleFormat(np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"))
    if dtype.names and len(dtype.names) == 2 and sum(n > 1 for n in shape) <= 1:
        part = dtype[0]
        is_pair = dtype == np.dtype([(name, part) for name in dtype.names])
        is_in_order = dtype.names[0].lower() in ("i", "r", "re", "real", "f0")
        return _sample_format(part, (1, 2)) if is_pair and is_in_order else None
    if dtype.str[1:] in ("f2", "f4", "f8", "i1", "i2", "i4", "u1", "u2") and shape[1:] == (2,):
        return SampleFormat(dtype)
    return None


def _parsed(kind: str, parse: Callable[[], Any]) -> Any:
    """These parsers answer a damaged file with exceptions of every type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return parse()
    except Exception as error:
        raise ValueError(f"the {kind} file is damaged or cut off: {error!s:.100}") from None


def open_npy(stored: Stored) -> Recording:
    head = io.BytesIO(stored.head(1 << 16))
    first_version = _parsed(".npy", lambda: npy.read_magic(head)) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, by_columns, dtype = _parsed(".npy", lambda: read_header(head))
    # In the order of storage, where the last index runs fastest.
    axes = tuple(n for n in (shape[::-1] if by_columns else shape) if n != 1 or len(shape) < 3)
    interleaved = _sample_format(dtype, axes)
    # Two samples of I and Q could be read either way, and a row is then a sample.
    is_planar = not interleaved or (by_columns and axes == (2, 2))
    if not (found := _sample_format(dtype, axes[::-1]) if is_planar else interleaved):
        raise ValueError(
            f"the array is {dtype!s:.40} of shape {shape}: save a complex vector, or I and Q as "
            "two columns or two rows of floats or of integers of up to 32 bits"
        )
    start, length = head.tell(), math.prod(shape) * dtype.itemsize
    extra = max((stored.size or 0) - start - length, 0)
    notes = (f"{extra} bytes after the first array are not read",) if extra else ()
    if is_planar:
        return Recording(
            lambda: _planes(stored, found, start, length // 2),
            Metadata(found),
            notes,
            samples=length // 2 // found.component.itemsize,
        )
    metadata = Metadata(found, headers=((0, start),), trailing_bytes=extra)
    return Recording.interleaved(stored, metadata, *notes)


def _planes(stored: Stored, found: SampleFormat, start: int, length: int) -> Iterator[Samples]:
    """All of I and then all of Q, each of length bytes, for as long as both last."""
    begin = min(start + length, stored.size or 0)
    planes = [stored.blocks([(at, at + length)]) for at in (start, begin)]
    held, size = [b"", b""], found.component.itemsize
    while block := next(planes[shorter := int(len(held[1]) < len(held[0]))], b""):
        held[shorter] += block
        if count := min(map(len, held)) // size:
            parts = [np.frombuffer(data, found.component, count) for data in held]
            held = [data[count * size :] for data in held]
            yield found.decode(np.stack(parts, axis=1).astype(found.component).tobytes())


def npy_header(count: int) -> bytes:
    """For so many complex floats. It is padded to the same length for any count."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": "<c8", "fortran_order": False, "shape": (count,)})
    return header.getvalue()


def _try_loading(stored: Stored, names: list[str]) -> None:
    from scipy.io import loadmat

    faulthandler.disable()
    warnings.simplefilter("ignore")
    with suppress(Exception), stored.open() as file:  # the real load reports it
        loadmat(file, variable_names=names)


def _require_no_crash(stored: Stored, names: list[str]) -> None:
    """SciPy crashes on an element of unknown type, so another process goes first."""
    trial = multiprocessing.get_context("fork").Process(target=_try_loading, args=(stored, names))
    trial.start()
    trial.join()
    if trial.exitcode:
        raise ValueError("the .mat file is damaged, or too large for the memory")


def _load_mat(stored: Stored, select: str | None) -> dict[str, Any]:
    """The numeric and text variables, or of the large ones only the one that is selected."""
    from scipy.io import loadmat, whosmat

    if stored.head(10) in (b"MATLAB 7.3", b"# Created "):
        raise ValueError("MATLAB's -v7.3 and Octave's text are not read: save with -v7")
    with stored.open() as file:
        sizes = {
            name: math.prod(shape)
            for name, shape, kind in _parsed(".mat", lambda: whosmat(file))
            if _NUMERIC.fullmatch(kind) or (name, kind) == ("sigmf", "char")
        }
        if select in sizes:
            sizes = {n: size for n, size in sizes.items() if size == 1 or n in (select, "sigmf")}
        if (total := sum(sizes.values())) > MAX_IN_MEMORY + _BLOCK_SAMPLES:
            raise ValueError(f"it holds {total} numbers, and the limit for .mat is {MAX_IN_MEMORY}")
        _require_no_crash(stored, list(sizes))
        loaded = _parsed(".mat", lambda: loadmat(file, variable_names=list(sizes)))
    return {name: loaded[name] for name in sizes if isinstance(loaded.get(name), np.ndarray)}


def _scalar(variables: dict[str, Any], names: tuple[str, ...], check: Any) -> float | None:
    found = {n: v.item() for n, v in variables.items() if n.lower() in names and v.size == 1}
    if len(set(found.values())) > 1:
        raise ValueError(f"its variables {' and '.join(found)} disagree")
    return next((check(value, name) for name, value in found.items()), None)


def open_mat(stored: Stored, select: str | None) -> Recording:
    variables = _load_mat(stored, select)
    arrays = {n: v.T if v.shape[0] == 2 else v for n, v in variables.items() if v.size != 1}
    formats = {n: found for n, v in arrays.items() if (found := _sample_format(v.dtype, v.shape))}
    # Two real columns may be anything, so they count only where nothing is complex.
    complex_names = [name for name in formats if arrays[name].dtype.kind == "c"]
    select = select or ("samples" if "samples" in formats else None)
    names = list(formats) if select else complex_names or list(formats)
    name = choose(names, select, "complex vectors or I and Q columns outside structs and cells")
    array, metadata = (
        arrays[name].reshape(-1, 1 + (name not in complex_names)),
        Metadata(formats[name]),
    )
    if "sigmf" in variables and variables["sigmf"].dtype.kind == "U":
        text = "".join(variables["sigmf"].ravel()).encode()
        metadata = replace(sigmf.parse_metadata(text), sample_format=formats[name])
    if (rate := _scalar(variables, _RATE_NAMES, require_sample_rate)) is not None:
        metadata = replace(metadata, sample_rate=rate)
    if (centre := _scalar(variables, _CENTRE_NAMES, require_frequency)) is not None:
        metadata = replace(metadata, centres=((0, centre),))

    def read() -> Iterator[Samples]:
        for start in range(0, len(array), _BLOCK_SAMPLES):
            yield formats[name].decode(array[start : start + _BLOCK_SAMPLES].tobytes())

    return Recording(read, metadata, samples=len(array))


def save_mat(file: BinaryIO, samples: Samples, sample_rate: float, metadata: bytes) -> None:
    from scipy.io import savemat

    variables = {"samples": samples, "sample_rate": sample_rate, "sigmf": metadata.decode()}
    savemat(file, variables, oned_as="column")
