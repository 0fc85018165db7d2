# SPDX-License-Identifier: GPL-3.0-or-later
"""The receiver's end of the closed loop, for all the senders that it hears."""

from __future__ import annotations

from collections.abc import Iterable

from .._kernels import burst_outcome, frame_report, reception, rules, runs_of
from ..maths.allocation import Loading
from .chooser import PlanChooser, is_stale
from .format import AirFormat
from .issuer import Receiving

# As many as a receiver follows. The one heard longest ago gives way.
_MOST_PEERS = 16
_HAS_ADDRESSES = rules.has_addresses


class PeerChoosers:
    """Gives each sender a PlanChooser of its own. The precoder `none` asks for no plans.

    A request that cannot name its addressee is followed by every sender. Such senders share one
    chooser, which watches the weakest of them. PlanChooser explains is_on_air.
    """

    def __init__(
        self,
        air: AirFormat,
        receiver: Receiving,
        precoder: str,
        loading: Loading,
        is_on_air: bool = False,
    ) -> None:
        self.counts = {"requests": 0, "refused": 0, "open_loop": 0}
        #: See PlanChooser.
        self.picks_layout = True
        self._air, self._settings = air, (receiver, precoder, loading, is_on_air)
        self._choosers: dict[int | None, PlanChooser] = {}
        self._unaddressed: dict[int, frame_report] = {}  # each such sender's last frame
        self._asks = precoder != "none"
        if self._asks:
            self._chooser_of(None)  # refuses what cannot work now, and not on a thread

    def answer(self, heard: burst_outcome | Iterable[reception]) -> list[bytes]:
        """Takes a burst, or frames in the order of the air, and gives the requests that are due."""
        watching = []
        for run in runs_of(heard) if self._asks else ():
            if chooser := self._watcher_of(run.first):
                chooser.picks_layout = self.picks_layout
                chooser.observe_run(run)
                watching.append(chooser)
        return [request for chooser in dict.fromkeys(watching) if (request := chooser.request())]

    def _watcher_of(self, report: frame_report) -> PlanChooser | None:
        sender = (header := report.header).sender
        if _HAS_ADDRESSES[header.version]:
            return self._chooser_of(sender)
        self._unaddressed[sender] = report
        for other, last in self._unaddressed.items():
            if (
                other != sender
                and last.snr < report.snr
                and not is_stale(self._air, last.found.start, report.found.start)
            ):
                return None
        return self._chooser_of(None)

    def _chooser_of(self, sender: int | None) -> PlanChooser:
        if sender not in self._choosers:
            self._choosers[sender] = PlanChooser(self._air, *self._settings, self.counts)
        self._choosers[sender] = self._choosers.pop(sender)
        if len(self._choosers) > _MOST_PEERS:
            del self._choosers[next(iter(self._choosers))]
        return self._choosers[sender]
