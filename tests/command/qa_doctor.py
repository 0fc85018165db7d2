# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn doctor on a copy of the package, whole and broken, with a fresh home folder."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import otfsftn_launcher
import pytest
from gnuradio import gr, otfsftn
from gnuradio.otfsftn.command import doctor
from gnuradio.otfsftn.command.main import main

SYSTEM_COPY = Path(gr.__file__).parents[1] / "otfsftn"
pytestmark = pytest.mark.skipif(
    SYSTEM_COPY.exists() or bool(list(Path("/usr/local/lib").glob("python3*/*/gnuradio/otfsftn"))),
    reason="the doctor would rightly complain of the installed copy",
)


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "packages/gnuradio/otfsftn"
    shutil.copytree(otfsftn.__path__[0], copy)
    shutil.copy(otfsftn_launcher.__file__, copy.parents[1])
    return copy


def command(package, *arguments, python_flags=()):
    script = "import sys, otfsftn_launcher; sys.exit(otfsftn_launcher.main())"
    search = [p for p in os.get_exec_path() if not p.startswith(f"{sys.prefix}/bin")]
    return subprocess.run(
        [sys.executable, *python_flags, "-c", script, *arguments],
        cwd=package.parents[1],
        env={"HOME": str(package.parents[2]), "PATH": os.pathsep.join([*search, "/usr/bin"])},
        capture_output=True,
        text=True,
        timeout=120,
    )


def test_registering_mends_grc_and_unregistering_undoes_it(package):
    assert command(package, "doctor", "--register").returncode == 0
    assert command(package, "doctor").returncode == 0
    home = package.parents[2]
    assert list(home.glob(".*/**/otfsftn/*.yml"))
    with open(package / "grc/otfsftn_radio_monitor.block.yml", "a") as upgraded:
        upgraded.write("# a later version\n")
    stale = command(package, "doctor")
    assert stale.returncode == 1
    assert "1 of the blocks" in stale.stdout and "--register" in stale.stdout

    command(package, "doctor", "--unregister")
    assert not list(home.glob(".*/**/otfsftn/*.yml"))
    assert not list(home.glob(".local/**/otfsftn"))


def test_bindings_of_another_abi_are_explained(package):
    (module,) = package.glob("_blocks.*.so")
    module.write_bytes(module.read_bytes().replace(b"_internals_v", b"_internals_w"))
    refusal = command(package, "rate")
    assert refusal.returncode == 2
    assert refusal.stderr.count("\n") == 1 and "otfsftn doctor" in refusal.stderr
    report = command(package, "doctor")
    assert report.returncode == 1
    assert "FAULT bindings: built for pybind11 ABI w" in report.stdout


@pytest.mark.parametrize("flags", [(), ("--unregister",)])
def test_a_python_without_gnuradio_is_explained(package, flags):
    report = command(package, "doctor", *flags, python_flags=["-S"])
    assert report.returncode == 1
    assert "cannot import GNU Radio" in report.stdout and "--system-site-packages" in report.stdout


def test_a_companion_that_wants_its_prefix_is_given_it(monkeypatch, tmp_path):
    """conda-forge patches GRC's Config so, and finds the system's blocks from that prefix."""

    class Config:
        def __init__(self, version, install_prefix, prefs=None):
            self.block_paths = [install_prefix]

    monkeypatch.setattr(importlib.import_module("gnuradio.grc.core.Config"), "Config", Config)
    monkeypatch.setattr(gr, "prefix", lambda: str(tmp_path))
    assert list(doctor._stale_blocks())
    shutil.copytree(doctor.PACKAGE / "grc", tmp_path / "blocks")
    assert not list(doctor._stale_blocks())


def test_a_check_that_breaks_is_a_fault_and_the_rest_still_run(monkeypatch, capsys):
    monkeypatch.setattr(doctor, "_stale_blocks", lambda unforeseen: [])
    assert main(["doctor"]) == 1
    report = capsys.readouterr().out
    assert "FAULT GNU Radio Companion: the check fails with TypeError" in report
    assert "ok    virtual radio" in report


@pytest.mark.parametrize(("in_conda", "name"), [(False, "python3-zmq"), (True, "pyzmq")])
def test_a_missing_library_has_the_name_of_its_package(monkeypatch, in_conda, name):
    monkeypatch.setattr(doctor, "_IN_CONDA", in_conda)
    monkeypatch.setattr(doctor, "find_spec", lambda module: module != "zmq")
    assert doctor.check_package().remedy == f"install {name}"


@pytest.mark.parametrize(("qwts_qt", "is_fault"), [("qt6-main", True), ("qt-main", False)])
def test_condas_qwt_for_another_qt_is_a_fault(monkeypatch, tmp_path, qwts_qt, is_fault):
    monkeypatch.setattr(doctor, "_CONDA_RECORDS", tmp_path)
    for package, qt in (("qwt-6.3.0-h_5", qwts_qt), ("gnuradio-qtgui-3.10.12.0-h_6", "qt-main")):
        (tmp_path / f"{package}.json").write_text(json.dumps({"depends": ["zlib", f"{qt} >=5"]}))
    assert bool(doctor.check_qt().remedy) == is_fault
