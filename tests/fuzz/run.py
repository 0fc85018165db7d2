# SPDX-License-Identifier: GPL-3.0-or-later
"""Builds the fuzzers, runs each for some seconds, and prints what it covered and found.

The C++ targets need clang++ with libFuzzer, and llvm-cov for the lines that they cover. The Python
targets need atheris: `pip install --target FOLDER atheris`, and then give `--atheris FOLDER`.
The corpus, the logs and any findings are kept in build/fuzz. See docs/fuzzing.md.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent / "support"))

import cpp  # noqa: E402
from python_targets import TARGETS as PYTHON_TARGETS  # noqa: E402
from sanitized import READERS, sanitizer_flags, system_libraries, units  # noqa: E402

KEPT = cpp.SOURCE.parent / "build" / "fuzz"
CLANG = [os.environ.get("CLANG", "clang++"), *cpp.COMPILER[1:]]
SANITIZERS = "address,undefined,float-cast-overflow"
# These are compiled with the targets. The other kernels come from the built library.
INSTRUMENTED = [
    *READERS,
    *("air/air_format.cc", "precoding/frame_plan.cc", "framing/burst_framer.cc"),
    *("coding/frame_codec.cc", "coding/segmented_code.cc", "coding/interleaver.cc"),
    *("chain/burst_pipeline.cc", "estimation/channel_estimator.cc", "tracking/sender_track.cc"),
]
# The longest input of each target, and the files whose lines it is to cover.
CPP_TARGETS = {
    "headers": (16, "air_header"),
    "control": (481, "burst_control"),
    "feedback": (4096, "acknowledgement plan_request"),
    "pieces": (2048, "pdu_framer pdu_packer"),
    "plans": (4096, "moving_plan cell_loader plan_store exact_design allocation"),
    "sender": (2048, "frame_scheduler burst_composer send_window"),
    "receiver": (1024, "reassembler receive_window"),
    "bursts": (
        1024,
        "frame_synchronizer preamble_search expected_burst "
        "channel_estimator burst_pipeline receiver",
    ),
}
LIMITS = ["-timeout=10", "-rss_limit_mb=1536", "-malloc_limit_mb=64"]


def compiled(name, text):
    flags = [*sanitizer_flags(f"fuzzer-no-link,{SANITIZERS}"), "-O1", "-fcoverage-mapping"]
    return cpp.cached_object(f"fuzz-{name}", text, [*flags, "-fprofile-instr-generate"], CLANG)


@cache
def kernel_objects():
    kernels = [cpp.SOURCE / "kernels" / name for name in INSTRUMENTED]
    return [compiled(*unit) for unit in units(kernels).items()]


def build(name):
    objects = [compiled(f"target-{name}", f'#include "{HERE / name}.cc"\n'), *kernel_objects()]
    libraries = [*cpp.built_library("otfsftn-kernels"), *system_libraries()]
    flags = [f"-fsanitize=fuzzer,{SANITIZERS}", "-fprofile-instr-generate"]
    return cpp.compile_program(KEPT / name / name, *flags, *objects, *libraries, compiler=CLANG)


def covered_lines(name):
    """Of each file that the target is about, as `file covered/all`."""
    raw, merged = KEPT / name / "profile.raw", KEPT / name / "profile"
    if not ((cov := shutil.which("llvm-cov")) and raw.exists() and raw.stat().st_size):
        return []
    # Debian has llvm-profdata on the path only under its version.
    cpp.output_of(Path(cov).resolve().with_name("llvm-profdata"), "merge", raw, "-o", merged)
    summary = cpp.output_of(
        cov, "export", "-summary-only", f"-instr-profile={merged}", KEPT / name / name
    )
    return [
        "{} {covered}/{count}".format(path.name, **file["summary"]["lines"])
        for file in json.loads(summary)["data"][0]["files"]
        if (path := Path(file["filename"])).match("kernels/*/*.cc")
        and path.stem in CPP_TARGETS[name][1].split()
    ]


def fuzz(name, seconds, atheris):
    """Returns whether nothing was found."""
    folder = KEPT / name
    (corpus := folder / "corpus").mkdir(parents=True, exist_ok=True)
    (folder / "profile.raw").unlink(missing_ok=True)
    settings = {"OTFSFTN_FUZZ_SEEDS": corpus, "LLVM_PROFILE_FILE": folder / "profile.raw"}
    if name in CPP_TARGETS:
        command = [build(name), f"-max_len={CPP_TARGETS[name][0]}"]
    else:
        command = [sys.executable, HERE / "python_fuzzer.py", name]
        settings["PYTHONPATH"] = os.pathsep.join(filter(None, [*sys.path, atheris]))
    options = [f"-max_total_time={seconds}", f"-artifact_prefix={folder}/", "-print_final_stats=1"]
    with (folder / "log").open("w") as log:
        status = subprocess.run(
            [*command, *LIMITS, *options, corpus], stdout=log, stderr=log, env=os.environ | settings
        ).returncode

    text = (folder / "log").read_text(errors="replace")
    patterns = r"executed_units: (\d+)", r"runs in (\d+) second", r"cov: (\d+)", r"rss_mb: +(\d+)"
    figures = [["?", *re.findall(pattern, text)][-1] for pattern in patterns]
    print("{}: {} runs in {} s, {} edges, {} MB".format(name, *figures), flush=True)
    if name in CPP_TARGETS and (lines := covered_lines(name)):
        print("  lines:", ", ".join(lines), flush=True)
    if status:
        told = re.findall(r".*(?:does not hold|SUMMARY|Error|what\(\)|written to).*", text)
        print(f"  FAILED, see {folder / 'log'}", *told, sep="\n  ", flush=True)
    return status == 0


def main():
    known = [*CPP_TARGETS, *PYTHON_TARGETS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(known)}")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--atheris", help="the folder that it was installed into")
    arguments = parser.parse_args()
    if unknown := set(arguments.targets) - set(known):
        parser.error(f"there is no target {', '.join(sorted(unknown))}")
    if arguments.seconds < 1:
        parser.error("--seconds must be at least 1")
    names = arguments.targets or known
    return not all([fuzz(name, arguments.seconds, arguments.atheris) for name in names])


if __name__ == "__main__":
    sys.exit(main())
