# SPDX-License-Identifier: GPL-3.0-or-later
"""What the modem is measured against: an OFDM link in the manner of 5G NR, and the capacity."""

from .capacity import capacity_tally
from .search import nr_ofdm_tally

__all__ = ["capacity_tally", "nr_ofdm_tally"]
