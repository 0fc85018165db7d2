# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when the channel has become another at once, so that its past would mislead."""

from __future__ import annotations

import math
from collections import deque
from statistics import fmean, median

from .._kernels import frame_report, frame_status
from .format import AirFormat

# These were set between what one draw of EVA gave from 5 Hz to 7.5 kHz, and what a jump did.
# The batches of frames that are remembered, and the least of them that show what is usual.
_HISTORY, _LEAST_HISTORY = 20, 2
# A batch's level lies so far outside all those before.
_LEVEL_JUMP_DB = 4
# Aliases are suspected only once all but this share of a batch's frames fail. The Doppler spread
# has then grown by the second factor, or the frames seem to hold the third times their information.
_FEW_DECODE, _SPREAD_JUMP, _AMPLE_INFORMATION = 0.2, 1.3, 1.1
# On a slow channel noise can widen the spread too, but fading within a frame costs half of this.
_LEAST_FADING_DB = 0.12
# Slots of up to so many times the default see enough of a jump to find their way by themselves.
_THINNED = 2


class JumpDetector:
    """Pilots that lie too far apart see only aliases of the Doppler shifts, and cannot tell how
    much closer they must be. So after such a jump, most_slot asks for the default."""

    def __init__(self, air: AirFormat) -> None:
        self._air = air
        self._levels_db: deque[float] = deque(maxlen=_HISTORY)
        self._spreads: deque[float] = deque(maxlen=_HISTORY)
        #: The longest slot to ask for, until frames with it have come. Else None.
        self.most_slot: int | None = None

    def has_jumped(self, reports: list[frame_report], fading_db: float, picks_layout: bool) -> bool:
        """Takes the next batch of frames, and the capacity that fading within each costs. True if
        what came before is of no use."""
        slot, late = reports[-1].header.slot, reports[len(reports) // 2 :]
        if self.most_slot and picks_layout and slot > self.most_slot:
            return True
        level_db = 10 * math.log10(fmean(r.snr for r in late) + 1e-9)
        spread = median(r.doppler_spread for r in late)
        jumped, self.most_slot = bool(self.most_slot), None
        if not jumped and len(self._levels_db) >= _LEAST_HISTORY:
            has_fallen = level_db < min(self._levels_db) - _LEVEL_JUMP_DB
            is_exposed = (
                picks_layout and slot > _THINNED * self._air.slot and fading_db > _LEAST_FADING_DB
            )
            if is_exposed and self._may_be_aliased(reports, spread, has_fallen):
                self.most_slot = self._air.slot
            has_risen = level_db > max(self._levels_db) + _LEVEL_JUMP_DB
            jumped = has_fallen or has_risen or bool(self.most_slot)
        if jumped:
            self._levels_db.clear()
            self._spreads.clear()
        self._levels_db.append(level_db)
        self._spreads.append(spread)
        return jumped

    def _may_be_aliased(self, reports: list[frame_report], spread: float, has_fallen: bool) -> bool:
        failed = [r.information for r in reports if r.status == frame_status.bad_payload]
        decoded = sum(r.status == frame_status.ok for r in reports)
        if decoded >= _FEW_DECODE * (decoded + len(failed)):
            return False
        has_spread = spread > _SPREAD_JUMP * median(self._spreads)
        return has_spread or has_fallen or median(failed) > _AMPLE_INFORMATION
