# SPDX-License-Identifier: GPL-3.0-or-later
"""One end of a two-way link, as a block."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from typing import Any

import pmt
from gnuradio import gr

from .._blocks import station_exchange, station_inlet, station_outlet
from .._kernels import frame_record
from ..maths import FrameConfig
from ..maths.blas import usable_cores
from ..maths.frame import require_integer
from ..modem.format import LEAD_IN, AirFormat
from ..modem.refusals import log
from ..modem.station import DEFAULT_LEAD
from ..modem.station.live import LiveStation
from .background import POLL_SECONDS, BoxBackground

_PORTS = ("pdus", "status", "frames", "channel", "symbols", "plan")
# Received samples are dropped once they have waited for so long, and for so many long bursts.
_BACKLOG_SECONDS, _BACKLOG_BURSTS = 0.25, 8
# The sending thread wakes so often within a lead, but no more than once in the second figure.
_STEPS_PER_LEAD, _LEAST_STEP_SECONDS = 6, 1e-3
_STATUS_SECONDS = 0.25
_SHOWN = (
    *("state", "advice", "seconds", "receive_snr_db", "send_snr_db", "receive_bits_per_s"),
    *("send_bits_per_s", "airtime", "queue_packets", "queue_seconds", "lead", "late_bursts"),
    *("packets", "dropped_samples"),
)


class station(gr.hier_block2):
    """Station as a block: received samples in, and samples to send out. PDUs that come to the port
    `pdus` leave the peer's port of that name.

    The output keeps `lead` seconds ahead of the input. Two stations may feed each other through
    channel blocks, and then run in lockstep. With real_time, which is the default behind a radio's
    source block, the input is never held up, and so many threads decode it. A lead of None is then
    what this computer turns out to need, and otherwise 5 ms.

    With timed, the output is bursts with the tags `packet_len` and `tx_time`. Without, it is an
    unbroken stream with zeros for silence, which cannot take turns on a radio. By default it is
    timed if a radio's samples have `rx_time` tags.

    `status` has the main figures of status() four times a second. `frames`, `channel`, `symbols`
    and `plan` are those of `receiver`. A sink, if given, is also called with each packet.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        address: int,
        peer: int,
        duplex: str = "fdd",
        lead: float | None = None,
        lead_in: int = LEAD_IN,
        backoff_db: float | None = None,
        timed: bool | None = None,
        real_time: bool | None = None,
        threads: int | None = None,
        max_passes: int = 12,
        view_interval: float = 0.1,
        sink: Callable[[bytes], object] | None = None,
    ) -> None:
        ports = gr.io_signature(1, 1, gr.sizeof_gr_complex)
        super().__init__("station", ports, ports)
        threads = min(usable_cores(), 256) if threads is None else threads
        require_integer("the threads", threads, 1, 256)
        require_integer("the passes", max_passes, 1, 100)
        for name, choice in (("timed", timed), ("real_time", real_time)):
            if choice not in (True, False, None):
                raise ValueError(f"{name} is True, False or None, not {choice!r}")
        if not (sink is None or callable(sink)):
            raise ValueError(f"the sink must be a function of a packet, not {sink!r}")
        given_lead = DEFAULT_LEAD if lead is None else lead
        logic = LiveStation(frame, address, peer, duplex, given_lead, lead_in, backoff_db)
        if not given_lead:
            raise ValueError("the block needs a lead above 0, or its output waits for its input")
        logic.receiver.decoder.set_max_passes(max_passes)
        self.air = air = logic.air
        rate = air.frame.sample_rate
        waiting = max(
            (_BACKLOG_SECONDS + given_lead) * rate, _BACKLOG_BURSTS * air.longest_burst_samples
        )
        exchange = station_exchange(rate, round(waiting), timed)
        self._logic = logic
        self._inlet = station_inlet(
            exchange, logic.receiver, air.frame.symbol_rate, view_interval, real_time
        )
        self._outlet = station_outlet(exchange)
        self.connect(self, self._inlet)
        self.connect(self._outlet, self)
        background = BoxBackground(self, self._inlet, ["pdus"], _PORTS)
        self._driver = _Driver(logic, exchange, background.block, sink, threads, lead is None)
        for step in (self._driver.receive, self._driver.send):
            background.repeat(self._driver.guarded(step), exchange.end_input)

    def send(self, packet: bytes) -> bool:
        """Queues a packet, and returns False if there is no room. Any thread may call it."""
        return self._logic.send(packet)

    def note_late_bursts(self, count: int) -> None:
        """Says that the radio has reported so many more bursts as late, or underflows."""
        self._logic.note_late(count)

    def keep_log(self) -> None:
        """As in `receiver`, of the peer's frames."""
        self._logic.receiver.decoder.keep_log()

    def take_log(self) -> list[frame_record]:
        """The records since the last call."""
        return list(self._logic.receiver.decoder.take_log())

    def status(self) -> dict[str, Any]:
        """That of Station, with the `dropped_samples` of a processor that was far behind."""
        return self._driver.status(self._inlet)

    def failure(self) -> str:
        """Why the block gave up, or an empty string."""
        return str(self._inlet.failure() or self._outlet.failure())


