# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the virtual radio known to UHD, wherever the package is installed."""

from __future__ import annotations

import ctypes
from pathlib import Path

#: The UHD address of the virtual radio.
VIRTUAL_RADIO = "type=soapy,driver=otfsftn"


def _load_driver() -> str | None:
    """Load the SoapySDR driver, which registers itself. Returns why that failed, if it did."""
    try:
        ctypes.CDLL(str(Path(__file__).parents[1] / "libotfsftn-virtual-radio.so"))
    except OSError as error:
        return str(error)
    return None


# On import, so that a flowgraph with stock UHD blocks needs nothing but the device address.
DRIVER_ERROR = _load_driver()
