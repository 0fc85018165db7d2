# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's plans and their feedback, over the kernels. It needs no flowgraph."""

from .forced_policy import measured_paths
from .format import AirFormat
from .loopback import Loopback
from .plans import AIR_PRECODERS, AirPlans
from .station import Station

__all__ = ["AIR_PRECODERS", "AirFormat", "AirPlans", "Loopback", "Station", "measured_paths"]
