# SPDX-License-Identifier: GPL-3.0-or-later
"""Monte Carlo sweeps and the figures of the paper."""
