# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed measurements, side by side with GNU Radio's own blocks."""
