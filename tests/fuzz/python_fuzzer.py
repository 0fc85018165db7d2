# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs one of python_targets under atheris: python_fuzzer.py TARGET [libFuzzer's arguments]."""

import logging
import os
import sys
from pathlib import Path

import atheris
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "support"))

with atheris.instrument_imports(include=["gnuradio.otfsftn"]):
    from python_targets import TARGETS

target = TARGETS[sys.argv.pop(1)]
if folder := os.environ.get("OTFSFTN_FUZZ_SEEDS"):
    for n in range(64):
        Path(folder, f"seed-{n}").write_bytes(target.random_seed(np.random.default_rng(n)))
logging.disable(logging.WARNING)
atheris.Setup(sys.argv, target.fuzz)
atheris.Fuzz()
