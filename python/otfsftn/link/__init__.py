# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole links: files and recordings through flowgraphs."""
