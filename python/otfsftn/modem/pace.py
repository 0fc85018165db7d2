# SPDX-License-Identifier: GPL-3.0-or-later
"""How often `auto` chooses anew: only while that pays, and at once when the channel changes."""

from __future__ import annotations

from .._kernels import frame_run

# These were set for goodput and time on EVA, from 5 Hz to 7.5 kHz. Times count symbols.
#: The rest between two choices is none, or from the first to the second.
_SHORTEST_REST, _LONGEST_REST = 25e3, 300e3
#: It doubles after a choice that gained less than this share, and halves after one that gained more
#: than the second.
_LITTLE_GAIN, _MUCH_GAIN = 0.01, 0.02
#: It is no longer than this share of the time for which the channel has been known.
_SHARE_OF_KNOWN = 0.3
#: A rest is cut short once the SNR has changed by this factor. So it is if more than a share of the
#: frames fail, with retries and without. Both are judged over about so many frames.
_LEVEL_CHANGE, _MOST_FAILING, _WATCHED_FRAMES = 2, {True: 0.6, False: 0}, 16


class Pace:
    """It looks at each burst just enough to notice that the last choice no longer holds."""

    def __init__(self) -> None:
        #: The time from the last choice to the next, beyond the least.
        self.rest = 0.0
        self.is_alarmed = False
        self._failing = self._snr = 0.0
        self._chosen_at = self._chosen_snr = 0.0
        self._known_since: float | None = None

    def watch(self, run: frame_run, retransmits: bool) -> None:
        frames, failures, snr = run.summary()
        share = min(frames / _WATCHED_FRAMES, 1)
        self._failing += share * (failures / frames - self._failing)
        self._snr += (share if self._snr else 1) * (snr / frames - self._snr)
        if self.rest:
            is_level = 1 / _LEVEL_CHANGE < self._snr / self._chosen_snr < _LEVEL_CHANGE
            self.is_alarmed |= not is_level or self._failing > _MOST_FAILING[retransmits]

    def is_resting(self, now: float) -> bool:
        return not self.is_alarmed and 0 <= now - self._chosen_at < self.rest

    def note_choice(self, now: float, gain: float | None, longest: float) -> None:
        """gain is the share that it won over the one before, or None if the past was forgotten."""
        if gain is None or self._known_since is None:
            self._known_since, self.rest = now, 0
        elif gain > _MUCH_GAIN:
            self.rest /= 2
        elif gain < _LITTLE_GAIN and not self.is_alarmed:
            self.rest = max(2 * self.rest, _SHORTEST_REST)
        rest = min(self.rest, _LONGEST_REST, longest, _SHARE_OF_KNOWN * (now - self._known_since))
        self.rest = rest if rest >= _SHORTEST_REST else 0
        self._chosen_at, self._chosen_snr = now, max(self._snr, 1e-9)
        self.is_alarmed, self._failing = False, 0
