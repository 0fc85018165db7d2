# SPDX-License-Identifier: GPL-3.0-or-later
"""Compiles flowgraphs with the real grcc."""

import os
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
# It caches the descriptions of all blocks, which take grcc longer to read than a flowgraph does.
_HOME = tempfile.TemporaryDirectory()


def grcc(folder, *flowgraphs):
    """Writes the programs into folder, or raises ValueError."""
    settings = {**os.environ, "HOME": _HOME.name, "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    result = subprocess.run(
        ["grcc", "-o", folder, *flowgraphs],
        env=settings,
        capture_output=True,
        text=True,
        timeout=120,
    )
    if result.returncode:
        raise ValueError(result.stdout + result.stderr)
