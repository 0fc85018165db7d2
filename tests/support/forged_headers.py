# SPDX-License-Identifier: GPL-3.0-or-later
"""A target of python_targets: PeerChoosers that watch bursts with any headers and verdicts.

The measurements are those of a real receiver on a few channels. All else is made up, within what
a receiver can report.
"""

import binascii
from functools import cache
from types import SimpleNamespace

import frame_runs
import numpy as np
from air_channel import BurstChannel
from fuzz_input import Input
from gnuradio import otfsftn
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn._kernels import air_header, frame_status, plan_request
from gnuradio.otfsftn.modem.peers import PeerChoosers
from gnuradio.otfsftn.modem.plans import air_loading

AIR = otfsftn.AirFormat(otfsftn.FrameConfig(M=64, N=4))
PRECODERS = ["auto", "auto", "auto", "fast", "cyclic", "evd"]
# Paths and the SNR in dB.
CHANNELS = [
    ([(1, 0, 0)], 60),
    ([(0.8, 0, 0), (0.5j, 0.6e-6, 0)], 20),
    ([(0.7, 0, 300), (0.7j, 1.1e-6, -400)], 25),
    ([(1, 0, 0)], 0),
]
FIELDS = [name for name in dir(_kernels.frame_report) if not name.startswith("_")]
OBEYS, KNOWS_PLAN, MOVES, HAS_TIME, KEEPS_TIME = 1, 2, 4, 8, 16


@cache
def measurements(channel):
    """The report's fields and the paths, for some bursts in a row."""
    link = otfsftn.Loopback(AIR, code_rate="1/2")
    link.receiver.want_tracking()
    through = BurstChannel(np.random.default_rng(0), *CHANNELS[channel], AIR.frame.sample_rate)
    rows = []
    for _ in range(16):
        link.receiver.request_paths()
        heard = link.receive(through(link.transmit(b"")))
        if heard and heard.report.has_header:
            rows.append(({name: getattr(heard.report, name) for name in FIELDS}, heard.paths))
    return rows[len(rows) // 2 :]


def header_of(fields):
    """None unless a receiver would read on after it."""
    is_first = fields[0] >> 5 == 1
    fields = fields[:7] if is_first else fields
    packed = list(fields + binascii.crc_hqx(fields, 0xFFFF).to_bytes(2, "big"))
    header = air_header.parse(packed) if is_first else air_header.parse_long(packed)
    if not header or header.version > 3 or header.antennas > 1:
        return None
    is_laid_out = header.slot >= 2 * AIR.cell and header.slot % AIR.cell == 0
    return header if is_first or is_laid_out else None


def obey(header, request):
    """Names the plan that was last asked for, as a forger who listens can."""
    if request and request.layout.version == header.version:
        header.plan_id, header.rate_index = request.plan_id, request.rate_index
        header.slot, header.spares = request.layout.slot, request.layout.spares


def reception_of(header, measured, start, flags, decodes, number):
    """number stands for what follows from an announced plan, or from a time that was told."""
    fields, paths = measured
    report = SimpleNamespace(**fields)
    report.header, report.found = header, SimpleNamespace(start=start, lost_before=0, level=1)
    has_control = header.version == 3
    report.sender_time = number**3 % 2**48 if has_control and flags & HAS_TIME else None
    report.keeps_time = bool(flags & KEEPS_TIME or not has_control)
    report.has_header = header.content.name != "control"
    report.coded_bits = header.bits_per_symbol * AIR.frame.symbols
    report.status = frame_status.ok if decodes else frame_status.bad_payload
    if header.plan_id:
        report.coded_bits = 64 + 2 * (number % 993)
    if header.plan_id >= 256 and flags & MOVES and report.sender_time is not None:
        report.plan_age = float(number**2 % 2**32 // 16 * 16)
        report.planned_snr = 10 ** ((number % 2**16 - 2**15) / 2560)
    if header.is_repair:
        report.status = frame_status.undecoded
    if header.plan_id and not flags & KNOWS_PLAN:
        report.status, report.coded_bits = frame_status.unknown_plan, 0
    if not report.has_header:
        report.status = frame_status.no_frames
    if report.status != frame_status.ok:
        report.evm = report.expected_evm = 0.0
    report.budget = report.most_passes = (1 + number % 200) / 64
    report.is_laboured = bool(decodes and number % 3 == 0)
    report.passes *= report.status in (frame_status.ok, frame_status.bad_payload)
    report.information = number % 32 / 16 * (report.status == frame_status.bad_payload)
    return SimpleNamespace(report=report, paths=paths)


@frame_runs.in_python()
def fuzz(data):
    """Returns the choosers' counts."""
    given = Input(data)
    precoder, modulation = given.pick(PRECODERS), given.pick(["qpsk", "64qam"])
    receiver = _kernels.receiver(AIR.kernel)
    choosers = PeerChoosers(AIR, receiver, precoder, air_loading(AIR, precoder, modulation))
    start = bursts = 0
    request = None
    while given.has_more() and bursts < 40:
        fields, flags, rows = given.take(14), given.number(), measurements(given.number() % 4)
        verdicts, number, silence = given.number(), given.number(3), given.number()
        for _ in range(1 + (flags >> 5)):
            bursts += 1
            if not (opening := header_of(fields)):
                break
            start += opening.frames * 700 + silence**3
            heard = []
            for index in range(opening.frames):
                header = header_of(fields)
                header.index = index
                if flags & OBEYS:
                    obey(header, request)
                measured, decodes = rows[bursts % len(rows)], verdicts >> index % 8 & 1
                heard.append(reception_of(header, measured, start, flags, decodes, number))
            for message in choosers.answer(heard):
                request = plan_request.parse(message)
    return choosers.counts


def random_seed(rng):
    seed = rng.bytes(2)
    for _ in range(2):
        header = air_header()
        header.version = int(rng.choice([1, 2, 3, 3, 3]))
        if header.version > 1:
            header.slot, header.frames = 32 * int(rng.integers(2, 9)), int(rng.integers(1, 9))
            header.epoch = int(rng.integers(2))
        packed = header.pack_long() if header.version > 1 else header.pack()
        seed += packed[:-2].ljust(14, b"\0") + bytes([rng.integers(128)]) + rng.bytes(5) + b"\0"
    return seed
