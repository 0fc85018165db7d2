# SPDX-License-Identifier: GPL-3.0-or-later
"""From a recording to a trace of the channel's paths, and to what describes them."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _kernels
from ..atomic import replacing
from ..link.recording import Recording, open_recording
from ..link.recording.parameters import stored_air
from ..link.report import json_safe
from ..maths import FrameConfig
from ..maths.blas import one_blas_thread, usable_cores
from ..maths.frame import require_integer
from ..maths.paths_file import MAX_TRACE_BYTES, ROW
from ..maths.spool import Spool
from ..modem import AirFormat
from ..modem.counts import receiver_figures
from ..simulation.plots import also_saving
from ..simulation.progress import progress_in_seconds
from . import tables
from .bursts import Burst, BurstReader, prediction_ages
from .joining import Joiner
from .page import draw_page
from .statistics import Gatherer, Reference, Statistics, burst_dtype, decibels

DEFAULT_INTERVAL = 0.1
_INTERVALS = (0.01, 10.0)
# In symbols: the history that the tracker fits, which sets the resolution in Doppler.
_TRACKED_SYMBOLS = 400e3
# So many rows fit a trace's file, with room for one more burst. Hardly one takes 72 bytes.
_MOST_ROWS = (MAX_TRACE_BYTES - (4 << 20)) // 72
_TABLES = ("statistics", "delay", "doppler", "map", "prediction")


class NoBursts(ValueError):
    """The recording gives no channel. `seen` has the receiver's counts, which may tell why."""

    def __init__(self, cause: str, seen: dict[str, Any]) -> None:
        super().__init__(cause)
        self.seen = seen


def output_names(output: str | os.PathLike[str]) -> dict[str, Path]:
    """The files of a sounding, by what they hold."""
    path = Path(output)
    if not path.name or os.fspath(output) == "-":
        raise ValueError("a sounding is several files: name them with -o NAME.csv")
    is_named = path.suffix.lower() in (".csv", ".mat", ".png", ".pdf", ".svg")
    stem = str(path.with_suffix("") if is_named else path)
    names = {name: Path(f"{stem}.{name}.csv") for name in _TABLES}
    trace = path if path.suffix.lower() == ".csv" else Path(f"{stem}.csv")
    return {"trace": trace, **names, "mat": Path(f"{stem}.mat"), "page": Path(f"{stem}.png")}


class _Stretch:
    """The part of a recording from `start` for `duration` seconds, in which gaps count too."""

    def __init__(
        self, gaps: list[tuple[int, int]], rate: float, start: float, duration: float
    ) -> None:
        def sample(time: float) -> tuple[float, int]:
            """The first that was recorded from then on, and those lost before it."""
            lost = 0
            for index, count in gaps:
                if time * rate < index + lost:
                    break
                lost, time = lost + count, max(time, (index + lost + count) / rate)
            return time * rate - lost, lost

        (first, lost), (self._end, _) = sample(start), sample(start + duration)
        self._first, self._rate = round(first), rate
        self.start = (self._first + lost) / rate
        self.gaps = [(index - self._first, n) for index, n in gaps if index > self._first]

    def seconds(self, whole: float | None) -> float | None:
        """Those to read, of a recording that is so long."""
        return whole and min(whole, self._end / self._rate)

    def of(self, chunks: Iterable[NDArray], advance: Callable[[float], None]) -> Iterator[NDArray]:
        position = 0
        for chunk in chunks:
            yield chunk[max(self._first - position, 0) : int(min(self._end - position, chunk.size))]
            advance((position := position + chunk.size) / self._rate)
            if position >= self._end:
                return


def _keep(bursts: Iterable[Burst], frame: FrameConfig, snapshots: Spool, heard: Spool) -> bool:
    """Whether all of them fit a trace."""
    joiner = Joiner(frame)
    for burst in bursts:
        for rows in joiner.add(burst):
            snapshots.append(rows)
        first, last = burst.snapshots[0].time, burst.snapshots[-1].time
        figures = burst.snr, burst.is_tracked, burst.pilot_rate, burst.prediction_errors
        heard.append(np.array([((first + last) / 2, last - first, *figures)], heard.dtype))
        if snapshots.rows > _MOST_ROWS:
            return False
    for rows in joiner.finish():
        snapshots.append(rows)
    return True


def _require_bursts(reader: BurstReader, air: AirFormat, snapshots: Spool) -> None:
    if snapshots.rows:
        return
    sounder, cause = reader.sounder, "no burst was found whose header could be read"
    if sounder.others:
        senders = ", ".join(map(str, sounder.others))
        cause = f"it has no burst of sender {sounder.sender}, but some of {senders}"
    counts = _kernels.receiver(air.kernel).counts()
    seen = receiver_figures(air, reader.synchronizer.statistics, counts)
    raise NoBursts(cause, seen | {"bad_headers": sounder.bad_headers, "others": sounder.others})


