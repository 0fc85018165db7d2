# SPDX-License-Identifier: GPL-3.0-or-later
"""Starts the otfsftn command. It lies outside the package, to explain why that does not import."""

import os
import runpy
import sys
from pathlib import Path


def main() -> int:
    # GNU Radio logs to standard output, where the command's results go.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    try:
        from gnuradio.otfsftn.command.main import main as run_command

        return int(run_command())
    except ImportError as error:
        if sys.argv[1:2] != ["doctor"]:
            cause = " ".join(str(error).split())
            print(f"otfsftn: error: {cause}; 'otfsftn doctor' says how to mend it", file=sys.stderr)
            return 2
        doctor = Path(__file__).parent / "gnuradio/otfsftn/command/doctor.py"
        return int(runpy.run_path(str(doctor))["run_alone"]())
