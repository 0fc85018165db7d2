# SPDX-License-Identifier: GPL-3.0-or-later
"""Stereo WAV with I on the left, through libsndfile: SciPy cannot stream it, nor read RF64."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from .format import SampleFormat
from .resampler import Samples
from .storage import Stored
from .stream import Metadata, Recording, require_sample_rate

MAGIC = re.compile(rb"(RIFF|RIFX|RF64)....WAVE|riff\x2e\x91\xcf\x11", re.DOTALL)

_TYPES = {"PCM_U8": "cu8", "PCM_16": "sc16", "PCM_32": "ci32", "FLOAT": "cf32", "DOUBLE": "cf64"}
_BLOCK_SAMPLES = 1 << 16
# More than the chunks of text that may stand around the samples.
_SLACK_BYTES = 1 << 16


@contextmanager
def _sound(stored: Stored) -> Iterator[Any]:
    import soundfile

    try:
        with stored.open() as file, soundfile.SoundFile(file.fileno(), closefd=False) as sound:
            yield sound
    except RuntimeError as error:
        cause = getattr(error, "error_string", error)
        raise ValueError(f"the WAV file cannot be read: {cause}") from None


def open_wav(stored: Stored) -> Recording:
    with _sound(stored) as sound:
        rate, channels, frames = sound.samplerate, sound.channels, sound.frames
        name = _TYPES.get(sound.subtype)
    if channels % 2:
        raise ValueError(f"the WAV file has {channels} channel(s), and the receiver needs I and Q")
    metadata = Metadata(
        SampleFormat.parse(name or "cf32"), require_sample_rate(rate), channels=channels // 2
    )
    # A recorder that was killed leaves the length at 0, and past 4 GiB the length wraps around.
    head, covered = stored.head(_SLACK_BYTES), frames * metadata.stride
    start = head.find(b"data") + 8
    extra = (stored.size or 0) - start - covered
    if name and head.startswith(b"RIFF") and extra > 0 and (not frames or extra >= 1 << 32):
        note = "the WAV header gives too short a length, so the file is read to its end"
        return Recording.interleaved(stored, replace(metadata, headers=((0, start),)), note)

    def read() -> Iterator[Samples]:
        with _sound(stored) as sound:
            while len(block := sound.read(_BLOCK_SAMPLES // metadata.channels, "float32")):
                yield np.ascontiguousarray(block[:, :2]).view(np.complex64).ravel()

    unread = (f"{extra} bytes after the length that the WAV header gives are not read",)
    return Recording(read, metadata, unread if extra > _SLACK_BYTES else (), samples=frames)


def save_wav(file: BinaryIO, samples: Samples, sample_rate: float) -> None:
    from scipy.io import wavfile

    # The header holds the bytes per second in 32 bits, and the rate as a whole number.
    if not (sample_rate < 1 << 29 and abs(round(sample_rate) / sample_rate - 1) < 1e-6):
        raise ValueError(f"a WAV file cannot state {sample_rate:.10g} S/s: use .sigmf")
    wavfile.write(file, round(sample_rate), samples.view("<f4").reshape(-1, 2))
