# SPDX-License-Identifier: GPL-3.0-or-later
"""The stages from frame_encoder to ftn_pulse_shaper, in one box."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any, Literal

from gnuradio import gr

from .. import _kernels
from .._blocks import fused_transmitter
from ..maths.allocation import DEFAULT_CODE_RATE
from ..maths.frame import FrameConfig, require_integer
from ..modem import AirFormat, AirPlans
from ..modem.counts import sender_figures
from ..modem.format import LEAD_IN
from .background import BoxBackground
from .loop import Following
from .tags import buffer_samples

# That of air format 1. AirFormat.backoff_db has each format's.
DEFAULT_BACKOFF_DB = 15.0
_MAX_FLUSH = 1 << 24


class transmitter(gr.hier_block2):
    """PDUs on the port `pdus` in, bursts of samples with a `packet_len` tag out.

    A PDU that is larger than a frame is split. Frames go open loop, with this modulation and code
    rate, until a receiver asks for a plan: on the port `feedback`, over ZeroMQ at feedback_address,
    or, where this end's own receiver measures the reverse channel, on the port `reciprocity`. The
    precoder says which plans are taken: `none` takes none, and `auto` any.

    The RMS level lies backoff_db below full scale, and no sample passes full scale. "auto" is
    the air format's usual back-off. None gives the unit symbol energy, unclipped, to which
    dd_channel's SNR refers. lead_in is in symbols.

    A source, if given, replaces the port `pdus`. It is called with the next frame's capacity in
    bytes, and returns a PDU, or None to end the stream. With stream, the block has an input of
    bytes instead, and takes them no faster than they leave. Both gather by default. AirPlans
    explains sender, retries, gather, destination and timestamps.

    Feedback on the port `control` goes over the air, to the port `control` of the far receiver.

    With continuous, zeros go out whenever there is nothing to send. Otherwise a packet of flush
    zeros follows the last burst after a pause of 0.1 s, and pushes it through filters downstream.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str = "qpsk",
        code_rate: Fraction | str = DEFAULT_CODE_RATE,
        backoff_db: float | Literal["auto"] | None = "auto",
        lead_in: int = LEAD_IN,
        feedback_address: str | None = None,
        source: Callable[[int], bytes | None] | None = None,
        sender: int = 0,
        retries: int = 0,
        gather: bool | None = None,
        stream: bool = False,
        continuous: bool = False,
        flush: int = fused_transmitter.default_flush,
        destination: int | None = None,
        timestamps: bool = False,
    ) -> None:
        inputs = int(bool(stream))
        super().__init__(
            "transmitter",
            gr.io_signature(inputs, inputs, inputs),
            gr.io_signature(1, 1, gr.sizeof_gr_complex),
        )
        if gather is None and (source or stream):
            gather = True
        plans = AirPlans(
            frame,
            precoder,
            modulation,
            code_rate,
            feedback_address,
            sender,
            retries,
            gather,
            destination,
            timestamps,
        )
        self.air, self._modulation, self._code_rate = plans.air, modulation, code_rate
        require_integer("the lead-in", lead_in, LEAD_IN, _kernels.transmitter.max_lead_in)
        require_integer("the flush", flush, 0, _MAX_FLUSH)
        if not (source is None or callable(source)):
            raise ValueError(f"the source must be a function or None, not {type(source).__name__}")
        self._sender = _kernels.transmitter(plans.open_loop, lead_in, None, plans.settings)
        self.set_backoff_db(backoff_db)
        options = plans.gather, bool(stream), bool(continuous), flush
        self.encoder = fused_transmitter(self._sender, self.air.frame.sample_rate, source, *options)
        # A tagged-stream block downstream needs a whole packet in the buffer. More than that would
        # let a closed loop's bursts go stale.
        longest = buffer_samples(self.air) + lead_in * self.air.frame.sps
        self.encoder.set_min_output_buffer(0, max(longest, flush + 1))
        if stream:
            self.connect(self, self.encoder)
        self.connect(self.encoder, self)

        self._following = Following(plans, self._sender, self.encoder.requests())
        self._following.start(
            BoxBackground(self, self.encoder, inputs=("pdus", "feedback", "reciprocity", "control"))
        )

    @property
    def burst_samples(self) -> int:
        """Of a burst of one frame, in open loop."""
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
        """Returns to open loop, and follows requests for this precoder from now on."""
        self._following.set_precoder(precoder)

    def set_modulation(self, modulation: str) -> None:
        """Changes the modulation of open loop, from the next burst on."""
        self._set_open_loop(modulation, self._code_rate)

    def set_code_rate(self, code_rate: Fraction | str) -> None:
        """Changes the code rate of open loop, from the next burst on."""
        self._set_open_loop(self._modulation, code_rate)

    def _set_open_loop(self, modulation: str, code_rate: Fraction | str) -> None:
        self._sender.set_default_plan(AirPlans(self.air, "none", modulation, code_rate).open_loop)
        self._modulation, self._code_rate = modulation, code_rate

    def set_backoff_db(self, backoff_db: float | Literal["auto"] | None) -> None:
        """Changes the level, from the next burst on."""
        self._sender.set_backoff_db(self.air.backoff_db if backoff_db == "auto" else backoff_db)

    def counts(self) -> dict[str, Any]:
        """What has been sent, dropped and clipped so far, and what became of the feedback."""
        return {
            "frames": self._sender.frames,
            **sender_figures(self._sender),
            "samples": self._sender.samples,
            "dropped_pdus": self.encoder.dropped(),
            "clipped_samples": self._sender.clipped_samples,
            "feedback": self._following.counts(),
        }

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self.encoder.failure())
