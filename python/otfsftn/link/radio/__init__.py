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
from .settings import radio_lead_in
from .usrp import buffered_address, exit_unless_tuned, require_tuning

__all__ = [
    "DEFAULT_RECEIVE_GAIN",
    "DEFAULT_TRANSMIT_GAIN",
    "RADIO_PREFIXES",
    "UHD_PREFIX",
    "RadioSink",
    "RadioSource",
    "buffered_address",
    "exit_unless_tuned",
    "radio_lead_in",
    "require_tuning",
]
