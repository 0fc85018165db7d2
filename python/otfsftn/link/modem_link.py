# SPDX-License-Identifier: GPL-3.0-or-later
"""A file through the modem and a simulated channel."""

from __future__ import annotations

import numpy as np

from ..maths import ChannelSpec
from ..maths.frame import require_integer
from ..modem import Loopback
from ..modem.counts import receiver_figures
from .report import Report
from .transfer import Reassembler, Splitter


def file_pdu(source: Splitter, capacity: int) -> bytes:
    """The next payload. It spans several frames if its header would take half of one."""
    roomy = capacity >= 2 * source.min_payload
    return source.next_payload(capacity if roomy else 4 * source.min_payload)


def send_through_modem(
    source: Splitter,
    target: Reassembler,
    modem: Loopback,
    channel: ChannelSpec,
    snr_db: float,
    frames_per_draw: int = 0,
) -> Report:
    """Sends one payload a frame, back to back, while the channel's time runs on."""
    require_integer("the frames per draw", frames_per_draw, 0, 2**62)
    air, seeds = modem.air, np.random.default_rng(channel.seed)
    drawn, paths = 0, channel.paths(air.frame)
    air.check_paths(paths)
    while not (source.done and modem.sender.idle):
        draw, age = divmod(modem.sender.bursts, frames_per_draw or 2**62)
        if draw != drawn:
            drawn, paths = draw, channel.paths(air.frame, draw)
        capacity = modem.prepare(paths.after(age * air.burst_seconds), snr_db)
        if modem.sender.idle:
            modem.sender.load(file_pdu(source, capacity))
        heard = modem.carry(None, int(seeds.integers(2**63)))
        if heard and heard.pdu is not None:
            target.add(heard.pdu)

    frames = modem.sender.bursts
    figures = receiver_figures(air, modem.detector.statistics, modem.receiver.counts())
    extra = {key: figures[key] for key in ("closed_loop_frames", "payload_bytes")}
    airtime, bandwidth = frames * air.burst_seconds, air.frame.bandwidth
    return Report(
        target, frames, figures["frames_ok"], figures["evm_db"], airtime, bandwidth, extra
    )
