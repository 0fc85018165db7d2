# SPDX-License-Identifier: GPL-3.0-or-later
"""How kernels are compiled under the sanitizers, for the property tests and for the fuzzers."""

from collections import defaultdict

from cpp import SOURCE, package_flags

PACKAGES = ["eigen3", "fftw3f", "libhwy", "volk", "zlib"]
READERS = [
    "link/frame_scheduler.cc",
    "link/burst_composer.cc",
    "link/reassembler.cc",
    "chain/receiver.cc",
    "coding/crc.cc",
    "air/air_header.cc",
    "air/burst_control.cc",
    "framing/pdu_framer.cc",
    "framing/pdu_packer.cc",
    "framing/plan_codec.cc",
    "precoding/allocation.cc",
    "precoding/cell_loader.cc",
    "precoding/exact_design.cc",
    "precoding/moving_plan.cc",
    "precoding/plan_request.cc",
    "precoding/plan_store.cc",
    "link/acknowledgement.cc",
    "link/link_clock.cc",
    "link/receive_window.cc",
    "link/send_window.cc",
    "synchronization/expected_burst.cc",
    "synchronization/frame_synchronizer.cc",
    "synchronization/preamble_search.cc",
]
KERNELS = sorted(SOURCE.glob("kernels/*/*.cc"))
# Highway compiles these once for each instruction set.
VECTOR_KERNELS = [kernel for kernel in KERNELS if "foreach_target" in kernel.read_text()]


def units(kernels):
    """The kernels of each topic joined in one text, which compiles faster, as in CMakeLists.txt."""
    texts = defaultdict(str)
    for kernel in kernels:
        name = f"{kernel.parent.name}-{kernel.stem}"
        texts[name if kernel in VECTOR_KERNELS else kernel.parent.name] += f'#include "{kernel}"\n'
    return texts


def sanitizer_flags(sanitizers):
    flags = [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", "-D_GLIBCXX_ASSERTIONS"]
    # Under the sanitizer Eigen would lay out its memory in another way than the library does.
    flags += ["-DEIGEN_MALLOC_ALREADY_ALIGNED=1"]
    flags += ["-g1", "-pthread", f"-I{SOURCE}", *package_flags("--cflags", *PACKAGES)]
    return flags


def system_libraries():
    return [*package_flags("--libs", *PACKAGES), "-lfftw3f_threads"]
