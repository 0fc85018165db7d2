# SPDX-License-Identifier: GPL-3.0-or-later
"""The share of the time for which a receiver that is short of it asks its sender to send."""

from __future__ import annotations

from .._kernels import plan_request

_FULL: int = plan_request.full_duty
# Another duty cycle is asked for once it differs by this share.
_CHANGE = 0.06


class Duty:
    """It counts in the steps of plan_request.duty."""

    def __init__(self) -> None:
        self._wanted = self._asked = _FULL

    def note_budget(self, passes: float) -> None:
        """Each frame takes one pass at least, so a budget below that needs pauses."""
        self._wanted = max(int(min(passes, 1) * _FULL), 1)

    @property
    def has_changed(self) -> bool:
        """Whether another is wanted than was last asked for."""
        return abs(self._wanted / self._asked - 1) > (0 if self._wanted == _FULL else _CHANGE)

    def ask(self) -> int:
        self._asked = self._wanted
        return self._asked
