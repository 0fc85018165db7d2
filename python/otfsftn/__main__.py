# SPDX-License-Identifier: GPL-3.0-or-later
"""python -m gnuradio.otfsftn, the same as the otfsftn command."""

import sys

from .command.main import main

if __name__ == "__main__":
    sys.exit(main())
