# SPDX-License-Identifier: GPL-3.0-or-later
"""The whole modem through a simulated channel, one burst at a time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..maths.allocation import DEFAULT_CODE_RATE, NoPlan, noise_variance
from ..maths.frame import FrameConfig
from ..maths.paths import Paths
from .follower import PlanFollower
from .format import LEAD_IN, AirFormat
from .peers import PeerChoosers
from .plans import (
    AirPlans,
    air_loading,
    band_gains,
    build_plan,
    cell_gains,
    checked_budget,
    exact_request,
    fast_request,
)
from .refusals import count_refusal

DEFAULT_FEEDBACK_DELAY = 10e-3
#: What the commands give a frame where there is feedback. Few frames need more than two.
DEFAULT_RETRIES = 32
_LONGEST_FEEDBACK_DELAY = 3600
# Water-filling needs some noise, also where the channel adds none.
_BEST_SNR = 1e6
# Silence goes through a user's channel in pieces of no more samples than this.
_SILENCE_CHUNK = 1 << 16
# A channel may hold back the end of the last burst by this many symbols, as a long filter does.
_LONGEST_LATENCY = 4096

Source = Callable[[int], bytes | None]


def _ignore(_: object) -> None:
    pass


class Loopback:
    """The kernels of `transmitter` and `receiver` in lockstep, so that a seed fixes the outcome.

    With estimated CSI the loop closes through real plan requests, which arrive feedback_delay
    seconds of signal after the burst that prompted them. With perfect CSI the receiver is given the
    paths, and so is the transmitter, in time for the same burst; only `auto` still needs feedback.

    stream() runs the link as a radio would, through a channel of the user's. With retries,
    acknowledgements take as long as the requests, and a frame is sent again up to so many times.
    prepare() and carry(), or transmit() and receive(), go one frame at a time, in one layout.
    Under plans that move, such a burst is now and then longer, since it tells its time.

    budget limits the receiver's work to so many passes for each frame's worth of time. Below 1,
    `auto` asks for pauses. None leaves out only what gains under 1%, and math.inf nothing.
    """

    def __init__(
        self,
        frame: FrameConfig | AirFormat,
        precoder: str = "none",
        modulation: str | None = None,
        target_rate: float | None = None,
        code_rate: Fraction = DEFAULT_CODE_RATE,
        csi: str = "estimated",
        feedback_delay: float = DEFAULT_FEEDBACK_DELAY,
        retries: int = 0,
        budget: float | None = None,
    ) -> None:
        if csi not in ("perfect", "estimated"):
            raise ValueError(f"the CSI is perfect or estimated, not {csi!r}")
        if not 0 <= feedback_delay <= _LONGEST_FEEDBACK_DELAY:
            raise ValueError(
                f"the feedback delay must be from 0 to {_LONGEST_FEEDBACK_DELAY} seconds, "
                f"not {feedback_delay}"
            )
        self.air = air = AirFormat.of(frame)
        self._loading = air_loading(air, precoder, modulation, target_rate, code_rate)
        self._precoder = precoder
        self._perfect = csi == "perfect"
        #: Whether each frame is planned for its own channel, which takes prepare().
        self.foresees = self._perfect and precoder not in ("none", "auto")
        if retries and self.foresees:
            raise ValueError(f"with perfect CSI, {precoder} has no feedback, and so no retries")
        plans = AirPlans(air, precoder, modulation or "qpsk", code_rate, retries=retries)
        settings = plans.settings
        settings.epoch = 1  # so that a seed fixes the outcome
        self.sender = _kernels.transmitter(plans.open_loop, settings=settings)
        self.detector = _kernels.frame_synchronizer(air.kernel)
        self.receiver = _kernels.receiver(air.kernel, retries)
        self.receiver.set_budget(checked_budget(budget, precoder, air))
        self.follower = PlanFollower(air, self.sender, precoder)
        asked_for = "none" if self.foresees else precoder
        self.choosers = PeerChoosers(air, self.receiver, asked_for, self._loading)
        #: The samples of airtime so far, with any silence.
        self.samples = 0
        #: Is given the report of each frame that stream() hears, whether or not it decodes.
        self.on_report: Callable[[_kernels.frame_report], object] = _ignore
        #: The faults that simulate() adds around its channel.
        self.front_end: _kernels.impairments | None = None
        #: From the paths, what a transmitter with perfect CSI takes them to be.
        self.foreseen: Callable[[Paths], Paths] = lambda paths: paths
        self._delay_samples = math.ceil(feedback_delay * air.frame.sample_rate)
        self._in_flight: deque[tuple[int, bytes]] = deque()
        self._channel: tuple[Paths, float] | None = None
        self._truth: _kernels.true_channel | None = None
        self._planned_for = b""
        self._last_sent = self._last_found = -1  # the samples at which those bursts began
        self.counts = self.choosers.counts

    def set_channel(self, paths: Paths, snr_db: float) -> None:
        """For simulate(), with time zero at the burst's preamble."""
        self._channel = paths, noise_variance(snr_db)

    def prepare(self, paths: Paths, snr_db: float) -> int:
        """Sets the next burst's channel, and plans for it if it is known. Returns its capacity."""
        self.set_channel(paths, snr_db)
        if self.foresees:
            try:
                snr = 1 / max(noise_variance(snr_db), 1 / _BEST_SNR)
                self._plan_for(self.foreseen(paths).steady(self.air.burst_seconds), snr)
            except NoPlan as error:
                count_refusal(self.counts, "refused", f"a burst went open loop: {error}")
                self.sender.follow(None)
                self._planned_for = b""
        return self.capacity()

    def capacity(self) -> int:
        """The bytes that fit the next burst, once the feedback that is due has arrived."""
        self._take_feedback(self.samples)
        return int(self.sender.capacity())

    def transmit(self, payload: bytes | None) -> NDArray[np.complex64]:
        """The samples of one burst. None sends the next part of a PDU given to sender.load()."""
        if self.sender.settings.retries:
            raise ValueError("with retries a burst need not hold the payload: use stream()")
        if payload is not None:
            if len(payload) > (capacity := self.sender.capacity()):
                raise ValueError(
                    f"the payload has {len(payload)} bytes; the burst holds {capacity}"
                )
            self.sender.load(payload)
        samples = np.asarray(self.sender.send())
        self.samples += samples.size
        return samples

    def carry(self, payload: bytes | None, seed: int) -> _kernels.reception | None:
        """Sends one burst through the prepared channel. None if the receiver missed it."""
        samples = self.simulate(self.transmit(payload), seed)
        return self.receive(samples, self._truth)

    def simulate(self, samples: NDArray, seed: int) -> NDArray[np.complex64]:
        """The last burst's samples after the prepared channel. As the channel of stream(), it also
        gives a receiver with perfect CSI its paths."""
        if self._channel is None:
            raise ValueError("call prepare() first, to set the channel")
        (paths, noise), rate = self._channel, self.air.frame.sample_rate
        lead = LEAD_IN * self.air.frame.sps
        if self._perfect:
            # What the receiver is told must be the whole truth, so a trace holds still for a burst.
            paths, sent = paths.steady(samples.size / rate), self.samples - samples.size + lead
            rows = list(zip(*paths.in_samples(rate), strict=True))
            self._truth = _kernels.true_channel(rows, sent, noise)
        if self.front_end:
            samples = self.front_end.transmit(samples)
        samples = paths.apply(samples, rate, lead, noise, seed)
        return np.asarray(self.front_end.receive(samples) if self.front_end else samples)

    def receive(
        self, samples: NDArray, truth: _kernels.true_channel | None = None
    ) -> _kernels.reception | None:
        """Takes the samples of one burst, and starts any feedback on its way."""
        self.detector.push(samples)
        best = None
        while burst := self.detector.pop():
            heard = self.receiver.receive(burst, truth)
            if best is None or heard.report.has_header:
                best = heard
        self.choosers.picks_layout = False
        self._feed_back(self.choosers.answer([best] if best else []))
        return best

    def stream(self, source: Source, channel: Callable[[NDArray], NDArray]) -> Iterator[bytes]:
        """Yields the PDUs that are delivered, in order, until all that source gave are settled.

        source(capacity) returns the next PDU, best of that many bytes, or None to end.
        channel(samples) gets every sample of airtime, in order, and returns as many.
        """
        return self._run(source, channel, int(self.foresees), _ignore)

    def stream_over(
        self,
        source: Source,
        paths_at: Callable[[int], Paths],
        snr_db: float,
        rng: np.random.Generator,
        most_frames: int = 0,
    ) -> Iterator[bytes]:
        """As stream(), through the module's own channel, with noise that rng seeds.

        paths_at(sample) gives the paths with their time zero at that sample. A burst has at most
        most_frames, unless that is 0.
        """

        def channel(samples: NDArray) -> NDArray:
            self.set_channel(paths_at(self.samples - samples.size), snr_db)
            return self.simulate(samples, int(rng.integers(2**63)))

        def foresee(sample: int) -> object:
            return self.foresees and self.prepare(paths_at(sample), snr_db)

        return self._run(source, channel, int(self.foresees) or most_frames, foresee)

    def _run(
        self,
        source: Source,
        channel: Callable[[NDArray], NDArray],
        most_frames: int,
        before_burst: Callable[[int], object],
    ) -> Iterator[bytes]:
        ended = False

        def next_pdu(capacity: int) -> bytes | None:
            nonlocal ended
            pdu = None if ended else source(capacity)
            ended = pdu is None
            return pdu if pdu is None or type(pdu) is bytes else bytes(memoryview(pdu))

        now = max(self.samples, self.sender.position)
        while True:
            self._take_feedback(now)
            before_burst(now)
            burst = self.sender.send_burst(next_pdu, most_frames=most_frames)
            if burst.size:
                # Waiting is airtime only if something follows it.
                while silence := min(now - self.samples, _SILENCE_CHUNK):
                    yield from self._pass(np.zeros(silence, np.complex64), channel)
                self._last_sent = self.samples
                yield from self._pass(burst, channel)
                now = self.samples
            elif (wait := self.sender.samples_to_deadline) is not None:
                due = self._in_flight[0][0] if self._in_flight else now + wait
                now = max(min(now + wait, due), now + 1)
            elif ended and self.sender.idle:
                break
        for _ in range(0, 0 if self.sender.settings.retries else _LONGEST_LATENCY, 256):
            if self._last_found < self._last_sent:
                yield from self._pass(np.zeros(256 * self.air.frame.sps, np.complex64), channel)
        self.detector.finish()
        yield from self._decode()
        yield from self.receiver.flush().pdus

    def _pass(self, samples: NDArray, channel: Callable[[NDArray], NDArray]) -> Iterator[bytes]:
        self.samples += samples.size
        received = np.asarray(channel(samples))
        if received.shape != samples.shape or received.dtype.kind not in "iufc":
            raise ValueError(
                f"the channel was given {samples.size} samples and must return as many, not an "
                f"array of shape {received.shape} and type {received.dtype}"
            )
        if self._perfect and self._truth is None:
            raise ValueError("perfect CSI cannot know a user's channel: give csi='estimated'")
        self.detector.push(received)
        return self._decode()

    def _decode(self) -> Iterator[bytes]:
        while burst := self.detector.pop_burst():
            outcome = self.receiver.receive_burst(burst, self._truth)
            self._last_found = burst.found.start
            self._feed_back([outcome.acknowledgement, *self.choosers.answer(outcome)])
            for heard in () if self.on_report is _ignore else outcome.frames:
                self.on_report(heard.report)
            yield from outcome.pdus

    def _feed_back(self, messages: list[bytes]) -> None:
        self._in_flight += [(self.samples + self._delay_samples, m) for m in messages if m]

    def _take_feedback(self, now: int) -> None:
        due = []
        while self._in_flight and self._in_flight[0][0] <= now:
            due.append(self._in_flight.popleft())
        if due:
            self.sender.advance_to(due[-1][0])  # a plan ages from when its request came
            self.follower.receive([message for _, message in due])
        self.sender.advance_to(now)

    def _plan_for(self, paths: Paths, snr: float) -> None:
        cell_snr = snr * cell_gains(self.air, paths)
        if self._precoder == "fast":
            # A request has room for one cell less than the largest frame. Its cells then repeat.
            request = fast_request(
                self.air, cell_snr[: _kernels.plan_request.max_cells], self._loading
            )
        elif self._precoder == "cyclic":
            band_snr = snr * band_gains(self.air, paths)
            request = fast_request(self.air, band_snr, self._loading, "cyclic")
        else:
            request = exact_request(self.air, self._precoder, paths, cell_snr.mean(), self._loading)
        described = request.cells.tobytes() + request.paths.tobytes() + str(request.snr).encode()
        if described != self._planned_for:
            plan = build_plan(self.air, request)
            self.receiver.add_plan(plan)
            self.sender.follow(plan)
            self._planned_for = described
        self.sender.renew()
