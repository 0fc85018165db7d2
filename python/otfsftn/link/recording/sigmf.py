# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata, read and written, with the otfsftn extension that holds the frame parameters."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .format import SampleFormat

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
ARCHIVE_SUFFIX = ".sigmf"
COMPRESSED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 16 << 20

_NAMESPACE = "otfsftn"
_MAJOR_VERSION = "1"
_MAX_HERTZ = 1e12
_MAX_CHANNELS = 1024
_MAX_INDEX = 2**63 - 1


def require_sample_rate(rate: object, name: str = "the sample rate") -> float:
    """Return rate as a float, or raise ValueError unless it is one that SigMF allows."""
    if isinstance(rate, bool) or not isinstance(rate, int | float) or not 0 < rate <= _MAX_HERTZ:
        raise ValueError(f"{name} must be a number above 0 and at most 1e12, not {rate!r:.40}")
    return float(rate)


def format_metadata(
    sample_rate: float, parameters: Mapping[str, Any], frequency: float | None
) -> bytes:
    """The metadata file for little-endian complex float samples."""
    capture: dict[str, float] = {"core:sample_start": 0}
    if frequency is not None:
        if not abs(frequency) <= _MAX_HERTZ:
            raise ValueError(f"the frequency must be within 1e12 Hz of zero, not {frequency}")
        capture["core:frequency"] = float(frequency)
    extension = {"name": _NAMESPACE, "version": f"{_MAJOR_VERSION}.0.0", "optional": True}
    fields = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:sample_rate": sample_rate,
        "core:recorder": "gr-otfsftn",
        "core:extensions": [extension],
    }
    for name, value in parameters.items():
        if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
            raise ValueError(f"{name!r} cannot be the name of a SigMF field")
        fields[f"{_NAMESPACE}:{name}"] = value
    document = {"global": fields, "captures": [capture], "annotations": []}
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


@dataclass(frozen=True)
class Metadata:
    """What a reader needs to know. headers lists (sample index, bytes to skip before it)."""

    sample_format: SampleFormat
    sample_rate: float | None = None
    parameters: dict[str, Any] | None = None
    dataset: str | None = None
    channels: int = 1
    headers: tuple[tuple[int, int], ...] = ()
    trailing_bytes: int = 0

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


def _load_json(data: bytes) -> Any:
    if len(data) > MAX_METADATA_BYTES:
        raise ValueError(f"the metadata is above the limit of {MAX_METADATA_BYTES >> 20} MiB")
    # Only free text, which is not used, can differ between UTF-8 and a legacy code page.
    text = data.decode(json.detect_encoding(data), errors="replace")
    try:
        return json.loads(text, object_pairs_hook=_without_conflicts, parse_float=_number)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the metadata is not valid JSON: {error}") from None


def _number(text: str) -> int | float:
    """JSON does not tell 12.0 from 12, and some tools write every number with a point."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object, where null counts as absent."""
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if value is not None and fields.setdefault(key, value) not in (value,):
            raise ValueError(f"the metadata gives {key!r} twice, with different values")
    return fields


def _count(fields: dict[str, Any], key: str, low: int = 0, high: int = _MAX_INDEX) -> int:
    value = fields.get(key, low)
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"{key} must be a whole number from {low} to {high}, not {value!r:.40}")
    return value


def _objects(fields: dict[str, Any], key: str) -> list[dict[str, Any]]:
    items = fields.get(key, [])
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise ValueError(f"{key} must be a list of objects")
    return items


def _headers(captures: list[dict[str, Any]], offset: int) -> tuple[tuple[int, int], ...]:
    starts = [_count(capture, "core:sample_start") for capture in captures]
    # Writers differ on whether a capture's start includes core:offset.
    origin = offset if all(start >= offset for start in starts) else 0
    lengths = [_count(capture, "core:header_bytes") for capture in captures]
    return tuple(sorted((s - origin, n) for s, n in zip(starts, lengths, strict=True) if n))


def _parameters(fields: dict[str, Any]) -> dict[str, Any] | None:
    prefix = f"{_NAMESPACE}:"
    found = {k.removeprefix(prefix): v for k, v in fields.items() if k.startswith(prefix)}
    if not found:
        return None
    declared = [e for e in _objects(fields, "core:extensions") if e.get("name") == _NAMESPACE]
    if not declared:
        raise ValueError(f"core:extensions does not give the version of the {prefix} fields")
    version = str(declared[0].get("version"))
    if version.split(".")[0] != _MAJOR_VERSION:
        raise ValueError(
            f"the {prefix} fields are of version {version!r:.40}, "
            f"and this release reads version {_MAJOR_VERSION}"
        )
    return found


def _dataset(fields: dict[str, Any]) -> str | None:
    name = fields.get("core:dataset")
    if name is None and fields.get("core:metadata_only") is True:
        raise ValueError("core:metadata_only is set: the recording comes without its samples")
    if name is not None and not (isinstance(name, str) and re.fullmatch(r"[^/\\\0-\x1f]+", name)):
        raise ValueError(f"core:dataset must be a file name without a folder, not {name!r:.80}")
    return name


def parse_metadata(data: bytes) -> Metadata:
    document = _load_json(data)
    fields = document.get("global") if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise ValueError('the metadata has no "global" object, so it is not SigMF')
    if "core:datatype" not in fields:
        raise ValueError("the metadata has no core:datatype")
    rate = fields.get("core:sample_rate")
    return Metadata(
        sample_format=SampleFormat.parse(str(fields["core:datatype"])[:40]),
        sample_rate=None if rate is None else require_sample_rate(rate, "core:sample_rate"),
        parameters=_parameters(fields),
        dataset=_dataset(fields),
        channels=_count(fields, "core:num_channels", 1, _MAX_CHANNELS),
        headers=_headers(_objects(document, "captures"), _count(fields, "core:offset")),
        trailing_bytes=_count(fields, "core:trailing_bytes"),
    )
