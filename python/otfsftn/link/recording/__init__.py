# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples in files: raw, SigMF, WAV, GNU Radio's File Meta Sink, NumPy and MATLAB."""

from .reader import open_recording
from .stream import Recording
from .writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "open_recording"]
