# SPDX-License-Identifier: GPL-3.0-or-later
"""The chain as a flowgraph, through a simulated channel."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gnuradio import gr

from .. import blocks
from ..maths import Plan
from ..modem import AirPlans
from .pdu_sink import pdu_sink
from .report import Report
from .runner import pdu_size
from .transfer import Reassembler, Splitter

# How long a sender waits for room before it looks for a failed block or an interrupt.
_POLL_SECONDS = 0.2


class ChainLink(gr.top_block):
    """PDUs from send() through the stages and a channel block to deliver().

    A PlanSchedule brings its own dd_channel, which both ends then know. With AirPlans the blocks
    are told nothing of the channel, and a chooser, if given, closes the loop. A front end is
    a pair of blocks, which go before and after the channel.

    Use it in a with statement, which starts it and at the end waits for every frame.
    """

    def __init__(
        self,
        plans: blocks.PlanSchedule | AirPlans,
        deliver: Callable[[bytes], object],
        channel: gr.basic_block | None = None,
        chooser: blocks.plan_chooser | None = None,
        front_end: Sequence[blocks.front_end] = (),
    ) -> None:
        super().__init__("chain_link")
        self._plans = plans
        self._next_plan: Plan | None = None
        self._pdus = self._samples = 0
        frame = plans.air if isinstance(plans, AirPlans) else plans.frame
        self.encoder = blocks.frame_encoder(plans)
        self.mapper = blocks.qam_mapper(tag_symbols=True)
        self.precoder = blocks.isfft_precoder()
        self.shaper = blocks.ftn_pulse_shaper(frame, flush=0)
        self.matched_filter = blocks.matched_filter(frame)
        self.equalizer = blocks.evd_equalizer()
        self.demapper = blocks.llr_demapper()
        retries = plans.retries if isinstance(plans, AirPlans) else 0
        self.decoder = blocks.frame_decoder(retries=retries)
        self.meter = blocks.error_meter()
        self.sink = pdu_sink(deliver)
        if isinstance(plans, AirPlans):
            self.channel = channel or blocks.dd_channel(plans.air.frame)
            self.framer = blocks.burst_framer(frame)
            self.synchronizer = blocks.frame_synchronizer(frame)
            self.estimator = blocks.channel_estimator(frame)
            middle = [self.framer, self.shaper, *front_end[:1], self.channel, *front_end[1:]]
            middle += [self.synchronizer, self.matched_filter, self.estimator]
        else:
            self.channel = channel or blocks.dd_channel(plans.frame, plans.channel, plans.snr_db)
            middle = [self.shaper, self.channel, self.matched_filter]
        chain = [
            self.encoder,
            self.mapper,
            self.precoder,
            *middle,
            self.equalizer,
            self.demapper,
            self.decoder,
        ]
        self._watched: list[gr.block] = [
            block for block in (*chain, self.meter, chooser) if hasattr(block, "failure")
        ]
        self.connect(*chain)
        self.connect(self.equalizer, self.meter)
        self.msg_connect(self.decoder, "pdus", self.sink, "pdus")
        if retries:
            self.msg_connect(self.decoder, "feedback", self.encoder, "feedback")
        if chooser:
            self.msg_connect(self.estimator, "channel", chooser, "channel")
            self.msg_connect(self.decoder, "frames", chooser, "frames")
            self.msg_connect(chooser, "feedback", self.estimator, "feedback")
            self.msg_connect(chooser, "feedback", self.encoder, "feedback")

    def __enter__(self) -> ChainLink:
        self.start()
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        if error_type:
            self.stop()
        self.encoder.close()
        self.wait()
        if not error_type:
            self._raise_failure()

    def send_file(self, source: Splitter) -> None:
        while not source.done:
            self.send(source.next_payload(self.room(source.min_payload)))

    def room(self, least: int) -> int:
        if isinstance(self._plans, AirPlans):
            return pdu_size(self.encoder.room(), least)
        # The schedule keeps few plans, so the PDU takes this one along.
        self._next_plan = self._plans(self._pdus)
        self._pdus += 1
        self._samples += self._next_plan.frame.frame_samples
        return int(blocks.frame_encoder.capacity(self._next_plan))

    def send(self, pdu: bytes, plan: Plan | None = None) -> None:
        """Waits for room. Without a plan, the PDU's frames take theirs from the schedule."""
        plan, self._next_plan = plan or self._next_plan, None
        while True:
            self._raise_failure()
            if self.encoder.send(pdu, plan, _POLL_SECONDS):
                return
            if self.encoder.dropped():
                raise ValueError("the link is closed")

    def report(self, target: Reassembler) -> Report:
        frames, plans = self.encoder.frames(), self._plans
        frame = plans.air.frame if isinstance(plans, AirPlans) else plans.frame
        samples, extra = self._samples, {}
        if isinstance(plans, AirPlans):
            frames = self.encoder.counts()["data_frames"]
            seen = self.synchronizer.statistics()
            samples, extra = seen.samples, {"faults": seen.faults(frame.symbol_rate)}
        frames_ok, evm_db = self.decoder.frames_ok(), self.meter.evm_db()
        return Report(
            target, frames, frames_ok, evm_db, samples / frame.sample_rate, frame.bandwidth, extra
        )

    def _raise_failure(self) -> None:
        if self.sink.error:
            raise self.sink.error
        for block in self._watched:
            if failure := block.failure():
                raise ValueError(f"{block.name()}: {failure}")
