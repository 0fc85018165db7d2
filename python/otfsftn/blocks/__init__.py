# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks."""

from .._blocks import (
    error_meter,
    evd_equalizer,
    frame_decoder,
    frame_encoder,
    ftn_pulse_shaper,
    isfft_precoder,
    llr_demapper,
    matched_filter,
    qam_mapper,
    radio_monitor,
)
from .channel import ChannelSchedule, dd_channel, paths_from_pmt
from .plan_schedule import PlanSchedule
from .receiver import receiver
from .transmitter import transmitter
from .virtual_radio import VIRTUAL_RADIO

__all__ = [
    "VIRTUAL_RADIO",
    "ChannelSchedule",
    "PlanSchedule",
    "dd_channel",
    "error_meter",
    "evd_equalizer",
    "frame_decoder",
    "frame_encoder",
    "ftn_pulse_shaper",
    "isfft_precoder",
    "llr_demapper",
    "matched_filter",
    "paths_from_pmt",
    "qam_mapper",
    "radio_monitor",
    "receiver",
    "transmitter",
]
