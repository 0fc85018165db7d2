# SPDX-License-Identifier: GPL-3.0-or-later
"""For each command, the flags that have no effect in some of its runs. Of a flag's rules, the
first that applies is told.

A flag that states what happens anyway, as --doppler 0 on a fixed channel does, needs no rule.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path

from ..link.recording import Recording
from ..link.recording.writer import stores_metadata
from ..maths import PRECODERS, PROFILES, ChannelSpec
from ..simulation import System
from ..simulation.system import OPEN_LOOP_SCHEMES, YARDSTICKS
from .given import Rule
from .modem_options import has_head

_FRAME = "M N alpha beta spacing sps prefix span"
_LOADING = "modulation target_rate code_rate"
_PILOTS = "slot guard air_version max_doppler"
_RADIO = "gain antenna lo_offset analog_bandwidth clock_source time_source"
_NO_PREFIX = "the modem's bursts have pilots in place of a prefix, and --guard covers the delays"
_NO_PILOTS = "the paper's frames have no preamble or pilots; --csi estimated runs the modem"
_PRINTED = "the paper's model has the ideal pulse and no prefix; --model waveform has both"
_NOT_RANDOM = "nothing in this run is random"


def _channel(spec: ChannelSpec, runs_in_time: bool) -> Iterator[Rule]:
    profile = PROFILES[str(spec.channel)] if spec.is_random else None
    yield (
        "doppler speed carrier",
        not profile and spec.doppler,
        "only a profile draws Doppler shifts; awgn has none, and a paths file has its own",
    )
    is_scaled = profile and profile.scaled
    yield "delay_spread", not is_scaled, "only the TDL and NTN-TDL profiles scale their delays"
    yield (
        "rays",
        spec.rays > 1 and not (spec.doppler or spec.doppler_drift),
        "beyond giving other draws, rays need a --doppler, or they add up to one fixed gain",
    )
    yield (
        "doppler_drift",
        spec.doppler_drift and not runs_in_time,
        "beyond one frame, a drift needs a draw whose time runs on, as in the modem or a yardstick",
    )


def _bursts(args: Namespace, adapts: bool) -> Iterator[Rule]:
    layout = "slot max_doppler" if has_head(args.air_version) else ""
    yield (
        f"modulation code_rate {layout}",
        adapts,
        "beyond the first frames, auto makes its own choice",
    )
    yield "slot", args.max_doppler is not None, "--max-doppler spaces the pilots"


def station() -> Iterator[Rule]:
    yield "prefix", True, _NO_PREFIX


def rate(args: Namespace, spec: ChannelSpec) -> Iterator[Rule]:
    yield from _channel(spec, runs_in_time=False)
    yield "seed", not spec.is_random, _NOT_RANDOM
    yield "prefix", args.model == "paper", _PRINTED
    yield "sps span", args.model == "paper" and args.precoder in PRECODERS, _PRINTED


def link(args: Namespace, spec: ChannelSpec, is_paper: bool, has_feedback: bool) -> Iterator[Rule]:
    yield from _channel(spec, runs_in_time=not is_paper and args.frames_per_draw != 1)
    yield _PILOTS, is_paper, _NO_PILOTS
    yield "prefix", not is_paper, _NO_PREFIX
    yield from _bursts(args, args.precoder == "auto")
    yield "feedback_delay", args.flowgraph, "the feedback of --flowgraph takes its own time"
    yield (
        "feedback_delay",
        not has_feedback,
        "there is no feedback; --precoder auto has it, and so has a precoder with --csi estimated",
    )
    is_fixed = is_paper and not spec.is_random
    yield "frames_per_draw", is_fixed and args.frames_per_draw, "only a profile is drawn anew"


def _either_end(args: Namespace, is_radio: bool) -> Iterator[Rule]:
    yield _RADIO, not is_radio, "a recording has no radio to set"
    yield "prefix", True, _NO_PREFIX
    is_open = args.precoder == "auto" and not args.feedback
    yield "precoder", is_open, "without --feedback every frame goes open loop"


def tx(args: Namespace, is_radio: bool) -> Iterator[Rule]:
    yield from _either_end(args, is_radio)
    is_closed = args.precoder != "none" and bool(args.feedback)
    yield from _bursts(args, is_closed and args.precoder == "auto")
    yield _LOADING, is_closed, "beyond the first frames, the flags of rx decide"
    yield "when_idle", not is_radio, "a recording holds the bursts back to back"
    is_lost = not (is_radio or stores_metadata(Path(args.sink)))
    yield "frequency", is_lost, "only SigMF and .mat store it, and the samples stay at baseband"


def rx(args: Namespace, recording: Recording | None, is_live: bool) -> Iterator[Rule]:
    """A radio has no recording."""
    yield from _either_end(args, recording is None)
    yield (
        "format sample_rate centre select",
        not recording,
        "the source is a radio, not a recording",
    )
    yield "duration idle", not is_live, "a stored recording is read to its end"
    has_centre = not recording or recording.frequency is not None
    yield "frequency", not has_centre, "the recording needs its --centre too"
    yield "centre", args.frequency is None, "the signal's --frequency is needed too"
    yield _LOADING, args.precoder == "auto", "auto makes its own choice"
    told = "each burst tells the receiver how it was sent"
    yield _LOADING, args.precoder == "none", told
    yield "max_doppler", True, told
    stored = recording.parameters if recording else None
    yield "slot", stored and has_head(stored.get("air_version", 1)), told
    yield "air_version", has_head(args.air_version) or not args.feedback, told


def _scheme(args: Namespace, system: System) -> Iterator[Rule]:
    scheme, frame, has_waveform = system.scheme, system.frame, args.waveform is not None
    is_open, is_yardstick = scheme in OPEN_LOOP_SCHEMES, scheme in YARDSTICKS
    yield "alpha", args.alpha != frame.alpha, f"{scheme} has an alpha of {frame.alpha:g}"
    yield "beta", args.beta != frame.beta, f"{scheme} has a beta of {frame.beta:g}"
    is_unprecoded = is_yardstick or (is_open and args.precoder != "none")
    yield "precoder", is_unprecoded, f"{scheme} has no precoder"
    yield "model", is_open or is_yardstick, f"{scheme} has only one model"
    yield "keep_rate", is_open, f"{scheme} turns no mode off"
    yield "span", scheme == "ofdm", "ofdm has no pulse"
    yield "sps span", is_open and not has_waveform, f"{scheme} makes samples only for --waveform"
    yield "code_rate", is_yardstick and not args.modulation, f"{scheme} needs none to be given"
    is_printed = args.model == "paper" and not (system.runs_in_time or is_open or has_waveform)
    yield "sps span", is_printed, _PRINTED
    is_timed = args.csi == "reciprocal" or scheme == "evd-ftn-slots"
    yield "prefix", is_printed and not is_timed, _PRINTED


def _modem(args: Namespace, system: System) -> Iterator[Rule]:
    yield _PILOTS, not system.runs_in_time, _NO_PILOTS
    yield from _bursts(args, args.precoder == "auto")
    yield "no_rate", not system.uses_modem, "only the modem's information rate can be skipped"
    has_no_rate = system.uses_modem and args.no_rate
    yield "model", has_no_rate and args.model == "paper", "the modem always sends a waveform"
    # Every system asks for a prefix that covers its channel.
    usual = replace(system.frame, prefix=-1)
    is_needed = args.prefix and system.paths().delays.max() * usual.symbol_rate > usual.prefix
    yield "prefix", has_no_rate and not is_needed, _NO_PREFIX
    yield "prefix", system.scheme in YARDSTICKS and not is_needed, "a yardstick has its own framing"
    yield (
        "feedback_delay",
        not (system.uses_modem and system.uses_feedback),
        "this system has no feedback, so the channel knowledge does not age; the modem has it with "
        "--precoder auto, with --retries, or with a precoder and --csi estimated",
    )


def _stopping(args: Namespace, system: System) -> Iterator[Rule]:
    yield "frames", args.duration is not None, "--duration sets the length of a draw"
    has_errors = args.frames and system.scheme != "capacity"
    can_stop = args.min_draws < args.max_draws
    endless = "with no frame errors to count, every SNR gets --max-draws"
    yield "errors min_draws" if can_stop else "errors", not has_errors, endless
    yield "errors", not can_stop, "no SNR stops before --min-draws, which is not below --max-draws"
    yield "min_draws", args.min_draws > args.max_draws, "every SNR stops at --max-draws"


def sweep(args: Namespace, spec: ChannelSpec, system: System) -> Iterator[Rule]:
    # Without frames, a yardstick still measures at the end of --settle.
    has_time = args.frames or (system.scheme in YARDSTICKS and args.settle)
    yield from _channel(spec, system.runs_in_time and bool(has_time))
    yield from _scheme(args, system)
    silent = "with --frames 0 nothing is sent, and the rate is that of a known channel"
    is_silent = not (args.frames or system.scheme in YARDSTICKS)
    is_unshown = is_silent and args.waveform is None
    yield _LOADING, is_unshown and not args.ebn0, silent
    yield f"{_PILOTS} keep_rate", is_unshown, silent
    yield "feedback_delay retries settle", is_silent, silent
    yield "csi", is_unshown and args.csi == "estimated", silent
    yield from _modem(args, system)
    yield from _stopping(args, system)
    has_noise = not is_unshown or args.csi == "reciprocal" or system.scheme == "dmftn"
    is_random = spec.is_random or (has_noise and system.scheme != "capacity")
    yield "seed", not is_random, _NOT_RANDOM


def bench(parts: Collection[str]) -> Iterator[Rule]:
    yield _FRAME, set(parts) == {"ldpc"}, "the LDPC decoder is timed on a code of its own"
    yield "prefix", "design" not in parts, _NO_PREFIX
