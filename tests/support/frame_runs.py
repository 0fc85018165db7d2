# SPDX-License-Identifier: GPL-3.0-or-later
"""The kernels' runs_of() and tabulate() in Python, so that a chooser can be given forged frames."""

from contextlib import contextmanager
from itertools import groupby
from unittest import mock

import numpy as np
from gnuradio.otfsftn._kernels import frame_status
from gnuradio.otfsftn.modem import heard, peers

COLUMNS = {
    "decoded": lambda r: r.status == frame_status.ok,
    "failed": lambda r: r.status == frame_status.bad_payload,
    "is_poll": lambda r: r.header.redundancy != 0,
    "moves": lambda r: r.plan_age is not None,
    "plan_id": lambda r: r.header.plan_id,
    "bits": lambda r: r.header.bits_per_symbol,
    "rate": lambda r: r.header.rate_index,
    "slot": lambda r: r.header.slot,
    "excess": lambda r: r.evm / r.expected_evm if r.expected_evm > 0 else 0.0,
}


class Run:
    def __init__(self, frames):
        self.frames, self.first, self.last = frames, frames[0].report, frames[-1].report

    def __len__(self):
        return len(self.frames)

    def summary(self):
        reports = [frame.report for frame in self.frames]
        return len(reports), sum(map(COLUMNS["failed"], reports)), sum(r.snr for r in reports)


def runs_of(receptions):
    sound = [
        frame
        for frame in receptions
        if (0 < r.open_loop_sinr < np.inf if (r := frame.report).has_header else r.model)
    ]
    return [Run(list(burst)) for _, burst in groupby(sound, lambda f: f.report.found.start)]


def tabulate(runs, takes_bands):
    reports = [frame.report for run in runs for frame in run.frames]
    read = COLUMNS | {"spectra": lambda r: r.band_snr if takes_bands else r.cell_snr}
    return {
        name: np.array([read[name](r) if name in read else getattr(r, name) for r in reports])
        for name in heard.Heard._fields
    }


@contextmanager
def in_python():
    with (
        mock.patch.object(peers, "runs_of", runs_of),
        mock.patch.object(heard, "tabulate", tabulate),
    ):
        yield
