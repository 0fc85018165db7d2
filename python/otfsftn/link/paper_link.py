# SPDX-License-Identifier: GPL-3.0-or-later
"""A file through the paper's chain, with the channel known at both ends."""

from __future__ import annotations

from collections.abc import Callable

from gnuradio import gr

from .. import blocks
from ..maths import Plan
from .pdu_sink import pdu_sink
from .report import Report
from .transfer import Reassembler, Splitter

# How long a sender waits for room before it looks for a failed block or an interrupt.
_POLL_SECONDS = 0.2


class PaperLink(gr.top_block):
    """PDUs from send() through the five blocks and dd_channel to deliver().

    Use it in a with statement, which starts it and at the end waits for every frame.
    """

    def __init__(self, plans: blocks.PlanSchedule, deliver: Callable[[bytes], object]) -> None:
        super().__init__("paper_link")
        frame = plans.frame
        self.encoder = blocks.frame_encoder(plans)
        self.mapper = blocks.qam_mapper(tag_symbols=True)
        self.precoder = blocks.isfft_precoder()
        self.shaper = blocks.ftn_pulse_shaper(frame)
        self.channel = blocks.dd_channel(frame, plans.channel, plans.snr_db)
        self.matched_filter = blocks.matched_filter(frame)
        self.equalizer = blocks.evd_equalizer()
        self.demapper = blocks.llr_demapper()
        self.decoder = blocks.frame_decoder()
        self.meter = blocks.error_meter()
        self.sink = pdu_sink(deliver)
        transmitter = (self.encoder, self.mapper, self.precoder, self.shaper)
        receiver = (self.matched_filter, self.equalizer, self.demapper, self.decoder)
        self._chain = (*transmitter, self.channel, *receiver)
        self.connect(*self._chain)
        self.connect(self.equalizer, self.meter)
        self.msg_connect(self.decoder, "pdus", self.sink, "pdus")

    def __enter__(self) -> PaperLink:
        self.start()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type:
            self.stop()
        self.encoder.close()
        self.wait()
        if not error_type:
            self._raise_failure()

    def send(self, pdu: bytes, plan: Plan | None = None) -> None:
        """Waits for room. Without a plan, the PDU's frames take theirs from the schedule."""
        while True:
            self._raise_failure()
            if self.encoder.send(pdu, plan, _POLL_SECONDS):
                return

    def _raise_failure(self) -> None:
        if self.sink.error:
            raise self.sink.error
        for block in (*self._chain, self.meter):
            if failure := block.failure():
                raise ValueError(f"{block.name()}: {failure}")


def send_file(source: Splitter, target: Reassembler, plans: blocks.PlanSchedule) -> Report:
    """Sends one payload a frame, so that a lost frame costs only its own bytes."""
    frames = samples = 0
    with PaperLink(plans, target.add) as link:
        while not source.done:
            plan = plans(frames)
            link.send(source.next_payload(blocks.frame_encoder.capacity(plan)), plan)
            frames += 1
            samples += plan.frame.frame_samples
    airtime = samples / plans.frame.sample_rate
    frames_ok, evm_db = link.decoder.frames_ok(), link.meter.evm_db()
    return Report(target, frames, frames_ok, evm_db, airtime, plans.frame.bandwidth)
