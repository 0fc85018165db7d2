# SPDX-License-Identifier: GPL-3.0-or-later
"""A USRP or a SoapySDR radio as the sink or the source of a flowgraph, checked and monitored."""

from .ends import (
    DEFAULT_RECEIVE_GAIN,
    DEFAULT_TRANSMIT_GAIN,
    RADIO_PREFIXES,
    UHD_PREFIX,
    RadioSink,
    RadioSource,
)
from .usrp import exit_unless_tuned, require_tuning

__all__ = [
    "DEFAULT_RECEIVE_GAIN",
    "DEFAULT_TRANSMIT_GAIN",
    "RADIO_PREFIXES",
    "UHD_PREFIX",
    "RadioSink",
    "RadioSource",
    "exit_unless_tuned",
    "require_tuning",
]
