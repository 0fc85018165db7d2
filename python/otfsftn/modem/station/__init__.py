# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a two-way link. docs/station.md says how it works."""

from .station import DEFAULT_LEAD, DUPLEX_MODES, Station

__all__ = ["DEFAULT_LEAD", "DUPLEX_MODES", "Station"]
