# SPDX-License-Identifier: GPL-3.0-or-later
"""What `auto` asks a sender for, and when it chooses anew."""

from __future__ import annotations

import math

from .._kernels import air_layout, frame_run, rules
from ..maths.allocation import Loading
from .adaptation import RateAdapter
from .air_basis import FINE_CODE_RATES
from .moving_rate import MovingChoice, suits_cyclic
from .pace import Pace
from .plans import cells_of, new_request
from .prediction import Prediction
from .watched_link import FRAMES_PER_MEASUREMENT, INTERVAL, WatchedLink

# While plans move, open loop seldom serves, and is chosen anew only once in so many requests.
_OPEN_LOOP_INTERVAL = 8
# A model must outlast the rest between two choices, which is at most this share of its horizon.
# A rest of more symbols than the second would make the horizon grow, and plans change more slowly.
_REST_SHARE, _MOVING_REST = 0.4, 200e3


class AutoPolicy:
    """Turns the choices of a RateAdapter into requests, at the Pace that pays."""

    def __init__(self, link: WatchedLink) -> None:
        self._link, self._pace = link, Pace()
        self._adapter = RateAdapter(link.air, link.layout.version, link.is_on_air)
        # A station tells its peer of pauses by itself.
        self._may_pause = rules.has_control[link.layout.version] and not link.is_on_air

    @property
    def rest(self) -> float:
        """The symbols from the last choice to the next, beyond the least."""
        return self._pace.rest

    def observe(self, run: frame_run) -> None:
        self._pace.watch(run, run.first.header.epoch != 0)
        if self._may_pause:
            self._link.duty.note_budget(run.first.budget)

    def is_due(self) -> bool:
        return self._link.has_enough_frames and not self._pace.is_resting(self._link.now)

    def decide(self, runs: list[frame_run], ahead: int, spread: int, picks_layout: bool) -> None:
        """For so many measurements ahead, give or take spread."""
        if not runs:
            return
        link, adapter = self._link, self._adapter
        if self._pace.is_alarmed:
            # What cut the rest short is judged by itself, since the frames before would hide it.
            late = -(-INTERVAL // link.burst_frames)
            if len(runs) >= 2 * late:
                adapter.observe(runs[:-late], FRAMES_PER_MEASUREMENT, picks_layout)
                runs = runs[-late:]
        adapter.observe(runs, FRAMES_PER_MEASUREMENT, picks_layout)
        self._adapt(ahead, spread, picks_layout)
        moves = link.asked and link.asked.moves
        longest = min(_REST_SHARE * link.moving.horizon, _MOVING_REST) if moves else math.inf
        self._pace.note_choice(link.now, adapter.gain, longest)

    def _adapt(self, ahead: int, spread: int, picks_layout: bool) -> None:
        link, adapter = self._link, self._adapter
        prediction, ages = link.prediction(), link.moving.ages
        adapter.note_prediction(prediction, sum(ages) / 2, picks_layout)
        if not adapter.take_alarm() and link.is_too_soon:
            return
        can_move = link.latest and link.latest.keeps_time and rules.has_control[link.layout.version]
        moving = None
        if prediction and can_move:
            moving = adapter.choose_moving(prediction, ages, picks_layout)
        if not (prediction and moving):
            self._stand(ahead, spread, picks_layout)
        elif link.moving.is_due(link.now):
            if link.counts["requests"] % _OPEN_LOOP_INTERVAL == 0:
                adapter.choose(ahead, spread, False)
            self._move(prediction, *moving)

    def _move(self, prediction: Prediction, choice: MovingChoice, slot: int) -> None:
        link, adapter = self._link, self._adapter
        air = link.air.laid_out(air_layout(link.layout.version, slot, False))
        precoder = "cyclic" if suits_cyclic(prediction, slot) else "fast"
        request = new_request(precoder, Loading(0, 0, FINE_CODE_RATES[choice.rate]), air)
        request.open_bits = int(adapter.open_loop.bits[0])
        request.open_rate_index = adapter.open_loop.rate
        link.move(request, prediction, choice.snr)
        adapter.note_moving(request.plan_id, choice)

    def _stand(self, ahead: int, spread: int, picks_layout: bool) -> None:
        if not (choice := self._adapter.choose(ahead, spread, picks_layout)):
            return
        link, layout = self._link, self._link.layout
        if picks_layout:
            layout = air_layout(layout.version, choice.slot, choice.powers is None)
        air = link.air.laid_out(layout)
        rate = FINE_CODE_RATES[choice.rate]
        if choice.powers is None:
            return link.issue(new_request("none", Loading(int(choice.bits[0]), 0, rate), air))
        request = new_request(
            "cyclic" if rules.has_cyclic[air.version] else "fast", Loading(0, 0, rate), air
        )
        request.cells = cells_of(choice.bits, choice.powers)
        link.issue(request)
        self._adapter.note_plan(link.issuer.standing_id, choice)
