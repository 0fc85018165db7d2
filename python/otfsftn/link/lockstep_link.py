# SPDX-License-Identifier: GPL-3.0-or-later
"""The chain's kernels burst by burst, so that a seed fixes the outcome and the feedback's delay."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from ..maths import ChannelSpec, Paths
from ..maths.frame import require_integer
from ..modem import Loopback
from ..modem.counts import receiver_figures, sender_figures
from .report import Report
from .runner import next_pdu
from .transfer import Reassembler, Splitter


class LockstepLink(nullcontext):
    """Bursts back to back through a Loopback, while the channel's time runs on."""

    def __init__(
        self,
        modem: Loopback,
        deliver: Callable[[bytes], object],
        channel: ChannelSpec,
        snr_db: float,
        frames_per_draw: int = 0,
    ) -> None:
        super().__init__()
        require_integer("the frames per draw", frames_per_draw, 0, 2**62)
        self._modem, self._deliver, self._channel, self._snr_db = modem, deliver, channel, snr_db
        self._is_one_at_a_time = modem.foresees or (
            frames_per_draw and not modem.sender.settings.retries
        )
        self._frames_per_draw = frames_per_draw or 2**62
        self._seeds = np.random.default_rng(channel.seed)
        self._draw, self._paths = 0, channel.paths(modem.air.frame)
        self._drawn_at = self._frames = 0
        modem.air.check_paths(self._paths)

    def _paths_at(self, sample: int) -> Paths:
        frame, draw = self._modem.air.frame, self._frames // self._frames_per_draw
        if draw != self._draw:
            self._draw, self._drawn_at, self._paths = draw, sample, self._channel.paths(frame, draw)
        return self._paths.after((sample - self._drawn_at) / frame.sample_rate)

    def _seed(self) -> int:
        return int(self._seeds.integers(2**63))

    def _through(self, samples: NDArray) -> NDArray:
        modem = self._modem
        modem.set_channel(self._paths_at(modem.samples - samples.size), self._snr_db)
        self._frames = modem.sender.frames
        return modem.simulate(samples, self._seed())

    def send_file(self, source: Splitter) -> None:
        modem = self._modem
        if not self._is_one_at_a_time:
            for pdu in modem.stream(lambda capacity: next_pdu(source, capacity), self._through):
                self._deliver(pdu)
        while not (source.done and modem.sender.idle):
            self._frames = modem.sender.frames
            capacity = modem.prepare(self._paths_at(modem.samples), self._snr_db)
            if modem.sender.idle:
                modem.sender.load(next_pdu(source, capacity))
            if (heard := modem.carry(None, self._seed())) and heard.pdu is not None:
                self._deliver(heard.pdu)

    def report(self, target: Reassembler) -> Report:
        modem, frame = self._modem, self._modem.air.frame
        figures = receiver_figures(modem.air, modem.detector.statistics, modem.receiver.counts())
        sent = sender_figures(modem.sender)
        frames, airtime = sent.pop("data_frames"), modem.samples / frame.sample_rate
        extra = {key: figures[key] for key in ("closed_loop_frames", "payload_bytes", "faults")}
        extra |= sent
        return Report(
            target, frames, figures["frames_ok"], figures["evm_db"], airtime, frame.bandwidth, extra
        )
