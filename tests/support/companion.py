# SPDX-License-Identifier: GPL-3.0-or-later
"""Compiles flowgraphs with the real grcc."""

import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def grcc(home, folder, *flowgraphs):
    """Writes the programs into folder, or raises ValueError. home caches the block descriptions."""
    settings = {**os.environ, "HOME": str(home), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    result = subprocess.run(
        ["grcc", "-o", folder, *flowgraphs],
        env=settings,
        capture_output=True,
        text=True,
        timeout=120,
    )
    if result.returncode:
        raise ValueError(result.stdout + result.stderr)
