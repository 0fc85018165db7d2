# SPDX-License-Identifier: GPL-3.0-or-later
"""Notices when the channel has become another at once, so that its past would mislead."""

from __future__ import annotations

import math
from collections import deque
from statistics import fmean, median

from .format import AirFormat
from .heard import Heard

# These were set between what one draw of EVA gave from 5 Hz to 7.5 kHz, and what a jump did.
# The batches of frames that are remembered, and the least of them that show what is usual.
_HISTORY, _LEAST_HISTORY = 20, 2
# A batch's SNR, and the SINR of its capacity, lie so far outside all those before. The second
# tells a change of the channel from one burst whose noise was misread.
_LEVEL_JUMP_DB = 4, 1.5
# Aliases are suspected only once all but this share of a batch's frames fail. The Doppler spread
# has then grown by the second factor, or the frames seem to hold the third times their information.
_FEW_DECODE, _SPREAD_JUMP, _AMPLE_INFORMATION = 0.2, 1.3, 1.1
# On a slow channel noise can widen the spread too, but fading within a frame costs half of this.
_LEAST_FADING_DB = 0.12
# Those signs mislead for slots of up to so many times the default, and a small jump may give none.
# Any long slot is suspected once so many frames that should have decoded have failed in a row.
_THINNED, _MOST_MISSES = 2, 22
# The default may miss a weak path too, so for some batches a slot keeps below this share of that.
_RETREAT, _RETREAT_BATCHES = 0.85, 100
# A path near the edge of the pilots' band spoils a whole burst now and then. So a slot is also
# given up if no frame decodes where so many should have.
_COLLAPSE = 5


class JumpDetector:
    """Pilots that lie too far apart see only aliases of the Doppler shifts, and cannot tell how
    much closer they must be. So after such a jump, most_slot asks for the default."""

    def __init__(self, air: AirFormat) -> None:
        self._air = air
        self._levels_db: deque[list[float]] = deque(maxlen=_HISTORY)
        self._spreads: deque[float] = deque(maxlen=_HISTORY)
        self._misses, self._is_fading = 0.0, False
        self._failed_slots: deque[float] = deque([math.inf], maxlen=_RETREAT_BATCHES)
        #: The longest slot to ask for, until frames with it have come. Else None.
        self.most_slot: int | None = None

    @property
    def trusted_slot(self) -> float:
        """The longest slot that has not lately been suspected, or been near one that was. A channel
        that has become slow is trusted with any."""
        failed = min(self._failed_slots) if self._is_fading else math.inf
        return max(_RETREAT * failed, self._air.slot)

    def note_verdicts(self, decoded: int, expected: float, slot: int) -> None:
        """Takes how many frames of a plan have decoded, and how many the model expected to."""
        if self._is_fading and slot > self._air.slot and not decoded and expected > _COLLAPSE:
            self._failed_slots[-1] = min(self._failed_slots[-1], slot)
        self._misses = self._misses + expected if decoded <= _FEW_DECODE * expected else 0

    def has_jumped(self, heard: Heard, fading_db: float, picks_layout: bool) -> bool:
        """Takes the next batch of frames, and the capacity that fading within each costs. True if
        what came before is of no use."""
        slot, late = int(heard.slot[-1]), slice(heard.slot.size // 2, None)
        self._is_fading = fading_db > _LEAST_FADING_DB
        if self.most_slot and picks_layout and slot > self.most_slot:
            return True
        levels_db = [
            10 * math.log10(fmean(x[late].tolist()) + 1e-9)
            for x in (heard.snr, heard.capacity_sinr)
        ]
        spread = median(heard.doppler_spread[late].tolist())
        jumped, self.most_slot, is_aliased = bool(self.most_slot), None, False
        if not jumped and len(self._levels_db) >= _LEAST_HISTORY:
            usual_db = zip(*self._levels_db, strict=True)
            past = list(zip(levels_db, usual_db, _LEVEL_JUMP_DB, strict=True))
            fallen = [level < min(usual) - jump for level, usual, jump in past]
            has_risen = all(level > max(usual) + jump for level, usual, jump in past)
            is_aliased = self._misses > _MOST_MISSES or (
                slot > _THINNED * self._air.slot and self._shows_aliases(heard, spread, fallen[0])
            )
            # A rise uncovers weak paths, which may be faster than those that set the pilots.
            is_exposed = picks_layout and slot > self._air.slot and self._is_fading
            if is_exposed and (is_aliased or has_risen):
                self.most_slot = self._air.slot
            jumped = all(fallen) or has_risen or bool(self.most_slot)
        self._failed_slots.append(slot if self.most_slot and is_aliased else math.inf)
        if jumped:
            self._levels_db.clear()
            self._spreads.clear()
            self._misses = 0
        self._levels_db.append(levels_db)
        self._spreads.append(spread)
        return jumped

    def _shows_aliases(self, heard: Heard, spread: float, has_fallen: bool) -> bool:
        failed, decoded = heard.information[heard.failed].tolist(), heard.decoded.sum()
        if decoded >= _FEW_DECODE * (decoded + len(failed)):
            return False
        has_spread = spread > _SPREAD_JUMP * median(self._spreads)
        return has_spread or has_fallen or median(failed) > _AMPLE_INFORMATION
