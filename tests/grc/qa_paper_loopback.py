# SPDX-License-Identifier: GPL-3.0-or-later
"""The loopback example and its GRC variables, compiled by grcc and run without a display."""

import subprocess
import sys

import pytest
import yaml
from companion import ROOT, grcc


@pytest.fixture
def compile_and_run(tmp_path):
    def run(**changes):
        graph = yaml.safe_load((ROOT / "examples" / "paper_loopback.grc").read_text())
        for block in graph["blocks"]:
            block["parameters"].update(changes.get(block["name"], {}))
        (tmp_path / "graph.grc").write_text(yaml.dump(graph))
        grcc(tmp_path, tmp_path / "graph.grc")
        program = [sys.executable, tmp_path / "paper_loopback.py"]
        return subprocess.check_output(program, text=True, timeout=120)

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
