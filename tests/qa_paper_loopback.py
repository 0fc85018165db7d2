# SPDX-License-Identifier: GPL-3.0-or-later
"""The loopback example and its GRC variables, compiled by grcc and run without a display."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Shared, so that grcc reads the block descriptions only once."""
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def compile_and_run(home, tmp_path):
    settings = {**os.environ, "HOME": str(home), "GRC_BLOCKS_PATH": str(ROOT / "grc")}

    def run(**changes):
        graph = yaml.safe_load((ROOT / "examples" / "paper_loopback.grc").read_text())
        for block in graph["blocks"]:
            block["parameters"].update(changes.get(block["name"], {}))
        (tmp_path / "graph.grc").write_text(yaml.dump(graph))
        for command in (["grcc", "-o", ".", "graph.grc"], [sys.executable, "paper_loopback.py"]):
            result = subprocess.run(
                command, env=settings, cwd=tmp_path, capture_output=True, text=True, timeout=120
            )
            if result.returncode:
                raise ValueError(result.stdout + result.stderr)
        return result.stdout

    return run


def test_the_example_delivers_its_text(compile_and_run):
    printed = compile_and_run()
    assert printed.count(b"Faster than Nyqu".hex(" ")) == 16
    assert "16 of 16 frames" in printed


def test_a_paths_file_and_bit_loading(compile_and_run, tmp_path):
    paths = tmp_path / 'Bob\'s "paths".csv'
    paths.write_text("gain_re,gain_im,delay_taps,doppler_taps\n1,0,0,0.2\n0,0.5,2.5,-1.3\n")
    printed = compile_and_run(
        channel={"profile": "file", "paths_file": str(paths)},
        plans={"modulation": "loaded", "target_rate": "2", "precoder": "optimal"},
    )
    assert "16 of 16 frames" in printed


def test_a_bad_value_does_not_compile(compile_and_run):
    with pytest.raises(ValueError, match=r"Assertion.*alpha"):
        compile_and_run(frame={"alpha": "0.7"})
