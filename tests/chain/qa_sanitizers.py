# SPDX-License-Identifier: GPL-3.0-or-later
"""properties.cc under the address and undefined-behaviour sanitizers, threads.cc under the thread
sanitizer.

The kernels that each is about are compiled with it, and the others come from the built library.
OTFSFTN_TEST_SANITIZE_ALL=1 compiles every kernel, which takes minutes, and OTFSFTN_TEST_SEEDS sets
the number of seeds.
"""

import os
import subprocess
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cpp import SOURCE, built_library, compile_program, needs_linux, output_of, package_flags

pytestmark = needs_linux
SEEDS = int(os.environ.get("OTFSFTN_TEST_SEEDS", "12"))
PACKAGES = ["eigen3", "fftw3f", "libhwy", "volk", "zlib"]
READERS = [
    "link/frame_scheduler.cc",
    "link/reassembler.cc",
    "chain/receiver.cc",
    "coding/crc.cc",
    "air/air_header.cc",
    "framing/pdu_framer.cc",
    "precoding/plan_request.cc",
    "link/acknowledgement.cc",
    "link/receive_window.cc",
    "link/send_window.cc",
    "synchronization/frame_synchronizer.cc",
]
KERNELS = sorted(SOURCE.glob("kernels/*/*.cc"))
# Highway compiles these once for each instruction set. They are arithmetic, and share no state.
VECTOR_KERNELS = [kernel for kernel in KERNELS if "foreach_target" in kernel.read_text()]


def units(folder, kernels):
    """The kernels of each topic joined in one file, which compiles faster, as in CMakeLists.txt."""
    alone = [kernel for kernel in kernels if kernel in VECTOR_KERNELS]
    topics = defaultdict(str)
    for kernel in kernels:
        if kernel not in alone:
            topics[folder / f"{kernel.parent.name}.cc"] += (
                f'#include "{kernel.relative_to(SOURCE)}"\n'
            )
    for unit, text in topics.items():
        unit.write_text(text)
    return [*topics, *alone]


def build(folder, driver, sanitizers, kernels):
    flags = [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-D_GLIBCXX_ASSERTIONS"]
    # Under the sanitizer Eigen would lay out its memory in another way than the library does.
    flags += ["-DEIGEN_MALLOC_ALREADY_ALIGNED=1"]
    flags += ["-g1", "-pthread", f"-I{SOURCE}", *package_flags("--cflags", *PACKAGES)]
    libraries = [*package_flags("--libs", *PACKAGES), "-lfftw3f_threads"]
    if os.environ.get("OTFSFTN_TEST_SANITIZE_ALL"):
        kernels, flags = KERNELS, [*flags, "-O1"]
    else:
        libraries = [*built_library("otfsftn-kernels"), *libraries]

    def compile_object(source):
        name = f"{source.parent.name}-{source.stem}.o"  # a topic and a kernel may share a name
        return compile_program(folder / name, *flags, "-c", source)

    sources = [*units(folder, kernels), Path(__file__).with_name(f"{driver}.cc")]
    with ThreadPoolExecutor(2) as compilers:
        objects = list(compilers.map(compile_object, sources))
    return compile_program(folder / driver, *flags, *objects, *libraries)


def test_foreign_input_causes_no_fault_and_no_wrong_pdu(tmp_path):
    readers = [SOURCE / "kernels" / name for name in READERS]
    driver = build(tmp_path, "properties", "address,undefined,float-cast-overflow", readers)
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
    # The sanitizer does not see the library's code release a shared_ptr or guard a static, and
    # would now and then report a race that these prevent. So the library does only arithmetic.
    with_state = [kernel for kernel in KERNELS if kernel not in VECTOR_KERNELS]
    driver = build(tmp_path, "threads", "thread", with_state)
    monkeypatch.setenv("TSAN_OPTIONS", "halt_on_error=1")
    # Older sanitizers cannot start where addresses are as random as newer kernels make them.
    # A container may forbid turning that off.
    fixed = ["setarch", os.uname().machine, "-R"]
    allowed = subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
    output_of(*(fixed if allowed else []), driver)
