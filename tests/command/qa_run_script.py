# SPDX-License-Identifier: GPL-3.0-or-later
"""What ./run says on a system that lacks what it needs."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def bare_system(tmp_path):
    """Runs a copy of the script, from a path with spaces, with only the core utilities on PATH."""
    checkout, programs = tmp_path / "a checkout", tmp_path / "bin"
    checkout.mkdir()
    programs.mkdir()
    for name in ("run", "pyproject.toml"):
        shutil.copy(ROOT / name, checkout)
    for name in ("bash", "cat", "cksum", "dirname", "env", "flock", "mkdir", "readlink", "sed"):
        (programs / name).symlink_to(shutil.which(name))

    def run(*arguments, **environment):
        return subprocess.run(
            [checkout / "run", *arguments],
            env={"PATH": str(programs), **environment},
            capture_output=True,
            text=True,
            timeout=60,
        )

    return run


def test_without_apt_it_names_what_is_missing(bare_system):
    result = bare_system("demo")
    assert (result.returncode, result.stdout) == (2, "")
    assert {"g++", "cmake", "ninja-build", "libhwy-dev"} <= set(result.stderr.split())


def test_a_python_without_gnuradio_is_refused(bare_system):
    result = bare_system("demo", PYTHON="/bin/false")
    assert result.returncode == 2
    assert "cannot import gnuradio" in result.stderr


def test_help_needs_no_set_up(bare_system):
    result = bare_system("--help")
    assert result.returncode == 0
    assert "./run demo" in result.stdout


def test_beside_condas_gnuradio_it_leaves_apt_alone(bare_system, tmp_path):
    # A Python for which every probe succeeds, that for conda too.
    (tmp_path / "bin/python3").symlink_to(shutil.which("true"))
    (tmp_path / "bin/apt-get").symlink_to(shutil.which("false"))
    result = bare_system("demo")
    assert result.returncode == 2
    assert "conda env update" in result.stderr and "apt-get" not in result.stderr


@pytest.mark.parametrize("file", ["environment.yml", "meta.yaml"])
def test_conda_asks_for_the_libraries_that_pip_does(file):
    listed = re.search(
        r"^dependencies = \[(.*?)\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S
    )
    wanted = re.findall(r'"(\w+)(.*)"', listed[1])
    names = {"matplotlib": "matplotlib-base", "soundfile": "pysoundfile"}
    text = (ROOT / "conda" / file).read_text()
    assert wanted
    assert not [name for name, span in wanted if f"- {names.get(name, name)} {span}\n" not in text]
