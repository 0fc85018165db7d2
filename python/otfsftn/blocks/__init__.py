# SPDX-License-Identifier: GPL-3.0-or-later
"""The GNU Radio blocks."""

from .._blocks import (
    burst_framer,
    channel_estimator,
    error_meter,
    evd_equalizer,
    frame_decoder,
    frame_synchronizer,
    ftn_pulse_shaper,
    isfft_precoder,
    iterative_decoder,
    llr_demapper,
    matched_filter,
    qam_mapper,
    radio_monitor,
)
from .channel import ChannelSchedule, dd_channel
from .fixed import warn_fixed
from .front_end import front_end
from .plan_schedule import PlanSchedule
from .python_stage import python_stage
from .receiver import receiver
from .stages import frame_encoder, plan_chooser
from .station import station
from .tags import channel_matrix, paths_from_pmt, plan_from_pmt, plan_to_pmt
from .transmitter import transmitter
from .virtual_radio import VIRTUAL_RADIO

__all__ = [
    "VIRTUAL_RADIO",
    "ChannelSchedule",
    "PlanSchedule",
    "burst_framer",
    "channel_estimator",
    "channel_matrix",
    "dd_channel",
    "error_meter",
    "evd_equalizer",
    "frame_decoder",
    "frame_encoder",
    "frame_synchronizer",
    "front_end",
    "ftn_pulse_shaper",
    "isfft_precoder",
    "iterative_decoder",
    "llr_demapper",
    "matched_filter",
    "paths_from_pmt",
    "plan_chooser",
    "plan_from_pmt",
    "plan_to_pmt",
    "python_stage",
    "qam_mapper",
    "radio_monitor",
    "receiver",
    "station",
    "transmitter",
    "warn_fixed",
]
