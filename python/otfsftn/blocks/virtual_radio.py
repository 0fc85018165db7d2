# SPDX-License-Identifier: GPL-3.0-or-later
"""Makes the virtual radio known to UHD, wherever the package is installed."""

from __future__ import annotations

import ctypes
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..maths.paths_file import about, path_rows, warn_once
from ..maths.paths_notes import level_note
from ..maths.profiles import DEFAULT_DELAY_SPREAD, LINE_OF_SIGHT_DOPPLER, PROFILES
from ..maths.trace_file import TraceFile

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


_TraceReader = ctypes.CFUNCTYPE(
    ctypes.c_int,
    *(ctypes.c_char_p, ctypes.c_int, ctypes.POINTER(ctypes.c_double)),
    *(ctypes.POINTER(ctypes.c_char), ctypes.c_size_t),
)


@_TraceReader
def _read_trace(name: bytes, unit_power: int, figures: Any, error: Any, room: int) -> int:
    """As trace_reader in virtual_radio/fading.cc. No exception can pass through the driver."""
    file = os.fsdecode(name)
    try:
        with path_rows(file, None, in_time=True) as rows:
            stored = TraceFile(rows)
        notes = [about(file, note) for note in rows.notes() + stored.notes()]
        level = level_note(file, 10 * math.log10(stored.power), "unit_power=1")
        for note in [*notes, level] if level and not unit_power else notes:
            warn_once(note)
        figures[0], figures[1] = stored.power**-0.5 if unit_power else 1, stored.delays[1]
        return os.dup(stored.legs.descriptor)
    except BaseException as cause:
        text = (str(cause) or repr(cause)).encode(errors="replace")[: room - 1] + b"\0"
        ctypes.memmove(error, text, len(text))
        return -1


def _load_driver() -> str | None:
    """Load the SoapySDR driver, which registers itself. Returns why that failed, if it did."""
    try:
        driver = ctypes.CDLL(str(Path(__file__).parents[1] / "libotfsftn-virtual-radio.so"))
    except OSError as error:
        return str(error)
    _hand_over_profiles(driver)
    driver.otfsftn_set_trace_reader.restype = None
    driver.otfsftn_set_trace_reader(_read_trace)
    return None


# On import, so that a flowgraph with stock UHD blocks needs nothing but the device address.
DRIVER_ERROR = _load_driver()
