# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages from frame_synchronizer to frame_decoder, with a plan_chooser, in one box."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from gnuradio import gr

from .. import _kernels
from .._blocks import fused_receiver
from ..maths import FrameConfig, Plan
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.blas import usable_cores
from ..maths.frame import require_integer
from ..modem.counts import receiver_figures
from ..modem.format import AirFormat
from ..modem.plans import MAX_RETRIES, MAX_SENDER, checked_budget
from .background import BoxBackground
from .loop import Choosing
from .tags import frame_to_pmt

_PORTS = ("pdus", "frames", "channel", "symbols", "plan", "feedback", "control")
_DEFAULT_PASSES = 12


class receiver(gr.hier_block2):
    """Samples in, checked PDUs out on the port `pdus`. It needs only the frame.

    `frames` has a dictionary for each frame. At most once every view_interval seconds, `channel`
    has the estimated paths, `symbols` the equalised symbols and `plan` the powers and bits.

    With a precoder other than `none` it asks the transmitter for plans with this modulation or
    target rate, on the port `feedback` and, if given, over ZeroMQ at feedback_address. `auto`
    picks both itself. Acknowledgements leave the same way, and ask up to retries times for a frame
    of a transmitter that offers it.

    A frame that needs it gets up to max_passes of the iterative decoder. So many threads decode
    bursts side by side, by default one for each core. budget limits their work as in `Loopback`.
    With real_time it also keeps within what the processor can do, by fewer passes, and under `auto`
    by pauses. That is the default behind a radio's source block, and for samples with `rx_time`
    tags that come from no file. Other samples wait for the chooser, so that an unpaced
    transmitter's plans stay fresh. With stream, the PDUs' bytes also leave on an output.

    With an address, it takes only the bursts for that address or for all, and not those of the
    sender with that number. Feedback that comes over the air leaves on the port `control`.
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
        retries: int = 0,
        threads: int | None = None,
        max_passes: int = _DEFAULT_PASSES,
        real_time: bool | None = None,
        stream: bool = False,
        address: int | None = None,
        budget: float | None = None,
    ) -> None:
        outputs = int(bool(stream))
        super().__init__(
            "receiver",
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
            gr.io_signature(outputs, outputs, outputs),
        )
        self.air = air = AirFormat.of(frame)
        threads = min(usable_cores(), 256) if threads is None else threads
        require_integer("the retries", retries, 0, MAX_RETRIES)
        require_integer("the threads", threads, 1, 256)
        require_integer("the passes", max_passes, 1, 100)
        if address is not None:
            require_integer("the address", address, 0, MAX_SENDER)
        self._kernel = kernel = _kernels.receiver(air.kernel, retries, address)
        options = threads, max_passes, bool(stream), real_time
        self.decoder = self.synchronizer = fused_receiver(
            kernel, frame_to_pmt(air), view_interval, *options
        )
        self.connect(self, self.decoder)
        if stream:
            self.connect(self.decoder, self)

        settings = modulation, target_rate, code_rate
        self._choosing = Choosing(air, kernel, self.decoder.receptions(), settings)
        self._budget: float | None = None
        self.set_precoder(precoder)
        self.set_budget(budget)
        background = BoxBackground(self, self.decoder, outputs=_PORTS)
        self._choosing.start(background, feedback_address)

    def set_precoder(self, precoder: str) -> None:
        """Asks for plans of this precoder from now on. `none` asks for none."""
        checked_budget(self._budget, precoder, self.air)
        self._choosing.set_precoder(precoder)
        self._precoder = precoder
        self.decoder.set_reporting(precoder != "none")
        # An exact design takes long, and is waited for only by a sender in the same flowgraph.
        self.decoder.set_pacing(precoder in ("auto", "fast", "cyclic"))

    def set_loading(
        self, modulation: str | None, target_rate: float | None, code_rate: Fraction | str
    ) -> None:
        """Asks for plans with this modulation or target rate, and this code rate, from now on."""
        self._choosing.set_loading((modulation, target_rate, code_rate))

    def set_max_passes(self, max_passes: int) -> None:
        """Changes the most passes of the iterative decoder, from the next burst on."""
        require_integer("the passes", max_passes, 1, 100)
        self.decoder.set_max_passes(max_passes)

    def set_budget(self, budget: float | None) -> None:
        """Changes the passes for each frame's worth of time, from the next burst on."""
        self._budget = checked_budget(budget, self._precoder, self.air)
        self._kernel.set_budget(self._budget)

    def set_tracking(self, tracks: bool | None) -> None:
        """Whether it follows the channel's paths. With None, as at first, it does unless the frames
        are easy and nothing else has a use for the paths."""
        self._kernel.set_tracking(tracks)

    def add_plan(self, plan: Plan) -> None:
        """Makes known a closed-loop plan that the transmitter got by other means."""
        self._kernel.add_plan(plan)

    def keep_log(self) -> None:
        """From now on it keeps a record of every frame, lost ones too, for take_log()."""
        self._kernel.keep_log()

    def take_log(self) -> list[_kernels.frame_record]:
        """The records since the last call, in the order of the air."""
        return list(self._kernel.take_log())

    def counts(self) -> dict[str, Any]:
        """What has come in so far, and what became of it."""
        figures = receiver_figures(self.air, self.decoder.statistics(), self._kernel.counts())
        load = self._kernel.load()
        return figures | {
            "shed_bursts": load.shed_bursts,
            "longest_delay": load.longest_delay,
            "refused_plans": self.decoder.refused_plans(),
            "feedback": self._choosing.counts(),
        }

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self.decoder.failure())
