# SPDX-License-Identifier: GPL-3.0-or-later
"""From recordings to what they say of the channel, and the receiver's log of its frames."""

from .frame_log import read_log
from .sounding import sound

__all__ = ["read_log", "sound"]
