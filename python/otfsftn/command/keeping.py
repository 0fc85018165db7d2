# SPDX-License-Identifier: GPL-3.0-or-later
"""What rx keeps beside the file: the samples, the log and the annotations."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack, closing
from itertools import combinations
from pathlib import Path

from gnuradio import gr

from ..blocks.receiver import receiver
from ..link.recording import Recording
from ..link.recording.annotations import Annotations, annotate, metadata_file
from ..link.recording.parameters import parameters
from ..link.recording.recorder import Recorder, recorded_names
from ..link.sample_blocks import chunk_sink
from ..measurement.frame_log import FrameLog
from ..modem import AirFormat
from . import modem_options
from .record import radio_recorder
from .standard_streams import STANDARD, input_name


def add_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what else to keep")
    group.add_argument(
        "--record", metavar="FILE", help="the samples, as otfsftn record writes them"
    )
    modem_options.add_log(group)
    group.add_argument(
        "--annotate",
        action="store_true",
        help="mark each burst in the SigMF metadata of --record, or else of SOURCE",
    )


def _check_names(args: Namespace, recording: Recording | None) -> None:
    recorded = map(str, recorded_names(args.record)) if args.record else ()
    written = [*recorded, *filter(None, [args.log])]
    for read in [input_name(args.source), *map(str, recording.files)] if recording else []:
        for name in written:
            modem_options.check_apart(name, read)
    for one, other in combinations([*written, args.output, *filter(None, [args.partial])], 2):
        if (
            one in written
            and other != STANDARD
            and os.path.realpath(one) == os.path.realpath(other)
        ):
            raise ValueError(f"{one} would be written twice: give each output a name of its own")
    if args.annotate and not args.record:
        if not recording:
            raise ValueError("--annotate needs the radio's samples: add --record FILE")
        metadata_file(recording)


class Keeping(ExitStack):
    """A radio has no recording. What was kept stays, however the block ends."""

    def __init__(
        self, args: Namespace, air: AirFormat, recording: Recording | None, modem: receiver
    ) -> None:
        super().__init__()
        _check_names(args, recording)
        self._args, self._recording, self._modem = args, recording, modem
        self._rate = rate = air.frame.sample_rate
        self._frequency = args.frequency
        if recording and recording.frequency is not None:
            self._frequency = args.frequency or recording.frequency
        self._annotations = Annotations(air.frame) if args.annotate else None
        self._recorder = self._sink = self._log = None
        if args.record and recording:
            self._recorder = Recorder(
                args.record, rate, parameters(air), self._frequency, are_live=False
            )
        elif args.record:
            self._recorder = radio_recorder(args, args.record, args.source, air, rate)
        if args.log:
            source = Path(args.source).name if recording else args.source
            about = {"source": source, "frequency_hz": self._frequency, **parameters(air)}
            self._log = self.enter_context(closing(FrameLog(args.log, air.frame, about)))
        if self._recorder:
            self.enter_context(closing(self._recorder))
            self._sink = chunk_sink(self._recorder.write, self._recorder.note_time)
        if args.log or args.annotate:
            modem.keep_log()

    def connect(self, flowgraph: gr.top_block, source: gr.basic_block) -> None:
        if self._sink:
            flowgraph.connect(source, self._sink)

    def keep_up(self) -> None:
        """Raises what went wrong with a file."""
        records = self._modem.take_log()
        if self._log:
            self._log.add(records)
        if self._annotations:
            self._annotations.add(records)
        if self._sink and self._sink.error:
            raise self._sink.error

    def finish(self) -> None:
        self.keep_up()
        if self._annotations and self._recorder:
            marks = self._annotations.listed(
                self._rate, self._frequency or 0, self._recorder.samples
            )
            self._recorder.document["annotations"] = marks
        elif self._annotations and self._recording:
            annotate(self._recording, self._annotations, self._rate, self._args.frequency)
