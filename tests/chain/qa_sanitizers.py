# SPDX-License-Identifier: GPL-3.0-or-later
"""properties.cc under the address and undefined-behaviour sanitizers.

The parsers, the detector and the joining of PDUs are compiled with them, and the other kernels come
from the built library. OTFSFTN_TEST_SANITIZE_ALL=1 compiles every kernel, which takes minutes, and
OTFSFTN_TEST_SEEDS sets the number of seeds.
"""

import os
import re
import subprocess
from pathlib import Path

import pytest
from gnuradio.otfsftn import _kernels

TESTS = Path(__file__).parent
SOURCE = TESTS.parents[1] / "gr-otfsftn"
SEEDS = int(os.environ.get("OTFSFTN_TEST_SEEDS", "12"))
READERS = [
    "chain/receiver.cc",
    "coding/crc.cc",
    "framing/air_header.cc",
    "framing/pdu_framer.cc",
    "precoding/plan_request.cc",
    "synchronization/frame_synchronizer.cc",
]
FLAGS = "-std=c++17 -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"


def output_of(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=3000)
    assert result.returncode == 0, result.stderr
    return result.stdout


def kernels_to_build():
    if os.environ.get("OTFSFTN_TEST_SANITIZE_ALL"):
        libraries = output_of("pkg-config", "--cflags", "--libs", "eigen3", "fftw3f", "libhwy")
        sources = SOURCE.glob("kernels/*/*.cc")
        return ["-O1", "-g1", *sources, *libraries.split(), "-lfftw3f_threads"]
    library = re.search(r"libotfsftn-kernels\S* => (.*) \(", output_of("ldd", _kernels.__file__))[1]
    sources = [SOURCE / "kernels" / name for name in READERS]
    return [*sources, library, f"-Wl,-rpath,{Path(library).parent}"]


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="finds the library with ldd")
def test_foreign_input_causes_no_fault_and_no_wrong_pdu(tmp_path):
    driver, includes = tmp_path / "properties", [f"-I{SOURCE}", f"-I{SOURCE / 'include'}"]
    compiler = [os.environ.get("CXX", "c++"), *FLAGS.split(), "-D_GLIBCXX_ASSERTIONS", *includes]
    output_of(*compiler, "-o", driver, TESTS / "properties.cc", *kernels_to_build())
    headers, requests, pdus = map(int, output_of(driver, str(SEEDS)).split())
    print(f"of {1000 * SEEDS} each, {headers} headers and {requests} requests parse; {pdus} PDUs")
    # Both outcomes of each property are reached.
    assert 30 * SEEDS < headers < 100 * SEEDS
    assert 200 * SEEDS < requests < 800 * SEEDS
    assert 2 * SEEDS < pdus < 20 * SEEDS
