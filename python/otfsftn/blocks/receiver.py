# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages from frame_synchronizer to frame_decoder, with a plan_chooser, in one box."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from gnuradio import gr

from .. import _kernels
from .._blocks import receiver_back, receiver_front
from ..maths import FrameConfig, Plan
from ..maths.allocation import DEFAULT_CODE_RATE
from ..modem.counts import receiver_figures
from ..modem.format import AirFormat
from .background import BoxBackground
from .loop import Choosing
from .tags import frame_to_pmt

_PORTS = ("pdus", "frames", "channel", "symbols", "plan", "feedback")
# Room for several bursts between the two threads, so that each wakes the other less often.
_BUFFER_SYMBOLS = 1 << 15


class receiver(gr.hier_block2):
    """Samples in, checked PDUs out on the port `pdus`. It needs only the frame.

    `frames` has a dictionary for each burst. At most once every view_interval seconds, `channel`
    has the estimated paths, `symbols` the equalised symbols and `plan` the powers and bits.

    With a precoder other than `none` it asks the transmitter for plans with this modulation or
    target rate, on the port `feedback` and, if given, over ZeroMQ at feedback_address. `auto`
    picks both itself.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction | str = DEFAULT_CODE_RATE,
        feedback_address: str | None = None,
        view_interval: float = 0.1,
    ) -> None:
        super().__init__(
            "receiver", gr.io_signature(1, 1, gr.sizeof_gr_complex), gr.io_signature(0, 0, 0)
        )
        self.air = air = AirFormat.of(frame)
        self._kernel = kernel = _kernels.receiver(air.kernel)
        self.synchronizer = receiver_front(air.kernel)
        self.synchronizer.set_min_output_buffer(0, _BUFFER_SYMBOLS)
        self.decoder = receiver_back(
            kernel, air.frame.symbol_rate, view_interval, frame_to_pmt(air)
        )
        self.connect(self, self.synchronizer, self.decoder)
        settings = modulation, target_rate, code_rate
        self._choosing = Choosing(air, kernel, self.decoder.receptions(), settings)
        self.set_precoder(precoder)
        self._choosing.start(BoxBackground(self, self.decoder, outputs=_PORTS), feedback_address)

    def set_precoder(self, precoder: str) -> None:
        self._choosing.set_precoder(precoder)
        self.decoder.set_reporting(precoder != "none")

    def add_plan(self, plan: Plan) -> None:
        """Makes known a closed-loop plan that the transmitter got by other means."""
        self._kernel.add_plan(plan)

    def counts(self) -> dict[str, Any]:
        """What has come in so far, and what became of it."""
        figures = receiver_figures(self.air, self.synchronizer.statistics(), self._kernel.counts())
        return figures | {
            "refused_plans": self.decoder.refused_plans(),
            "feedback": self._choosing.counts(),
        }

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self.synchronizer.failure() or self.decoder.failure())
