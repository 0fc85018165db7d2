# SPDX-License-Identifier: GPL-3.0-or-later
"""How long a station waits for what, and how long its bursts last. All times count samples."""

from __future__ import annotations

import math

from ..._kernels import air_layout
from ..format import AirFormat

# A driver's pieces of a millisecond must be short against a beat.
_LEAST_BEAT_SECONDS = 0.012
# An FPGA finds a burst late that is timed at the very end of the one before.
_REST_SECONDS = 20e-6
# A turn ends with a guard: for the antenna's switch and the clocks' drift, and for the echoes.
_GUARD_SECONDS = 50e-6


class Timing:
    """Every wait is a number of beats. A beat is the longest burst and the longer of the two leads,
    and so about the time until what one station says has an effect at the other. It is 14 ms at the
    default frame and lead."""

    def __init__(self, air: AirFormat, lead: float, lead_in: int) -> None:
        self.sps, self.rate = air.frame.sps, air.frame.sample_rate
        self._shape = air.kernel
        #: From a burst's start to its preamble.
        self.lead_in = lead_in * self.sps
        self.rest = math.ceil(_REST_SECONDS * self.rate)
        self.guard = math.ceil(_GUARD_SECONDS * self.rate) + AirFormat.MAX_GUARD * self.sps
        #: A frame with the most pilots that a plan can ask for.
        self.longest_frame = (
            air.laid_out(air_layout(air.version, 2 * air.cell, True)).kernel.stride * self.sps
        )
        #: The payload of a full burst.
        self.long_payload = self._shape.max_frames * air.frame.symbols * self.sps
        self._longest_burst = air.longest_burst_samples + self.lead_in
        self.lead = self.peer_lead = 0
        self.set_leads(lead, 0)

    def set_leads(self, own: float | None = None, peers: float | None = None) -> None:
        """In seconds."""
        self.lead = self.lead if own is None else math.ceil(own * self.rate)
        self.peer_lead = self.peer_lead if peers is None else math.ceil(peers * self.rate)
        self.beat = max(
            self._longest_burst + max(self.lead, self.peer_lead),
            math.ceil(_LEAST_BEAT_SECONDS * self.rate),
        )
        #: From one status to the next.
        self.beacon = 7 * self.beat // 2
        #: A peer that has not been heard for so long is not heard. Two beacons may be lost.
        self.silence = 12 * self.beat
        #: A packet waits no longer in the queue, and a frame no longer for its confirmation.
        self.lifetime = 14 * self.beat
        #: For so long a station that hears nothing goes on sending, in case that it is heard.
        self.patience = 360 * self.beat

    def airtime(self, frames: int, control_blocks: int) -> int:
        """Of a burst in the default layout."""
        return self.lead_in + int(self._shape.burst_symbols(frames, control_blocks)) * self.sps
