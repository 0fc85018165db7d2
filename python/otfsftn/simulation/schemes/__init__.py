# SPDX-License-Identifier: GPL-3.0-or-later
"""The systems that a sweep can run, each from payload bytes to payload bytes."""

from __future__ import annotations

from ..system import System
from ..tally import Tally
from .coded import count_errors
from .eigenmodes import eigenmode_link
from .modem import modem_tally
from .multicarrier import dmftn_link, ofdm_link
from .randomness import random_source

_OPEN_LOOP_LINKS = {"dmftn": dmftn_link, "ofdm": ofdm_link}


def simulate(system: System, draw: int, snr_db: float, frames: int, with_rate: bool) -> Tally:
    """Send frames over one draw of the channel. The result depends on the arguments alone."""
    if system.uses_modem:
        return modem_tally(system, draw, snr_db, frames, with_rate)
    rng = random_source(system.channel.seed, draw, snr_db)
    link = _OPEN_LOOP_LINKS.get(system.scheme, eigenmode_link)(system, draw, snr_db)
    return count_errors(link, system.code_rate, frames, rng)
