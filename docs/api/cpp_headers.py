# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs Doxygen on the installed headers, into cpp/, and makes its warnings Sphinx's."""

from __future__ import annotations

import os
import subprocess
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.errors import ExtensionError
from sphinx.util import logging


def _run_doxygen(app: Sphinx) -> None:
    Path(app.outdir).mkdir(parents=True, exist_ok=True)
    environment = {**os.environ, "OUTPUT": str(app.outdir), "VERSION": app.config.release}
    try:
        result = subprocess.run(
            ["doxygen"], cwd=app.confdir, env=environment, capture_output=True, text=True
        )
    except FileNotFoundError:
        raise ExtensionError("the reference of the C++ headers needs doxygen") from None
    if result.returncode:
        raise ExtensionError(f"doxygen failed: {result.stderr}")
    for line in result.stderr.splitlines():
        logging.getLogger(__name__).warning("%s", line)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", _run_doxygen)
