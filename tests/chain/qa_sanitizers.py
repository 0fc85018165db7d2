# SPDX-License-Identifier: GPL-3.0-or-later
"""properties.cc under the address and undefined-behaviour sanitizers, threads.cc under the thread
sanitizer.

The kernels that each is about are compiled with it, and the others come from the built library.
OTFSFTN_TEST_SANITIZE_ALL=1 compiles every kernel, which takes minutes, and OTFSFTN_TEST_SEEDS sets
the number of seeds.
"""

import os
import subprocess
from pathlib import Path

from cpp import SOURCE, built_library, compile_program, needs_linux, output_of, package_flags

pytestmark = needs_linux
SEEDS = int(os.environ.get("OTFSFTN_TEST_SEEDS", "12"))
READERS = [
    "chain/frame_scheduler.cc",
    "chain/reassembler.cc",
    "chain/receiver.cc",
    "coding/crc.cc",
    "framing/air_header.cc",
    "framing/pdu_framer.cc",
    "precoding/plan_request.cc",
    "retransmission/acknowledgement.cc",
    "retransmission/receive_window.cc",
    "retransmission/send_window.cc",
    "synchronization/frame_synchronizer.cc",
]
SHARED = [
    "chain/demodulator.cc",
    "chain/frame_scheduler.cc",
    "chain/parallel_receiver.cc",
    "chain/receiver.cc",
    "chain/transmitter.cc",
    "numerics/fft.cc",
    "precoding/eigen_basis.cc",
    "precoding/fourier_basis.cc",
    "precoding/frame_plan.cc",
    "pulse/pulse_filter.cc",
]


def build(folder, driver, sanitizers, kernels):
    if os.environ.get("OTFSFTN_TEST_SANITIZE_ALL"):
        code = ["-O1", *SOURCE.glob("kernels/*/*.cc")]
    else:
        code = [*(SOURCE / "kernels" / name for name in kernels), *built_library("otfsftn-kernels")]
    flags = [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-D_GLIBCXX_ASSERTIONS"]
    # Under the sanitizer Eigen would lay out its memory in another way than the library does.
    flags += ["-DEIGEN_MALLOC_ALREADY_ALIGNED=1"]
    flags += ["-g1", "-pthread", f"-I{SOURCE}", Path(__file__).with_name(f"{driver}.cc"), *code]
    libraries = package_flags("--cflags", "--libs", "eigen3", "fftw3f", "libhwy", "zlib")
    return compile_program(folder / driver, *flags, *libraries, "-lfftw3f_threads")


def test_foreign_input_causes_no_fault_and_no_wrong_pdu(tmp_path):
    driver = build(tmp_path, "properties", "address,undefined,float-cast-overflow", READERS)
    headers, requests, pdus, messages, *second = map(int, output_of(driver, str(SEEDS)).split())
    print(f"of {1000 * SEEDS} each, {headers} headers and {requests} requests parse; {pdus} PDUs")
    print(f"{messages} of {200 * SEEDS} messages are joined")
    # Both outcomes of each property are reached.
    assert 30 * SEEDS < headers < 100 * SEEDS
    assert 200 * SEEDS < requests < 800 * SEEDS
    assert 2 * SEEDS < pdus < 20 * SEEDS
    assert 30 * SEEDS < messages < 100 * SEEDS
    long_headers, acknowledgements, despite_forgery = second
    assert 50 * SEEDS < long_headers < 300 * SEEDS
    assert 200 * SEEDS < acknowledgements < 800 * SEEDS
    assert 10 * SEEDS < despite_forgery < 140 * SEEDS


def test_what_threads_may_share_has_no_race(tmp_path, monkeypatch):
    driver = build(tmp_path, "threads", "thread", SHARED)
    monkeypatch.setenv("TSAN_OPTIONS", "halt_on_error=1")
    # Older sanitizers cannot start where addresses are as random as newer kernels make them.
    # A container may forbid turning that off.
    fixed = ["setarch", os.uname().machine, "-R"]
    allowed = subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
    output_of(*(fixed if allowed else []), driver)
