# SPDX-License-Identifier: GPL-3.0-or-later
"""properties.cc under the address and undefined-behaviour sanitizers, threads.cc under the thread
sanitizer.

The kernels that each is about are compiled with it, and the others come from the built library.
OTFSFTN_TEST_SANITIZE_ALL=1 compiles every kernel, which takes minutes, and OTFSFTN_TEST_SEEDS sets
the number of seeds. Compiled objects are kept in build/objects.
"""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cpp import (
    SOURCE,
    built_library,
    cached_object,
    compile_program,
    needs_linux,
    output_of,
)
from sanitized import KERNELS, READERS, VECTOR_KERNELS, sanitizer_flags, system_libraries, units

pytestmark = needs_linux
SEEDS = int(os.environ.get("OTFSFTN_TEST_SEEDS", "12"))
# These share no state. The solvers are Eigen's, which are slow to compile.
SOLVERS = [
    SOURCE / "kernels" / f"{name}.cc"
    for name in (
        *("numerics/matrix", "numerics/orthogonal_vectors", "precoding/energy_factor"),
        *("tracking/alignment", "tracking/fit_quality", "tracking/path_refinement"),
        *("tracking/look_run", "tracking/tracked_estimate"),
    )
]
ARITHMETIC = [*VECTOR_KERNELS, *SOLVERS]
# How often a seed reaches each outcome. A number at the end of a name is the air format's.
REACHED = {
    "headers_1": (30, 100),
    "headers_2": (50, 300),
    "headers_3": (100, 450),
    "requests": (200, 800),
    "requests_3": (200, 800),
    "refused_models": (10, 100),
    "no_plans": (10, 120),
    "cell_plans": (10, 100),
    "exact_plans": (10, 100),
    "ticks": (10, 100),
    "acknowledgements": (200, 800),
    "controls": (200, 900),
    "packed_junk": (50, 500),
    "messages": (30, 100),
    "pdus": (2, 20),
    "pdus_3": (2, 30),
    "packed_pdus": (1, 20),
    "control_messages": (2, 20),
    "despite_forgery_2": (10, 140),
    "despite_forgery_3": (10, 140),
    "moved_frames_3": (5, 300),
    "forged_moves_3": (0.5, 10),
    "lists_of_codes": (0.5, 20),
}


def build(folder, driver, sanitizers, kernels):
    flags, libraries = sanitizer_flags(sanitizers), system_libraries()
    if os.environ.get("OTFSFTN_TEST_SANITIZE_ALL"):
        kernels, flags = KERNELS, [*flags, "-O1"]
    else:
        libraries = [*built_library("otfsftn-kernels"), *libraries]

    texts = units(kernels) | {"main": f'#include "{Path(__file__).with_name(driver)}.cc"\n'}
    # The slowest unit starts first.
    names = sorted(texts, key=lambda name: name != "estimation")
    with ThreadPoolExecutor(2) as compilers:
        objects = list(
            compilers.map(lambda name: cached_object(f"{driver}-{name}", texts[name], flags), names)
        )
    return compile_program(folder / driver, *flags, *objects, *libraries)


def test_foreign_input_causes_no_fault_and_no_wrong_pdu(tmp_path):
    readers = [SOURCE / "kernels" / name for name in READERS]
    driver = build(tmp_path, "properties", "address,undefined,float-cast-overflow", readers)
    lines = output_of(driver, str(SEEDS)).splitlines()
    reached = {outcome: int(times) / SEEDS for outcome, times in map(str.split, lines)}
    reached["requests"] = reached.pop("requests_1") + reached.pop("requests_2", 0)
    reached["pdus"] = reached.pop("pdus_1") + reached.pop("pdus_2", 0)
    print("for each seed:", reached)
    assert reached.pop("moved_frames_2") == reached.pop("forged_moves_2") == 0
    # Both outcomes of each property are reached.
    for outcome, (least, most) in REACHED.items():
        assert least < reached[outcome] < most, outcome


def test_what_threads_may_share_has_no_race(tmp_path, monkeypatch):
    # The sanitizer does not see the library's code release a shared_ptr or guard a static, and
    # would now and then report a race that these prevent. So the library does only arithmetic.
    with_state = [kernel for kernel in KERNELS if kernel not in ARITHMETIC]
    driver = build(tmp_path, "threads", "thread", with_state)
    monkeypatch.setenv("TSAN_OPTIONS", "halt_on_error=1")
    # Older sanitizers cannot start where addresses are as random as newer kernels make them.
    # A container may forbid turning that off.
    fixed = ["setarch", os.uname().machine, "-R"]
    allowed = subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
    output_of(*(fixed if allowed else []), driver)
