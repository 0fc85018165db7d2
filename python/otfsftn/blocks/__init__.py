# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks."""

from .._blocks import radio_monitor
from .virtual_radio import VIRTUAL_RADIO

__all__ = ["VIRTUAL_RADIO", "radio_monitor"]