def _conditions(
    air: AirFormat, reader: BurstReader, heard: Spool, reference: Reference
) -> dict[str, Any]:
    seconds = sum(float(block["seconds"].sum()) for block in heard.blocks())
    pilot_rate = min(float(block["pilot_rate"].min()) for block in heard.blocks())
    rate, span = air.frame.symbol_rate, reference.end - reference.start
    return {
        "sender": reader.sounder.sender,
        "start_s": reference.start,
        "end_s": reference.end,
        "bursts": heard.rows,
        "bad_headers": reader.sounder.bad_headers,
        "bursts_of_others": {str(sender): n for sender, n in reader.sounder.others.items()},
        "covered_share": min(seconds / span, 1) if span else 1,
        "level": "normalised",
        "level_dbfs": float(decibels(reference.power / air.frame.sps)),
        "carrier_offset_hz": float(reference.carrier),
        "delay_resolution_s": 1 / rate,
        "doppler_resolution_hz": 1 / max(min(_TRACKED_SYMBOLS / rate, span), 1 / rate),
        "burst_resolution_hz": heard.rows / seconds,
        "longest_delay_s": air.guard / rate,
        "largest_doppler_hz": pilot_rate / 2,
        "faults": reader.synchronizer.statistics.faults(rate),
    }


def _rounded(summary: dict[str, Any]) -> dict[str, Any]:
    return {k: float(f"{v:.9g}") if isinstance(v, float) else v for k, v in summary.items()}


def _require_times(start: float, duration: float, interval: float) -> None:
    if not (0 <= start < math.inf and duration > 0):
        raise ValueError(
            f"the start must be 0 or more and the duration above 0, not {start:g} and {duration:g}"
        )
    least, most = _INTERVALS
    if not least <= interval <= most:
        raise ValueError(f"the interval must be from {least} to {most:g} s, not {interval:g}")


def _write_tables(
    files: dict[str, Path], summary: dict[str, Any], made: Statistics, trace: Spool
) -> None:
    tables.write_trace(files["trace"], summary, trace)
    for kind, columns in tables.tables_of(made).items():
        tables.write_table(files[kind], kind, summary, columns)
    tables.write_mat(files["mat"], summary, made, trace)


def sound(
    recording: str | os.PathLike[str] | Recording,
    output: str | os.PathLike[str],
    frame: FrameConfig | AirFormat | None = None,
    *,
    frequency: float | None = None,
    sender: int | None = None,
    start: float = 0.0,
    duration: float = math.inf,
    interval: float = DEFAULT_INTERVAL,
    threads: int | None = None,
    formats: Sequence[str] = (),
    progress: str | None = None,
    name: str | None = None,
) -> dict[str, Any]:
    """Write the trace of a recording's channel, with its tables, a MAT-file and a page of plots.

    It returns the figures that the trace's header has. The files are the same for any threads.
    If the trace reaches its limit of size, it ends there, and `is_whole` is false.

    Args:
        recording: Its name, or what `open_recording` gave.
        output: NAME.csv, which becomes the trace. The other files lie beside it.
        frame: That of the sender. By default it is the one that the recording stores.
        frequency: The signal's, in Hz, if it was recorded off centre.
        sender: The number of the transmitter. By default it is the first that is heard.
        start: The second of the recording at which to begin.
        duration: The seconds to take from there.
        interval: The seconds for each row of the statistics.
        threads: By default there is one for each core.
        formats: Those of pdf and svg in which the page is saved too.
        progress: The caption under which progress is shown on stderr.
        name: What the files call the recording. By default it is its name without the folder.

    Raises:
        ValueError: The recording holds no burst that gives a channel, or a value is out of range.
    """
    threads = min(usable_cores(), 256) if threads is None else threads
    require_integer("the threads", threads, 1, 256)
    require_integer("the sender", sender or 0, 0, 255)
    _require_times(start, duration, interval)
    if not isinstance(recording, Recording):
        name, recording = name or Path(recording).name, open_recording(recording)
    air = AirFormat.of(frame) if frame else stored_air(recording.parameters, {})
    rate, ages, names = air.frame.sample_rate, prediction_ages(air), output_names(output)
    stretch = _Stretch(recording.gaps(rate), rate, start, duration)
    whole = recording.samples and recording.samples / (recording.sample_rate or rate)

    with ExitStack() as stack:
        # A name that cannot be written is refused before the long work.
        files = {
            kind: stack.enter_context(replacing(path))
            for kind, path in names.items()
            if kind != "page"
        }
        dtypes = ROW, burst_dtype(ages.size), tables.TRACE_ROW
        snapshots, heard, trace = (stack.enter_context(closing(Spool(kind))) for kind in dtypes)
        stack.enter_context(one_blas_thread())
        reader = BurstReader(air, sender, threads)
        with progress_in_seconds(progress, stretch.seconds(whole)) as advance:
            chunks = stretch.of(recording.chunks(rate, frequency), advance)
            bursts = reader.read(chunks, stretch.gaps, stretch.start)
            is_whole = _keep(bursts, air.frame, snapshots, heard)
        _require_bursts(reader, air, snapshots)

        reference, count = Reference(snapshots, air.frame.symbol_rate), 0
        gatherer = Gatherer(reference, interval, air.frame)
        for rows, weight in reference.snapshots():
            gatherer.add(rows, weight)
            trace.append(tables.trace_rows(rows))
            count += 1
        made = gatherer.finish(heard, ages)
        tried = ages[~np.isnan(made.prediction_errors)].max(initial=0)
        summary = {
            "recording": name or "",
            "frequency_hz": frequency or recording.frequency,
            "snapshots": count,
        }
        summary |= _conditions(air, reader, heard, reference) | made.summary
        summary = _rounded(summary | {"prediction_tried_s": float(tried), "is_whole": is_whole})

        _write_tables(files, json_safe(summary), made, trace)
        with also_saving(formats):
            draw_page(names["page"], made, summary)
    return summary
