# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn station: one end of a two-way link on a radio, carrying IP."""

from __future__ import annotations

import math
import sys
import threading
import time
from argparse import Namespace, _SubParsersAction
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from gnuradio import gr

from ..blocks.station import station
from ..link.radio import (
    DEFAULT_RECEIVE_GAIN,
    DEFAULT_TRANSMIT_GAIN,
    RADIO_PREFIXES,
    UHD_PREFIX,
    RadioSink,
    RadioSource,
    radio_lead_in,
)
from ..link.running import run_until
from ..link.status_line import StatusPrinter
from ..link.tun import TunDevice, parse_interface
from ..measurement.frame_log import FrameLog
from ..modem import AirFormat
from . import interrupts, modem_options, options, unused
from .given import warn_of_unused

_POLL_SECONDS = 0.05
# Python lets a thread keep the interpreter for 5 ms, which is much of a lead.
_SWITCH_SECONDS = 5e-4


def add_parser(subparsers: _SubParsersAction) -> None:
    parser = subparsers.add_parser(
        "station",
        help="be one end of a two-way link, and carry IP",
        description="Joins the station --peer over the air, and passes IP packets between it and a "
        "TUN device. RADIO is uhd:ARGS or soapy:ARGS. The link is not encrypted, and anyone in "
        "range can put packets into this host: run WireGuard over it.",
    )
    parser.add_argument("radio", metavar="RADIO")
    for flag, meaning in (("--address", "this station's"), ("--peer", "the other station's")):
        parser.add_argument(
            flag, type=int, required=True, metavar="N", help=f"{meaning} number, from 0 to 255"
        )
    network = parser.add_argument_group("network")
    network.add_argument(
        "--tun", metavar="NAME", help="the TUN device; without one, the stations only join"
    )
    network.add_argument("--ip", metavar="CIDR", help="its address, such as 10.9.0.1/24")
    network.add_argument("--mtu", type=int, metavar="BYTES", help="its MTU (default: as it is)")
    options.add_frame(parser)
    modem_options.add_reach(parser.add_argument_group("the modem's bursts"))
    radio = modem_options.add_radio(parser, DEFAULT_TRANSMIT_GAIN)
    radio.add_argument(
        "--receive-frequency",
        type=float,
        metavar="HZ",
        help="the peer's --frequency, for two frequencies (default: take turns on one)",
    )
    radio.add_argument(
        "--receive-gain",
        type=float,
        default=DEFAULT_RECEIVE_GAIN,
        metavar="DB",
        help="--gain and --antenna are the transmitter's (default: %(default)s)",
    )
    radio.add_argument("--receive-antenna", metavar="NAME", help="TX/RX shares one antenna")
    modem_options.add_shaping(radio)
    radio.add_argument(
        "--when-idle",
        choices=("nothing", "zeros"),
        help="what the radio gets between bursts. Zeros need no timing, but two frequencies "
        "(default: nothing for uhd, and zeros for soapy)",
    )
    radio.add_argument(
        "--lead",
        type=float,
        metavar="S",
        help="how early samples go to the radio (default: what this computer turns out to need)",
    )
    parser.add_argument(
        "--threads", type=int, metavar="N", help="bursts decoded side by side (default: all cores)"
    )
    parser.add_argument(
        "--duration", type=float, default=math.inf, metavar="S", help="(default: until Ctrl-C)"
    )
    parser.add_argument(
        "--interval",
        type=float,
        default=1,
        metavar="S",
        help="between two lines of status (default: %(default)s)",
    )
    modem_options.add_log(parser)
    parser.add_argument("--json", action="store_true", help="print each status as a JSON object")


def _is_timed(args: Namespace) -> bool:
    can_time, takes_turns = args.radio.startswith(UHD_PREFIX), args.receive_frequency is None
    if args.when_idle == "nothing" and not can_time:
        raise ValueError("gr-soapy cannot time a burst, so it needs --when-idle zeros")
    if takes_turns and not can_time:
        raise ValueError("gr-soapy cannot time a burst, so it needs a --receive-frequency")
    if takes_turns and args.when_idle == "zeros":
        raise ValueError("zeros keep the radio sending, so they need a --receive-frequency")
    return bool(can_time and args.when_idle != "zeros")


def _check(args: Namespace, air: AirFormat) -> None:
    if not args.radio.startswith(RADIO_PREFIXES):
        raise ValueError(f"the radio is uhd:ARGS or soapy:ARGS, not {args.radio!r}")
    if args.frequency is None:
        raise ValueError("transmitting needs an explicit --frequency")
    if args.receive_frequency is not None:
        if abs(args.receive_frequency - args.frequency) < air.frame.bandwidth:
            raise ValueError(
                f"two frequencies must lie the bandwidth apart, {air.frame.bandwidth:.9g} Hz: "
                "leave --receive-frequency out to take turns on one"
            )
        if args.receive_antenna and args.receive_antenna == (args.antenna or "TX/RX"):
            raise ValueError("on two frequencies the receiver needs an antenna port of its own")
    if not args.tun and (args.ip or args.mtu is not None):
        raise ValueError("--ip and --mtu are those of a TUN device: add --tun NAME")
    for flag, seconds in (("--duration", args.duration), ("--interval", args.interval)):
        if not seconds > 0:
            raise ValueError(f"{flag} must be above 0 seconds, not {seconds:g}")


