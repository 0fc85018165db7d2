# SPDX-License-Identifier: GPL-3.0-or-later
"""All that states a version has the package's, and CMake's users may ask for an earlier one."""

import subprocess
from pathlib import Path

import pytest
import yaml
from gnuradio import otfsftn

ROOT = Path(__file__).parents[2]
BUILD = Path(otfsftn.__path__[0]).parents[2]
in_build_tree = pytest.mark.skipif(
    not (BUILD / "CMakeCache.txt").exists(), reason="reads what CMake wrote"
)


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == otfsftn.__version__


@in_build_tree
def test_the_debian_package_is_of_this_version():
    settings = (BUILD / "CPackConfig.cmake").read_text()
    assert f'set(CPACK_PACKAGE_VERSION "{otfsftn.__version__}")' in settings


@in_build_tree
@pytest.mark.parametrize(
    ("asked", "found"),
    [("0.1", True), (f"{otfsftn.__version__} EXACT", True), (f"{otfsftn.__version__}.1", False)],
)
def test_cmake_finds_it_for_this_version_and_earlier_ones(tmp_path, asked, found):
    judge = "gnuradio-otfsftnConfigVersion.cmake"
    (tmp_path / judge).symlink_to(BUILD / judge)
    (tmp_path / "gnuradio-otfsftnConfig.cmake").touch()
    (tmp_path / "user.cmake").write_text(f"find_package(gnuradio-otfsftn {asked} REQUIRED)")
    command = ["cmake", f"-Dgnuradio-otfsftn_DIR={tmp_path}", "-P", tmp_path / "user.cmake"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode == 0) == found, result.stderr
    assert found or f"version: {otfsftn.__version__}" in result.stderr
