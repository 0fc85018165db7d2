# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages from frame_encoder to ftn_pulse_shaper, in one box."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from gnuradio import gr

from .. import _kernels
from .._blocks import fused_transmitter
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.frame import FrameConfig, require_integer
from ..modem import AirFormat, AirPlans
from ..modem.format import LEAD_IN
from .background import BoxBackground
from .loop import Following

DEFAULT_BACKOFF_DB = 15.0
# Several bursts a call halve the cost. A closed loop keeps the default, as waiting bursts go stale.
_OPEN_LOOP_BUFFER_SAMPLES = 1 << 16


class transmitter(gr.hier_block2):
    """PDUs on the port `pdus` in, bursts of samples with a `packet_len` tag out.

    A PDU that is larger than a frame is split. Frames go open loop, with this modulation and code
    rate, until a receiver asks for a plan: on the port `feedback`, over ZeroMQ at feedback_address,
    or, where this end's own receiver measures the reverse channel, on the port `reciprocity`. The
    precoder says which plans are taken: `none` takes none, and `auto` any.

    The RMS level lies backoff_db below full scale, and no sample passes full scale. None gives the
    unit symbol energy, unclipped, to which dd_channel's SNR refers. lead_in is in symbols.

    A source, if given, replaces the port `pdus`. It is called with the next frame's capacity in
    bytes, and returns a PDU, or None to end the stream.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str = "qpsk",
        code_rate: Fraction | str = DEFAULT_CODE_RATE,
        backoff_db: float | None = DEFAULT_BACKOFF_DB,
        lead_in: int = LEAD_IN,
        feedback_address: str | None = None,
        source: Callable[[int], bytes | None] | None = None,
    ) -> None:
        super().__init__(
            "transmitter", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, gr.sizeof_gr_complex)
        )
        plans = AirPlans(frame, precoder, modulation, code_rate, feedback_address)
        self.air, self._code_rate = plans.air, plans.open_loop.code_rate
        require_integer("the lead-in", lead_in, LEAD_IN, _kernels.transmitter.max_lead_in)
        if not (source is None or callable(source)):
            raise ValueError(f"the source must be a function or None, not {type(source).__name__}")
        self._sender = _kernels.transmitter(plans.open_loop, lead_in, backoff_db)
        self.encoder = fused_transmitter(self._sender, self.air.frame.sample_rate, source)
        if precoder == "none":
            self.encoder.set_min_output_buffer(0, _OPEN_LOOP_BUFFER_SAMPLES)
        self.connect(self.encoder, self)
        self._following = Following(plans, self._sender, self.encoder.requests())
        self._following.start(
            BoxBackground(self, self.encoder, inputs=("pdus", "feedback", "reciprocity"))
        )

    @property
    def burst_samples(self) -> int:
        return int(self._sender.burst_samples)

    @property
    def capacity(self) -> int:
        """The bytes that one frame carries under the plan in force."""
        return int(self._sender.plan.payload_bytes)

    def send(self, pdu: bytes, timeout: float = 10.0) -> bool:
        """Queues a PDU once few are waiting, where the port would drop it.

        False on a timeout, or after close().
        """
        return bool(self.encoder.send(bytes(pdu), timeout))

    def close(self) -> None:
        """Ends the stream after the PDUs sent so far."""
        self.encoder.close()

    def set_precoder(self, precoder: str) -> None:
        self._following.set_precoder(precoder)

    def set_modulation(self, modulation: str) -> None:
        self._sender.set_default_plan(self.air.open_loop_plan(modulation, self._code_rate))

    def counts(self) -> dict[str, Any]:
        return {
            "frames": self._sender.bursts,
            "dropped_pdus": self.encoder.dropped(),
            "clipped_samples": self._sender.clipped_samples,
            "feedback": self._following.counts(),
        }

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self.encoder.failure())
