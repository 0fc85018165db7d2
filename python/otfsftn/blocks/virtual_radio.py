# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the virtual radio known to UHD, wherever the package is installed."""

from __future__ import annotations

import ctypes
from pathlib import Path

import numpy as np

from ..maths.profiles import DEFAULT_DELAY_SPREAD, LINE_OF_SIGHT_DOPPLER, PROFILES

#: The UHD address of the virtual radio.
VIRTUAL_RADIO = "type=soapy,driver=otfsftn"


def _hand_over_profiles(driver: ctypes.CDLL) -> None:
    """The driver has no tables of its own. virtual_radio/fading.h describes the arguments."""
    add, column = driver.otfsftn_add_profile, np.ctypeslib.ndpointer(np.float64, flags="C")
    add.argtypes = ctypes.c_char_p, ctypes.c_size_t, column, column, *[ctypes.c_double] * 2
    add.restype = None
    for name, table in PROFILES.items():
        spread = DEFAULT_DELAY_SPREAD * table.scaled
        delays = np.array(table.delays) * (spread or 1e-9)
        direct = LINE_OF_SIGHT_DOPPLER * table.line_of_sight
        add(name.encode(), delays.size, delays, table.powers, spread, direct)


def _load_driver() -> str | None:
    """Load the SoapySDR driver, which registers itself. Returns why that failed, if it did."""
    try:
        driver = ctypes.CDLL(str(Path(__file__).parents[1] / "libotfsftn-virtual-radio.so"))
    except OSError as error:
        return str(error)
    _hand_over_profiles(driver)
    return None


# On import, so that a flowgraph with stock UHD blocks needs nothing but the device address.
DRIVER_ERROR = _load_driver()