class _Driver:
    """The steps of the block's two threads. In lockstep the receiving one also sends."""

    def __init__(
        self,
        logic: LiveStation,
        exchange: station_exchange,
        inlet: Callable[[], station_inlet | None],
        sink: Callable[[bytes], object] | None,
        threads: int,
        finds_lead: bool,
    ) -> None:
        self._unfit = 0  # PDUs whose size no packet may have
        self._logic, self._exchange, self._inlet, self._sink = logic, exchange, inlet, sink
        self._threads, self._finds_lead = threads, finds_lead
        self._rate, self._status_at = logic.air.frame.sample_rate, 0.0
        self._has_threads = self._has_radio = self._has_failed = False

    def status(self, inlet: station_inlet) -> dict[str, Any]:
        status = self._logic.status()
        status["packets"]["refused"] += inlet.dropped() + self._unfit
        return status | {"dropped_samples": self._exchange.dropped_samples}

    def guarded(self, step: Callable[[], None]) -> Callable[[], None]:
        """A failure ends both threads' work, and the output, for which a peer may be waiting."""

        def run() -> None:
            if self._has_failed:
                time.sleep(POLL_SECONDS)
                return
            try:
                step()
            except Exception as error:
                self._has_failed = True
                if not isinstance(error, ValueError):
                    log.error("%s", traceback.format_exc())
                if inlet := self._inlet():
                    inlet.give_up(str(error) if isinstance(error, ValueError) else repr(error))
                self._exchange.end_input()

        return run

    def receive(self) -> None:
        logic, exchange = self._logic, self._exchange
        if not (exchange.is_real_time or exchange.await_room(POLL_SECONDS)):
            return
        if not (heard := exchange.take_heard(POLL_SECONDS)):
            return
        if exchange.is_real_time and not self._has_threads:
            self._has_threads = True
            logic.start_threads(self._threads)
        if not exchange.is_real_time:
            logic.pass_over(heard[0])
            self._take_packets()
        self._publish(logic.receive_at(*heard))
        if not exchange.is_real_time:
            self._send_until(logic.heard + logic.lead)
        exchange.note_answered()
        if exchange.is_real_time:
            logic.keep_up(exchange.backlog)

    def _publish(self, packets: list[bytes]) -> None:
        is_status_due = self._logic.heard >= self._status_at
        if not (packets or is_status_due) or not (inlet := self._inlet()):
            return
        for packet in packets:
            inlet.deliver(packet)
            if self._sink is not None:
                self._sink(packet)
        if is_status_due:
            self._status_at = self._logic.heard + _STATUS_SECONDS * self._rate
            status = self.status(inlet)
            inlet.publish("status", pmt.to_pmt({key: status[key] for key in _SHOWN}))

    def send(self) -> None:
        logic, exchange = self._logic, self._exchange
        step = max(logic.lead // _STEPS_PER_LEAD, round(_LEAST_STEP_SECONDS * self._rate))
        now = exchange.radio_position(max(logic.horizon + step - logic.lead, 0), POLL_SECONDS)
        if now is None or not exchange.await_room(POLL_SECONDS):
            return
        if logic.duplex == "tdd" and not exchange.is_timed:
            raise ValueError(
                "one frequency needs a radio that times its bursts, as gr-uhd does: use two"
            )
        if self._finds_lead and not self._has_radio:
            logic.find_lead()
        self._has_radio = True
        self._take_packets()
        logic.keep_pace(now, exchange.is_timed)
        self._send_until(now + logic.lead)

    def _take_packets(self) -> None:
        for packet in self._exchange.take_packets():
            try:
                self._logic.send(packet)
            except ValueError as error:
                self._unfit += 1
                if self._unfit == 1:
                    log.warning("dropped a PDU: %s (any more are counted as refused)", error)

    def _send_until(self, end: int) -> None:
        logic, exchange = self._logic, self._exchange
        if exchange.is_timed:
            for burst in logic.bursts_until(end):
                exchange.put(*burst)
        elif end > (first := logic.horizon):
            exchange.put(first, logic.transmit(end - first))
