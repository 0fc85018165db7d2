# SPDX-License-Identifier: GPL-3.0-or-later
"""The API reference's build names whatever is public and has no text."""

import re
import shutil
import subprocess
import sys

import pytest
from manual import ROOT

PACKAGE = '''
"""A package."""
from dataclasses import dataclass

#: Described.
TOLD = 1
UNTOLD = 2


@dataclass
class Shape:
    """It has a width."""

    width: int
    height: int

    def told(self):
        """Described."""

    @property
    def area(self):
        return 0


@dataclass
class Bare:
    pass


def bare():
    pass


__all__ = ["TOLD", "UNTOLD", "Bare", "Shape", "bare"]
'''
HEADER = "/// A shape.\nstruct shape {\n    int width; ///< In metres.\n    int depth;\n};\n"


@pytest.mark.skipif(not shutil.which("doxygen"), reason="doxygen is not installed")
def test_undocumented_names_fail_the_build_and_the_sweeps_have_none(tmp_path):
    source, headers = tmp_path / "docs" / "api", tmp_path / "gr-otfsftn" / "include"
    shutil.copytree(ROOT / "docs" / "api", source, ignore=shutil.ignore_patterns("*.rst"))
    headers.mkdir(parents=True)
    (headers / "shape.h").write_text(HEADER)
    (source / "sample.py").write_text(PACKAGE)
    with (source / "conf.py").open("a") as settings:
        settings.write("import gnuradio.otfsftn\ngnuradio.otfsftn.__path__.append(sys.path[0])\n")
    listed = (f".. public-names:: gnuradio.otfsftn.{name}\n" for name in ("sample", "simulation"))
    (source / "index.rst").write_text("Title\n=====\n\n" + "".join(listed))
    command = [sys.executable, "-m", "sphinx", "-qW", "--keep-going", source, tmp_path / "html"]
    result = subprocess.run(command, capture_output=True, text=True)
    named = re.findall(r"(?:sample\.|Member )(\S+) .*is not documented", result.stderr)
    assert result.returncode == 1 and result.stderr.count("WARNING") == 6, result.stderr
    assert set(named) == {"UNTOLD", "Shape.height", "Shape.area", "Bare", "bare", "depth"}
    assert "(frames, K)" in (tmp_path / "html" / "index.html").read_text()
