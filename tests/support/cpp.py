# SPDX-License-Identifier: GPL-3.0-or-later
"""C++ programs built against the libraries that the Python package has loaded."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from gnuradio.otfsftn import _blocks

SOURCE = Path(__file__).parents[2] / "gr-otfsftn"
needs_linux = pytest.mark.skipif(os.uname().sysname != "Linux", reason="finds libraries with ldd")


def output_of(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=3000)
    assert result.returncode == 0, result.stderr
    return result.stdout


def package_flags(*words):
    return output_of("pkg-config", *words).split()


def built_library(name):
    """What the linker needs to use it."""
    library = re.search(rf"lib{name}\.so\S* => (.*) \(", output_of("ldd", _blocks.__file__))[1]
    return [library, f"-Wl,-rpath,{Path(library).parent}"]


def compile_program(program, *arguments):
    compiler = os.environ.get("CXX", "c++")
    output_of(compiler, "-std=c++17", f"-I{SOURCE / 'include'}", "-o", program, *arguments)
    return program
