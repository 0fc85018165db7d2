# SPDX-License-Identifier: GPL-3.0-or-later
"""The OFDM link on the modem's link layer: the same frames, repairs and late feedback."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .... import _kernels
from ....maths import Paths
from ....modem import AirFormat
from ....modem.format import LEAD_IN, rate_index
from ...run import Run
from ...settings import Settings
from ...tally import Tally
from ..ledger import Ledger
from ..modem import ledger_tally, noise_in_band, open_ledger
from ..randomness import random_source
from .burst_loading import RateControl, Request
from .burst_receiver import BurstReceiver, Loading
from .link import QPSK, centred
from .numerology import Numerology, ranked_numerologies

# A spacing that promises this share of the best one's rate is run too.
_CLOSE = 0.99
# In s: about what a run takes to settle, unless it is told.
_SETTLING = 0.2
_EDGE_SYMBOLS = 2


def closed_loop_tally(system: Settings, draw: int, snr_db: float, run: Run) -> Tally:
    """At the numerology that delivers the most on this draw."""
    return best_link(system, draw, snr_db, run)[0]


def best_link(system: Settings, draw: int, snr_db: float, run: Run) -> tuple[Tally, ClosedLoop]:
    (most, best), *others = candidates(system, draw, snr_db, run)
    tried = [best, *(made for promise, made in others[:1] if promise > _CLOSE * most)]
    links = [ClosedLoop(system, draw, snr_db, made, _seconds(system, run)) for made in tried]
    results = [(link.run(run), link) for link in links]
    return max(results, key=lambda result: result[0].delivered_bits / result[0].airtime)


def _seconds(system: Settings, run: Run) -> float:
    frame = system.frame
    return (run.settle or _SETTLING) + (run.duration or run.frames * frame.N / frame.spacing)


def candidates(
    system: Settings, draw: int, snr_db: float, run: Run
) -> list[tuple[float, Numerology]]:
    frame, seconds = system.frame, _seconds(system, run)
    paths = centred(system.paths(draw), seconds).over(seconds)
    noise = noise_in_band(system, snr_db)
    return ranked_numerologies(frame, paths, seconds, noise, system.detector == "turbo")


class ClosedLoop:
    """Both ends in lockstep. Times are in seconds."""

    def __init__(
        self, system: Settings, draw: int, snr_db: float, made: Numerology, seconds: float = 0
    ) -> None:
        self._system, self.made = system, made
        self._rng = random_source(system.channel.seed, draw, snr_db)
        self._paths = centred(system.paths(draw), seconds)
        self._noise = noise_in_band(system, snr_db) * made.sample_rate / system.frame.bandwidth
        self._delay = system.feedback_delay + system.csi_age
        modem, frame = system.air_format(), system.frame
        # Each burst pays for timing, carrier and header what the modem's does.
        self._head = (LEAD_IN + modem.kernel.burst_symbols(0)) / frame.symbol_rate
        # Whole symbols of that time are pilots, at both ends, where an estimate is at its worst.
        self._edge = min(int(self._head / made.symbol_seconds / 2), _EDGE_SYMBOLS)
        # To the link layer, a frame is so many symbols.
        cells = made.symbols * made.subcarriers
        shape = replace(frame, M=cells, N=1, spacing=frame.symbol_rate / cells, prefix=0)
        self._air = air = AirFormat(shape, guard=modem.guard)
        settings = _kernels.link_settings(retries=system.retries, epoch=1, expects_plans=True)
        self._control = RateControl(made, air, self._delay)
        self._sender = _kernels.frame_scheduler(air.open_loop_plan(), settings)
        cancels, tracks = system.detector == "turbo", system.predict is not False
        self._receiver = BurstReceiver(made, air, system.retries, cancels, tracks)
        self._request = self._control.sturdiest()
        if system.modulation:
            self._request = self._control.even(system.symbol_bits, rate_index(system.code_rate))
        self._in_flight: deque[tuple[float, bytes, Request]] = deque()
        #: For each burst: when it ended, its cells that were not pilots, and the bits they held.
        self.bursts: list[tuple[float, float, float]] = []

    def run(self, run: Run) -> Tally:
        system, sender, link = self._system, self._sender, self._receiver.link
        ledger = open_ledger(system, run, self._rng, adapts=True)
        rate, now, decoded = system.frame.sample_rate, 0.0, [(0.0, 0)]
        while True:
            while self._in_flight and self._in_flight[0][0] <= now:
                _, acknowledgement, self._request = self._in_flight.popleft()
                sender.acknowledge(acknowledgement)
            if ended := self._send(now, ledger):
                now = ended
                ledger.note_airtime(round(now * rate))
                decoded.append((now * rate, link.counts().payload_bytes))
            elif (wait := sender.samples_to_deadline) is None:
                break
            else:
                if self._in_flight:
                    wait = min(wait, int((self._in_flight[0][0] - now) * rate) + 1)
                now += wait / rate
                sender.advance_to(sender.position + wait)
        for pdu in link.flush().pdus:
            ledger.note_delivery(pdu)
        ends, _, held = np.array(self.bursts).T
        bits = np.ptp(np.interp(np.array(ledger.span()) / rate, ends, held.cumsum()))
        tally = ledger_tally(system, ledger, np.array(decoded), 0)
        return tally._replace(information_rate=float(bits) / tally.airtime)

    def _send(self, now: float, ledger: Ledger) -> float | None:
        """One burst, if there is anything to send. Returns when it ends."""
        made, edge = self.made, self._edge
        start = now + self._head - 2 * edge * made.symbol_seconds
        first = start + edge * made.symbol_seconds
        loading = self._request(first)
        rows = loading.bits.reshape(-1, self._air.frame.symbols)
        plans = self._air.kernel, loading.rate_index, rows
        burst = _kernels.next_guest_burst(self._sender, ledger.offer, *plans)
        if not len(burst):
            return None
        loading = loading.first(len(burst) * made.symbols)
        is_pilot = made.pilots(loading.is_tracked, len(burst))
        ends = (edge, edge), (0, 0)
        sizes = np.pad(
            is_pilot * made.pilot_power(loading.is_tracked) ** 0.5, ends, constant_values=1
        )
        pilots = sizes.astype(np.float32) * self._rng.choice(QPSK, sizes.shape)
        sent = loading._replace(
            bits=np.pad(loading.bits, ends), amplitudes=np.pad(loading.amplitudes, ends)
        )
        end = start + len(pilots) * made.symbol_seconds
        paths = self._paths.after(start)
        told = paths.steady(end - start) if self._system.csi == "perfect" else None
        samples = self._through_channel(self._cells(burst.bits(), sent) + pilots, told or paths)
        heard = self._receiver.receive(samples, start, burst, sent, pilots, told)
        held = 0.0
        if heard:
            outcome = self._receiver.link.finish()
            for frame in outcome.frames:
                ledger.note_report(frame.report)
            for pdu in outcome.pdus:
                ledger.note_delivery(pdu)
            of_frames = heard._replace(snrs=heard.snrs[edge:][: len(is_pilot)])
            self._control.observe(of_frames, loading, first)
            held = self._control.information * is_pilot.size
            request = (
                self._request if self._system.modulation else self._control.request(heard, end)
            )
            self._in_flight.append((end + self._delay, outcome.acknowledgement, request))
        self.bursts.append((end, np.count_nonzero(~is_pilot), held))
        return end

    @staticmethod
    def _cells(coded: NDArray, loading: Loading) -> NDArray[np.complex64]:
        symbols = _kernels.qam_map(coded, loading.bits).reshape(loading.bits.shape)
        return np.asarray(loading.amplitudes * symbols)

    def _through_channel(self, cells: NDArray, paths: Paths) -> NDArray[np.complex64]:
        made = self.made
        samples, margin = made.modulate(cells), abs(made.timing)
        seed = int(self._rng.integers(2**63))
        heard = paths.apply(np.pad(samples, margin), made.sample_rate, margin, self._noise, seed)
        return np.asarray(heard[margin + made.timing :][: samples.size])
