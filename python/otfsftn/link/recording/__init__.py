# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples in files: raw, or with SigMF's description."""

from .reader import Recording, open_recording
from .writer import RecordingWriter

__all__ = ["Recording", "RecordingWriter", "open_recording"]
