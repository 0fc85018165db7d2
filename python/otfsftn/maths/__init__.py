# SPDX-License-Identifier: GPL-3.0-or-later
"""The maths of the scheme, in NumPy and SciPy. It needs no flowgraph."""

from .allocation import MODULATIONS, NoPlan, load_bits, noise_variance, water_fill
from .channel_spec import CHANNELS, ChannelSpec
from .eigen import PRECODERS, exact_modes
from .frame import FrameConfig, OverpackedFrame
from .model import MAX_EXACT_SYMBOLS, MODELS, ChannelModel, channel_model, check_paths
from .modes import Modes, check_loading, design
from .paths import Paths
from .paths_file import read_paths
from .plan import Plan
from .profiles import PROFILES, draw_paths, max_doppler
from .rate import information_rate, rate_at_ebn0
from .trace import Trace, read_trace

__all__ = [
    "CHANNELS",
    "MAX_EXACT_SYMBOLS",
    "MODELS",
    "MODULATIONS",
    "PRECODERS",
    "PROFILES",
    "ChannelModel",
    "ChannelSpec",
    "FrameConfig",
    "Modes",
    "NoPlan",
    "OverpackedFrame",
    "Paths",
    "Plan",
    "Trace",
    "channel_model",
    "check_loading",
    "check_paths",
    "design",
    "draw_paths",
    "exact_modes",
    "information_rate",
    "load_bits",
    "max_doppler",
    "noise_variance",
    "rate_at_ebn0",
    "read_paths",
    "read_trace",
    "water_fill",
]
