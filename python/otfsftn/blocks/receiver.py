# SPDX-License-Identifier: GPL-3.0-or-later
"""The modem's receiver."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from gnuradio import gr

from .._blocks import burst_decoder, burst_synchronizer
from .._kernels import air_plan, burst_receiver
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.frame import FrameConfig
from ..modem.counts import receiver_figures
from ..modem.feedback_socket import FeedbackPublisher
from ..modem.format import AirFormat
from ..modem.planner import ReceiverPlanner
from ..modem.plans import Loading
from .background import POLL_SECONDS, Background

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
        self._settings = modulation, target_rate, code_rate
        self._kernel = kernel = burst_receiver(air.kernel)
        self.synchronizer = burst_synchronizer(air.kernel)
        self.synchronizer.set_min_output_buffer(0, _BUFFER_SYMBOLS)
        self.decoder = burst_decoder(kernel, air.frame.symbol_rate, view_interval)
        self.connect(self, self.synchronizer, self.decoder)
        self._planner = planner = ReceiverPlanner(air, kernel)
        self.set_precoder(precoder)

        box, publish = self.decoder.receptions(), self.decoder.send_feedback
        socket = FeedbackPublisher(feedback_address) if feedback_address else None

        def plan() -> None:
            if request := planner.step(box.take(POLL_SECONDS)):
                publish(request)
                if socket:
                    socket.send(request)

        Background(self, self.decoder, outputs=_PORTS).repeat(
            plan, socket.close if socket else None
        )

    def set_precoder(self, precoder: str) -> None:
        modulation, target_rate, code_rate = self._settings
        if precoder in ("none", "auto"):
            target_rate = None
        loading = Loading.chosen(self.air, precoder, modulation, target_rate, code_rate)
        self._planner.ask_for(precoder, loading)
        self.decoder.set_reporting(precoder != "none")

    def add_plan(self, plan: air_plan) -> None:
        """Makes known a closed-loop plan that the transmitter got by other means."""
        self._kernel.add_plan(plan)

    def counts(self) -> dict[str, Any]:
        """What has come in so far, and what became of it."""
        return receiver_figures(self.air, self.synchronizer.statistics(), self._kernel.counts())

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self.synchronizer.failure() or self.decoder.failure())
