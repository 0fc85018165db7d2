# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole links: files and recordings through flowgraphs."""

from .recording import Recording, RecordingWriter, open_recording

__all__ = ["Recording", "RecordingWriter", "open_recording"]