@contextmanager
def _forwarding(device: TunDevice, modem: station, errors: list[Exception]) -> Iterator[None]:
    """Reads all that the host sends, since a packet that waited in the kernel would be out of the
    station's sight."""
    has_ended = threading.Event()

    def forward() -> None:
        try:
            while not has_ended.is_set():
                if packet := device.read(_POLL_SECONDS):
                    modem.send(packet)
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=forward, name="otfsftn tun", daemon=True)
    thread.start()
    try:
        yield
    finally:
        has_ended.set()
        thread.join()


@contextmanager
def _logging(args: Namespace, air: AirFormat, modem: station) -> Iterator[FrameLog]:
    heard = {"source": args.radio, "frequency_hz": args.receive_frequency or args.frequency}
    about = heard | {"address": args.address, "peer": args.peer, **modem_options.parameters(air)}
    with closing(FrameLog(args.log, air.frame, about)) as log:
        modem.keep_log()
        yield log
        log.add(modem.take_log())


class _Watch:
    """Tells the station of its radio's faults, and shows its status."""

    def __init__(
        self, modem: station, ends: tuple[RadioSink, RadioSource], device: TunDevice | None
    ) -> None:
        self._modem, self._ends, self._device, self._late = modem, ends, device, 0

    def pass_on_faults(self) -> None:
        counts = self._ends[0].counts()
        late = counts.get("late_bursts", 0) + counts.get("underflows", 0)
        self._modem.note_late_bursts(late - self._late)
        self._late = late

    def status(self) -> dict[str, Any]:
        sent, heard = (end.counts() for end in self._ends)
        status = self._modem.status()
        status["packets"]["rejected"] = self._device.rejected if self._device else 0
        # The transmitter's own samples never pass full scale.
        return status | {
            "radio": {key: heard.get(key, 0) or sent.get(key, 0) for key in sent | heard}
        }


def _open_radio(args: Namespace, air: AirFormat, is_timed: bool) -> tuple[RadioSink, RadioSource]:
    rate, sending = air.frame.sample_rate, modem_options.radio(args, air)
    receiving = sending | {"gain": args.receive_gain, "antenna": args.receive_antenna}
    if args.receive_frequency is not None:
        receiving["frequency"] = args.receive_frequency
    sink = RadioSink(args.radio, rate, continuous=not is_timed, warn=False, **sending)
    return sink, RadioSource(args.radio, rate, warn=False, **receiving)


def run(args: Namespace) -> int:
    air = AirFormat(options.frame(args), guard=args.guard or 0, max_doppler=args.max_doppler)
    _check(args, air)
    is_timed, address = _is_timed(args), parse_interface(args.ip) if args.ip else None
    lead_in = args.lead_in
    if lead_in is None:
        lead_in = radio_lead_in(air, args.settling if is_timed else args.settling or 0)
    errors: list[Exception] = []
    with ExitStack() as stack:
        device = args.tun and stack.enter_context(closing(TunDevice(args.tun, address, args.mtu)))
        modem = station(
            air,
            args.address,
            args.peer,
            "tdd" if args.receive_frequency is None else "fdd",
            args.lead,
            lead_in,
            args.backoff,
            is_timed,
            real_time=True,
            threads=args.threads,
            sink=device.write if device else None,
        )
        sink, source = ends = _open_radio(args, air, is_timed)
        flowgraph, watch = gr.top_block("station"), _Watch(modem, ends, device or None)
        flowgraph.connect(source, modem, sink)
        warn_of_unused(args, unused.station())
        log = args.log and stack.enter_context(_logging(args, air, modem))
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_SECONDS)
        if device:
            stack.enter_context(_forwarding(device, modem, errors))
        printer = stack.enter_context(closing(StatusPrinter(args.json)))
        began = shown = time.monotonic()
        has_joined = False

        def enough() -> bool:
            nonlocal shown, has_joined
            watch.pass_on_faults()
            if log:
                log.add(modem.take_log())
            now = time.monotonic()
            is_over = interrupts.requested() or now - began >= args.duration
            if is_over or now - shown >= args.interval:
                shown, status = now, watch.status()
                has_joined |= bool(status["state"] == "up" or status["packets"]["delivered"])
                printer.show(status)
            return bool(is_over or errors or modem.failure())

        with interrupts.deferred():
            run_until(flowgraph, enough)
    if errors:
        raise errors[0]
    if modem.failure():
        raise ValueError(modem.failure())
    return 0 if has_joined else 1
