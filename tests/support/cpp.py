# SPDX-License-Identifier: GPL-3.0-or-later
"""C++ programs built against the libraries that the Python package has loaded."""

import hashlib
import os
import re
import subprocess
import tempfile
from pathlib import Path

import pytest
from gnuradio.otfsftn import _blocks

SOURCE = Path(__file__).parents[2] / "gr-otfsftn"
OBJECTS = SOURCE.parent / "build" / "objects"
COMPILER = [os.environ.get("CXX", "c++"), "-std=c++17", f"-I{SOURCE / 'include'}"]
needs_linux = pytest.mark.skipif(os.uname().sysname != "Linux", reason="finds libraries with ldd")


def output_of(*command, given=None):
    result = subprocess.run(command, input=given, capture_output=True, text=True, timeout=3000)
    assert result.returncode == 0, result.stderr
    return result.stdout


def package_flags(*words):
    return output_of("pkg-config", *words).split()


def built_library(name):
    """What the linker needs to use it."""
    library = re.search(rf"lib{name}\.so\S* => (.*) \(", output_of("ldd", _blocks.__file__))[1]
    return [library, f"-Wl,-rpath,{Path(library).parent}"]


def compile_program(program, *arguments, compiler=COMPILER):
    output_of(*compiler, "-o", program, *arguments)
    return program


def cached_object(name, text, flags, compiler=COMPILER):
    """The object file of this C++ text. The latest one of each name is kept.

    What is compiled is the preprocessor's output, and the file is named by a hash of that, the
    flags and the compiler's version. So no change of a header can leave a stale object in use.
    Only a map of coverage is made from the text itself, since it must name the true files.
    """
    command = [*compiler, *flags]
    expanded = output_of(*command, "-E", "-x", "c++", "-", given=text)
    inputs = repr([command, output_of(compiler[0], "--version"), expanded])
    kept = OBJECTS / name / f"{hashlib.sha256(inputs.encode()).hexdigest()}.o"
    if not kept.exists():
        kept.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=OBJECTS) as folder:
            made = Path(folder, kept.name)
            maps_coverage = "-fcoverage-mapping" in flags
            language, given = ("c++", text) if maps_coverage else ("c++-cpp-output", expanded)
            output_of(*command, "-c", "-o", made, "-x", language, "-", given=given)
            for stale in kept.parent.iterdir():
                stale.unlink(missing_ok=True)
            made.replace(kept)
    return kept
