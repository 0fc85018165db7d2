# SPDX-License-Identifier: GPL-3.0-or-later
"""For each command, the flags that have no effect in some of its runs. Of a flag's rules, the
first that applies is told.

A flag that states what happens anyway, as --doppler 0 on a fixed channel does, needs no rule.
"""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection, Iterator
from pathlib import Path

from ..link.recording import Recording
from ..link.recording.writer import stores_metadata
from ..maths import PRECODERS, PROFILES, ChannelSpec, Trace
from ..simulation import System
from ..simulation.schemes import scheme_of
from ..simulation.schemes.modem import InTime
from ..simulation.schemes.paper import PRINTED
from ..simulation.schemes.scheme import NO_PILOTS
from .given import Rule
from .modem_options import has_head

_FRAME = "M N alpha beta spacing sps prefix span"
_LOADING = "modulation target_rate code_rate"
_PILOTS = "slot guard air_version max_doppler"
_RADIO = "gain antenna lo_offset analog_bandwidth clock_source time_source"
_NO_PREFIX = "the modem's bursts have pilots in place of a prefix, and --guard covers the delays"
_NOT_RANDOM = "nothing in this run is random"


def _channel(spec: ChannelSpec, runs_in_time: bool) -> Iterator[Rule]:
    profile = PROFILES.get(str(spec.channel))
    yield (
        "doppler speed carrier",
        not spec.is_random and spec.doppler,
        "only a profile draws Doppler shifts; awgn has none, and a paths file has its own",
    )
    yield "path_count max_delay", spec.channel != "uniform", "only the channel uniform has them"
    yield "max_delay", spec.path_count == 1, "the first path has no delay"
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
    yield "prefix", args.model == "paper", PRINTED
    yield "sps span", args.model == "paper" and args.precoder in PRECODERS, PRINTED


def link(args: Namespace, spec: ChannelSpec, is_paper: bool, has_feedback: bool) -> Iterator[Rule]:
    yield from _channel(spec, runs_in_time=not is_paper and args.frames_per_draw != 1)
    yield _PILOTS, is_paper, NO_PILOTS
    yield "prefix", not is_paper, _NO_PREFIX
    yield from _bursts(args, args.precoder == "auto")
    yield "feedback_delay", args.flowgraph, "the feedback of --flowgraph takes its own time"
    yield (
        "feedback_delay",
        not has_feedback,
        "there is no feedback; --precoder auto has it, and so has a precoder with --csi estimated",
    )
    is_trace = isinstance(spec.channel, Trace)
    yield "frames_per_draw", is_trace and not is_paper, "for bursts, a trace plays on"
    is_fixed = is_paper and not (spec.is_random or is_trace)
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
    yield "duration", not args.sound, "it is that of --sound, and a file takes as long as it needs"
    yield "when_idle", not is_radio, "a recording holds the bursts back to back"
    is_lost = not (is_radio or stores_metadata(Path(args.sink)))
    yield "frequency", is_lost, "only SigMF and .mat store it, and the samples stay at baseband"


def _tuning(args: Namespace, recording: Recording | None) -> Iterator[Rule]:
    has_centre = not recording or recording.frequency is not None
    yield "frequency", not has_centre, "the recording needs its --centre too"
    yield "centre", args.frequency is None, "the signal's --frequency is needed too"


def rx(args: Namespace, recording: Recording | None, is_live: bool) -> Iterator[Rule]:
    """A radio has no recording."""
    yield from _either_end(args, recording is None)
    yield (
        "format sample_rate centre select",
        not recording,
        "the source is a radio, not a recording",
    )
    yield "duration idle", not is_live, "a stored recording is read to its end"
    yield from _tuning(args, recording)
    yield _LOADING, args.precoder == "auto", "auto makes its own choice"
    told = "each burst tells the receiver how it was sent"
    yield _LOADING, args.precoder == "none", told
    yield "max_doppler", True, told
    stored = recording.parameters if recording else None
    yield "slot", stored and has_head(stored.get("air_version", 1)), told
    yield "air_version", has_head(args.air_version) or not args.feedback, told


