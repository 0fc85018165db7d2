# SPDX-License-Identifier: GPL-3.0-or-later
"""`auto` with its defaults and with retransmission, in lockstep: what each of its parts takes."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...maths import ChannelSpec, Paths
from ...maths.blas import one_blas_thread
from ...modem import AirFormat, Loopback
from ...modem.loopback import DEFAULT_RETRIES

CASES = {
    "slow": ChannelSpec("eva", 5),
    "fast": ChannelSpec("eva", 7500),
    "rich": ChannelSpec("eva", 7500, rays=20),
}
SNR_DB, _DRAWS = 20, 4
#: The symbols in which the loop settles, and those then measured: 0.2 and 0.5 s by default.
_SETTLING_SYMBOLS, _SYMBOLS = 768_000, 1_920_000
#: Each of these runs on one thread at a time, and all of them side by side.
SERIAL_PARTS = ("search", "following", "collecting", "choosing")
# A link needs some time to spare, since its work comes in lumps.
_USABLE_SHARE = 0.8


class _Timed:
    """Stands for an object, and adds the processor time of some of its methods to a meter."""

    def __init__(self, target: object, meters: Counter[str], **parts: str) -> None:
        self._target = target
        for method, part in parts.items():
            setattr(self, method, _timed(getattr(target, method), meters, part))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._target, name)


def _timed(call: Callable[..., Any], meters: Any, part: str) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        began = time.process_time()
        result = call(*arguments)
        meters[part] += time.process_time() - began
        return result

    return run


def _run(air: AirFormat, paths: Paths, seed: int, budget: float | None) -> Counter[str]:
    """What the measured stretch adds to each meter."""
    modem: Any = Loopback(air, "auto", retries=DEFAULT_RETRIES, budget=budget)
    meters: Any = Counter()
    modem.detector = _Timed(modem.detector, meters, push="search", pop_burst="decoding")
    modem.receiver = _Timed(modem.receiver, meters, receive_burst="decoding")
    modem.choosers = _Timed(modem.choosers, meters, answer="choosing")
    modem.follower = _Timed(modem.follower, meters, receive="obeying")
    rng, rate = np.random.default_rng(seed), air.frame.sample_rate
    data, sent = rng.bytes(2 * air.frame.symbols), []
    readings: list[Counter[str]] = []
    marks = _SETTLING_SYMBOLS, _SETTLING_SYMBOLS + _SYMBOLS

    def source(capacity: int) -> bytes | None:
        if len(readings) == len(marks):
            return None
        sent.append(capacity)
        return data[:capacity]

    def channel(samples: NDArray) -> NDArray:
        began, first = time.process_time(), modem.samples - samples.size
        if len(readings) < len(marks) and first >= marks[len(readings)] * air.frame.sps:
            load = modem.receiver.load()
            shown = {"following": load.following, "collecting": load.collecting, "all": began}
            readings.append(meters + Counter(shown | {"bytes": sum(sent), "airtime": first / rate}))
        modem.set_channel(paths.after(first / rate), SNR_DB)
        received = modem.simulate(samples, int(rng.integers(2**63)))
        meters["channel"] += time.process_time() - began
        return np.asarray(received)

    with one_blas_thread():
        delivered = sum(map(len, modem.stream(source, channel)))
    spent = Counter(readings[1] - readings[0])
    spent["bytes"] = spent["bytes"] * delivered // sum(sent)
    return spent


def unit_paths(air: AirFormat, channel: ChannelSpec, draw: int) -> Paths:
    paths = channel.paths(air.frame, draw)
    return Paths(paths.gains / np.linalg.norm(paths.gains), paths.delays, paths.dopplers)


def measure_auto(
    air: AirFormat, channel: ChannelSpec, budget: float | None = None, first_draw: int = 0
) -> dict[str, Any]:
    """On draws at unit power. Payload counts by when it was first sent, less the share lost."""
    spent: Any = Counter()
    for draw in range(first_draw, first_draw + _DRAWS):
        spent += _run(air, unit_paths(air, channel, draw), draw, budget)
    bits, airtime, both = 8 * spent["bytes"], spent["airtime"], spent["all"] - spent["channel"]
    receiver = spent["search"] + spent["decoding"] + spent["choosing"]
    return {
        "goodput": bits / airtime / air.frame.bandwidth,
        "both": {"cpu_per_second": both / airtime, "bits_per_cpu_second": bits / both},
        "receiver": {"cpu_per_second": receiver / airtime, "bits_per_cpu_second": bits / receiver},
        "planning_share": (spent["choosing"] + spent["obeying"]) / both,
        "serial_shares": {part: spent[part] / receiver for part in SERIAL_PARTS},
    }


def highest_rate(air: AirFormat, run: dict[str, Any], cores: int) -> float:
    """The sample rate up to which such a receiver would do all its work on so many cores."""
    busiest = max(1 / cores, *run["serial_shares"].values()) * run["receiver"]["cpu_per_second"]
    return float(_USABLE_SHARE * air.frame.sample_rate / busiest)
