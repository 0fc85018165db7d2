# SPDX-License-Identifier: GPL-3.0-or-later
"""The systems that a sweep can run, each from payload bytes to payload bytes."""

from __future__ import annotations

from ..run import Run
from ..system import System
from ..tally import Tally
from .coded import SymbolLink, count_errors
from .eigenmodes import eigenmode_link
from .modem import modem_tally
from .multicarrier import dmftn_link, ofdm_link
from .plugged import plugged_link
from .randomness import random_source
from .yardstick import capacity_tally, nr_ofdm_tally

_OPEN_LOOP_LINKS = {"dmftn": dmftn_link, "ofdm": ofdm_link}
_YARDSTICKS = {"nr-ofdm": nr_ofdm_tally, "capacity": capacity_tally}


def simulate(system: System, draw: int, snr_db: float, run: Run, with_rate: bool) -> Tally:
    """Send frames over one draw of the channel. The result depends on the arguments alone."""
    if system.uses_modem:
        return modem_tally(system, draw, snr_db, run, with_rate)
    if system.scheme in _YARDSTICKS:
        return _YARDSTICKS[system.scheme](system, draw, snr_db, run)
    rng = random_source(system.channel.seed, draw, snr_db)
    return count_errors(symbol_link(system, draw, snr_db), system.code_rate, run.frames, rng)


def symbol_link(system: System, draw: int, snr_db: float) -> SymbolLink:
    """What lies between mapper and decoder in any system but the modem and the yardsticks."""
    if system.has_own_code:
        return plugged_link(system, draw, snr_db)
    return _OPEN_LOOP_LINKS.get(system.scheme, eigenmode_link)(system, draw, snr_db)