def sound(args: Namespace, recording: Recording) -> Iterator[Rule]:
    yield "prefix", True, _NO_PREFIX
    yield from _tuning(args, recording)


def _system(args: Namespace, system: System) -> Iterator[Rule]:
    scheme, frame = scheme_of(system), system.frame
    yield "alpha", args.alpha != frame.alpha, f"{scheme.name} has an alpha of {frame.alpha:g}"
    yield "beta", args.beta != frame.beta, f"{scheme.name} has a beta of {frame.beta:g}"
    yield from scheme.unused(system, args.waveform is not None)
    yield from _bursts(args, system.precoder == "auto")
    is_free = not scheme.has_costly_rate
    yield "no_rate", is_free, "only the modem's and the rivals' information rate can be skipped"
    if system.uses_modem and args.no_rate:
        yield "model", args.model == "paper", "the modem always sends a waveform"
        yield "prefix", not InTime.needs_prefix(system), _NO_PREFIX


def _stopping(args: Namespace, system: System) -> Iterator[Rule]:
    yield "frames", args.duration is not None, "--duration sets the length of a draw"
    has_errors = args.frames and system.scheme != "capacity"
    can_stop = args.min_draws < args.max_draws
    endless = "with no frame errors to count, every SNR gets --max-draws"
    yield "errors min_draws" if can_stop else "errors", not has_errors, endless
    yield "errors", not can_stop, "no SNR stops before --min-draws, which is not below --max-draws"
    yield "min_draws", args.min_draws > args.max_draws, "every SNR stops at --max-draws"


def _sweep_of(args: Namespace, spec: ChannelSpec, system: System) -> Iterator[Rule]:
    is_yardstick = system.runs_in_time and not system.uses_modem
    # Without frames, a yardstick still measures at the end of --settle.
    has_time = args.frames or (is_yardstick and args.settle)
    yield from _channel(spec, system.csi_age > 0 or (system.runs_in_time and bool(has_time)))
    silent = "with --frames 0 nothing is sent, and the rate is that of a known channel"
    is_silent = not (args.frames or is_yardstick)
    is_unshown = is_silent and args.waveform is None
    yield _LOADING, is_unshown and not args.ebn0, silent
    yield f"{_PILOTS} keep_rate", is_unshown, silent
    yield "feedback_delay settle", is_silent, silent
    yield "retries detector iterations", not args.frames, silent
    is_known = scheme_of(system).has_costly_rate or is_yardstick
    yield "csi", is_unshown and is_known and system.csi == "estimated", silent
    yield "csi_age predict no_predict", is_known and not args.frames, silent
    yield "mean_power", args.unit_power, "--unit-power scales each draw"
    yield from _system(args, system)
    yield from _stopping(args, system)
    has_noise = (
        not is_unshown or system.scheme == "dmftn" or not (is_known or system.csi == "perfect")
    )
    is_random = spec.is_random or (has_noise and system.scheme != "capacity")
    yield "seed", not is_random, _NOT_RANDOM


def sweep(args: Namespace, spec: ChannelSpec, systems: Collection[System]) -> Iterator[Rule]:
    """A flag is unused if it is so in every system that is given it."""
    first, *others = ([rule for rule in _sweep_of(args, spec, s) if rule[1]] for s in systems)
    idle = [{name for names, _, _ in rules for name in names.split()} for rules in others]
    for names, _, reason in first:
        left = [name for name in names.split() if all(name in unused for unused in idle)]
        yield " ".join(left + ["no_predict"] * ("predict" in left)), True, reason


def bench(parts: Collection[str]) -> Iterator[Rule]:
    yield _FRAME, set(parts) == {"ldpc"}, "the LDPC decoder is timed on a code of its own"
    yield "prefix", "design" not in parts, _NO_PREFIX
