# SPDX-License-Identifier: GPL-3.0-or-later
"""Keeps GNU Radio's log off the standard output of `python -m gnuradio.otfsftn`.

GNU Radio reads the setting as it is imported, which is before `__main__` runs.
"""

import os
import sys

if sys.argv[:1] == ["-m"] and __package__ in sys.orig_argv:
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
