# SPDX-License-Identifier: GPL-3.0-or-later
"""The faults of radios and bands, for trying a receiver."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real

from .. import _blocks
from ..maths import FrameConfig
from ..maths.frame import require_integer
from ..modem import AirFormat

_SIDES = ("both", "transmit", "receive")


def _chosen(settings: Mapping[str, float | None]) -> dict[str, float]:
    chosen = {name: value for name, value in settings.items() if value is not None}
    for name, value in chosen.items():
        if not isinstance(value, Real):
            raise ValueError(f"the front end's {name} must be a number, not {value!r}")
    return chosen


class front_end(_blocks.front_end):
    """Adds faults to samples, as in front_end(frame, tone=0, tone_frequency=500e3, clip=6).

    docs/reference/radios.md lists the settings, and None leaves one out. Levels are in dB against
    the signal, whose own is `level`, in dBFS. Around a channel, give one block the side "transmit",
    for the transmitter's faults, and another "receive", for those of the band and the receiver.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        side: str = "both",
        seed: int = 0,
        **settings: float | None,
    ) -> None:
        if side not in _SIDES:
            raise ValueError(f"the side is one of {', '.join(_SIDES)}, not {side!r}")
        require_integer("the seed", seed, 0, 2**64 - 1)
        rate = AirFormat.of(frame).frame.sample_rate
        super().__init__(_chosen(settings), rate, seed, side != "receive", side != "transmit")
        self._rate, self._seed = rate, seed

    def set_faults(self, settings: Mapping[str, float | None]) -> None:
        """Replaces all settings at once. The filters and the interference start anew."""
        self.set_impairments(_chosen(settings), self._rate, self._seed)
