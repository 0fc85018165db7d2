# SPDX-License-Identifier: GPL-3.0-or-later
"""SigMF metadata, read and written, with the otfsftn extension that holds the frame parameters.

The sigmf library checks this in the tests. It does not do the reading, because it unpacks a
compressed archive into memory, refuses one that is cut off, and is not in Debian 12.
"""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from .format import SampleFormat
from .stream import Metadata, require_frequency, require_sample_rate

META_SUFFIX = ".sigmf-meta"
DATA_SUFFIX = ".sigmf-data"
COLLECTION_SUFFIX = ".sigmf-collection"
ARCHIVE_SUFFIX = ".sigmf"
COMPRESSED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 16 << 20

_NAMESPACE = "otfsftn"
_MAJOR_VERSION = "1"
_MAX_CHANNELS = 1024
_MAX_INDEX = 2**63 - 1


def format_metadata(
    sample_rate: float, parameters: Mapping[str, Any], frequency: float | None
) -> bytes:
    """The metadata file for little-endian complex float samples."""
    return encoded(new_document(sample_rate, parameters, frequency))


def encoded(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


def new_document(
    sample_rate: float, parameters: Mapping[str, Any], frequency: float | None
) -> dict[str, Any]:
    capture: dict[str, float] = {"core:sample_start": 0}
    if frequency is not None:
        capture["core:frequency"] = require_frequency(frequency)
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
    return {"global": fields, "captures": [capture], "annotations": []}


def _load(data: bytes, section: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole document, and the object in it that declares the extensions."""
    if len(data) > MAX_METADATA_BYTES:
        raise ValueError(f"the metadata is above the limit of {MAX_METADATA_BYTES >> 20} MiB")
    # Only free text, which is not used, can differ between UTF-8 and a legacy code page.
    text = data.decode(json.detect_encoding(data), errors="replace")
    try:
        document = json.loads(text, object_pairs_hook=_without_conflicts, parse_float=_number)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(f"the metadata is not valid JSON: {error}") from None
    fields = document.get(section) if isinstance(document, dict) else None
    if not isinstance(fields, dict):
        raise ValueError(f'the metadata has no "{section}" object, so it is not SigMF')
    for extension in _objects(fields, "core:extensions"):
        name, optional = extension.get("name"), extension.get("optional", True)
        if name != _NAMESPACE and str(optional).lower() not in ("true", "1"):
            raise ValueError(
                f"it requires the SigMF extension {name!r:.40}, which is not supported; if that "
                'does not change what the samples mean, set its "optional" to true'
            )
    return document, fields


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
    document, fields = _load(data, "global")
    if "core:datatype" not in fields:
        raise ValueError("the metadata has no core:datatype")
    rate, offset = fields.get("core:sample_rate"), _count(fields, "core:offset")
    captures = [(_count(c, "core:sample_start"), c) for c in _objects(document, "captures")]
    # Writers differ on whether a capture's start includes core:offset.
    origin = offset if all(start >= offset for start, _ in captures) else 0
    captures = sorted(((start - origin, c) for start, c in captures), key=lambda pair: pair[0])
    key = "core:frequency"
    return Metadata(
        sample_format=SampleFormat.parse(str(fields["core:datatype"])[:40]),
        sample_rate=None if rate is None else require_sample_rate(rate, "core:sample_rate"),
        parameters=_parameters(fields),
        dataset=_dataset(fields),
        channels=_count(fields, "core:num_channels", 1, _MAX_CHANNELS),
        headers=tuple((i, n) for i, c in captures if (n := _count(c, "core:header_bytes"))),
        trailing_bytes=_count(fields, "core:trailing_bytes"),
        centres=tuple((i, require_frequency(c[key], key)) for i, c in captures if key in c),
        gaps=_gaps(captures),
    )


def _gaps(captures: list[tuple[int, dict[str, Any]]]) -> tuple[tuple[int, int], ...]:
    key = "core:global_index"
    ahead = [(i, _count(c, key) - i) for i, c in captures if key in c]
    ahead = [(0, 0), *ahead] if ahead and ahead[0][0] > 0 else ahead
    return tuple((i, now - before) for (_, before), (i, now) in pairwise(ahead) if now > before)


def parse_collection(data: bytes) -> list[str]:
    """The base names of a collection's recordings, in its order."""
    streams = _load(data, "collection")[1].get("core:streams", [])
    try:
        # SigMF 1.0 lists [name, hash], and later versions an object.
        names = [stream[0 if isinstance(stream, list) else "name"] for stream in streams]
        return [name.removesuffix(META_SUFFIX) for name in names]
    except (TypeError, LookupError, AttributeError):
        raise ValueError("core:streams must list the recordings, each with its name") from None
