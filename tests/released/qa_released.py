# SPDX-License-Identifier: GPL-3.0-or-later
"""Programs that were written against version 0.1.0 still work."""

import importlib
import inspect
from pathlib import Path

from cpp import SOURCE, built_library, compile_program, needs_linux, output_of, package_flags

HERE = Path(__file__).parent
MISSING = object()


def find(name):
    module, _, path = name.partition(":")
    found = importlib.import_module(f"gnuradio.otfsftn{module}")
    for part in path.split("."):
        found = getattr(found, part, MISSING)
    return found


def test_every_name_is_there_and_takes_its_arguments():
    """names.txt has a line for each name: its module and path, then any arguments in order."""
    rows = [line.split() for line in (HERE / "names.txt").read_text().splitlines()]
    assert len(rows) > 300
    assert not [name for name, *_ in rows if find(name) is MISSING]
    for name, *arguments in rows:
        if arguments:
            assert list(inspect.signature(find(name)).parameters)[: len(arguments)] == arguments


@needs_linux
def test_a_cpp_program_builds_and_delivers(tmp_path):
    kernels, blocks = built_library("otfsftn-kernels"), built_library("gnuradio-otfsftn")
    forwarding = Path(kernels[0]).parents[1] / "released" / "include"
    flags = [
        f"-I{forwarding}",
        f"-I{SOURCE / 'released' / 'include'}",
        HERE / "program.cc",
        HERE / "later_names.cc",
    ]
    libraries = package_flags("--cflags", "--libs", "gnuradio-runtime", "gnuradio-blocks", "spdlog")
    program = compile_program(tmp_path / "program", *flags, *blocks, *kernels, *libraries)
    assert [line.split()[1] for line in output_of(program).splitlines()] == ["1"] * 6
