# SPDX-License-Identifier: GPL-3.0-or-later
"""otfsftn doctor: checks the installation and says how to mend it.

The launcher runs this file alone when the package does not import, so it needs only the standard
library.
"""

from __future__ import annotations

import filecmp
import importlib
import inspect
import json
import re
import shutil
import site
import subprocess
import sys
from argparse import ArgumentParser, Namespace, _SubParsersAction
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

# Not resolved: in a build tree this file is a link, and the compiled modules lie beside the link.
PACKAGE = Path(__file__).absolute().parents[1]
_LIBRARIES = ("matplotlib", "pyqtgraph", "soundfile", "threadpoolctl", "tqdm", "zmq")
_CONDA_RECORDS = Path(sys.base_prefix, "conda-meta")
_IN_CONDA = _CONDA_RECORDS.is_dir()
_CONDA_NAMES = {"matplotlib": "matplotlib-base", "soundfile": "pysoundfile", "zmq": "pyzmq"}
_REGISTER = "run 'otfsftn doctor --register'"
_REBUILD = "build and install again, against this GNU Radio and the pybind11 that it was built with"


class Finding(NamedTuple):
    seen: str
    remedy: str | None = None


def check_python() -> Finding:
    try:
        from gnuradio import gr
    except ImportError as error:
        python = _companion_python() or "/usr/bin/python3"
        remedy = (
            f"install GNU Radio 3.10, and this module in a venv made by "
            f"'{python} -m venv --system-site-packages'"
        )
        if _IN_CONDA:
            remedy = f"install conda-forge's gnuradio into this environment; or else {remedy}"
        return Finding(f"{sys.executable} cannot import GNU Radio: {error}", remedy)
    return Finding(f"{sys.executable} {sys.version.split()[0]}, GNU Radio {gr.version()}")


def _pybind11_abi(folder: Path, pattern: str) -> str | None:
    """The name under which a module shares its types. Two modules must agree on it."""
    for module in folder.glob(pattern):
        if name := re.search(rb"__pybind11_internals_(\w+?)__", module.read_bytes()):
            return name[1].decode()
    return None


def check_bindings() -> Finding:
    import numpy
    from gnuradio import gr

    ours = _pybind11_abi(PACKAGE, "_blocks.*.so")
    theirs = _pybind11_abi(Path(gr.__file__).parent, "gr_python*.so")
    if ours and theirs and ours != theirs:
        return Finding(f"built for pybind11 ABI {ours}, but GNU Radio for {theirs}", _REBUILD)
    try:
        kernels = importlib.import_module("gnuradio.otfsftn._kernels")
    except ImportError as error:
        if isinstance(error, ModuleNotFoundError) and "otfsftn" not in str(error.name):
            return Finding(str(error), f"install {error.name} for {sys.executable}")
        return Finding(f"the import fails: {error}", _REBUILD)
    # A pybind11 older than 2.12 misreads the arrays of NumPy 2 without any error.
    if list(kernels.pulse_filter([1.0], 1).interpolate([1, 2, 3])) != [1, 2, 3]:
        return Finding(f"they cannot read NumPy {numpy.__version__}", "run: pip install 'numpy<2'")
    return Finding(f"pybind11 ABI {ours}, NumPy {numpy.__version__}")


def check_package() -> Finding:
    import gnuradio

    copies = [Path(folder, "otfsftn") for folder in gnuradio.__path__]
    others = [c for c in copies if (c / "__init__.py").exists() and not c.samefile(PACKAGE)]
    in_build_tree = (PACKAGE / "__init__.py").is_symlink()
    if others and not in_build_tree:
        return Finding(f"{PACKAGE} hides {others[0]}", "uninstall one of the two")
    if missing := [name for name in _LIBRARIES if not find_spec(name)]:
        names = (_CONDA_NAMES.get(n, n) if _IN_CONDA else f"python3-{n}" for n in missing)
        return Finding(f"{PACKAGE} lacks libraries", f"install {', '.join(names)}")
    return Finding(str(PACKAGE))


def check_instruction_set() -> Finding:
    kernels = importlib.import_module("gnuradio.otfsftn._kernels")
    chosen = kernels.instruction_set()
    if chosen == "portable":
        return Finding("portable, which is slow; in a virtual machine, pass AVX2 to the guest")
    return Finding(f"{chosen}, of {', '.join(kernels.instruction_sets())}")


def _companion_python() -> str | None:
    """The interpreter on grcc's first line, which GRC also runs flowgraphs with."""
    if (grcc := shutil.which("grcc")) is None:
        return None
    with open(grcc, errors="replace") as script:
        named = re.match(r"#!\s*(?:\S*/env\s+)?(\S*python\S*)", script.readline())
    return named[1] if named else sys.executable


def _user_blocks() -> Path:
    """GRC is asked, because its folder for a user's blocks moved in GNU Radio 3.10.11."""
    from gnuradio.grc.core.Config import Config

    return Path(Config.hier_block_lib_dir, "otfsftn")


def _user_package() -> Path:
    return Path(site.getusersitepackages(), "gnuradio", "otfsftn")


def _stale_blocks() -> Iterator[str]:
    from gnuradio import gr
    from gnuradio.grc.core.Config import Config

    # conda-forge's GRC finds the system's blocks from the prefix, and must be told it.
    takes_prefix = "install_prefix" in inspect.signature(Config).parameters
    prefix = {"install_prefix": gr.prefix()} if takes_prefix else {}
    folders = Config(gr.version(), prefs=gr.prefs(), **prefix).block_paths
    # Of two descriptions of one block, GRC keeps the later.
    found = {file.name: file for f in folders for file in Path(f).rglob("otfsftn_*.yml")}
    for ours in (PACKAGE / "grc").glob("*.yml"):
        if ours.name not in found or not filecmp.cmp(ours, found[ours.name], shallow=False):
            yield str(found.get(ours.name, ""))


def _companion_imports_package() -> bool:
    python = _companion_python() or sys.executable
    script = "from gnuradio import otfsftn; print(otfsftn.__path__[0], end='')"
    found = subprocess.run([python, "-c", script], capture_output=True, text=True, cwd="/").stdout
    return bool(found) and PACKAGE.samefile(found)


def check_companion() -> Finding:
    if _companion_python() is None:
        return Finding("not installed: there is no grcc on PATH")
    if not find_spec("gnuradio.grc"):
        return Finding("not installed with this GNU Radio; the grcc on PATH is another's")
    if stale := list(_stale_blocks()):
        other = next((Path(f) for f in stale if f and Path(f).parent != _user_blocks()), None)
        if other:
            return Finding(f"it reads another version's {other}", "uninstall that version")
        return Finding(f"it lacks {len(stale)} of the blocks, or has them out of date", _REGISTER)
    if not _companion_imports_package():
        return Finding(f"its Python, {_companion_python()}, does not import this copy", _REGISTER)
    return Finding("finds the blocks and imports the package")


def _uses_qt6(package: str) -> bool | None:
    """From conda's record of a package, or None if it is not installed."""
    for record in _CONDA_RECORDS.glob(f"{package}-[0-9]*.json"):
        return any(name.startswith("qt6") for name in json.loads(record.read_bytes())["depends"])
    return None


def check_qt() -> Finding:
    """conda's solver may pair GNU Radio with a Qwt for another Qt."""
    if _uses_qt6("qwt") and _uses_qt6("gnuradio-qtgui") is False:
        return Finding(
            "Qwt is built for Qt 6 and GNU Radio for Qt 5, so any QT GUI sink aborts",
            "run: conda install -c conda-forge 'qwt=6.3.0=*_0'",
        )
    return Finding("Qwt and GNU Radio do not differ in their Qt")


def check_virtual_radio() -> Finding:
    driver = importlib.import_module("gnuradio.otfsftn.blocks.virtual_radio")
    library, bridge = "libsoapysdr-dev", "uhd-soapysdr"
    if _IN_CONDA:
        library, bridge = "soapysdr", "soapysdr-module-uhd"
    if driver.DRIVER_ERROR:
        return Finding(f"absent; to have it, build with {library} ({driver.DRIVER_ERROR})")
    return Finding(f"soapy:driver=otfsftn, or uhd:{driver.VIRTUAL_RADIO} with the package {bridge}")


def unregister() -> None:
    if _user_package().is_symlink():
        _user_package().unlink()
    if not find_spec("gnuradio.grc"):
        return
    for description in _user_blocks().glob("otfsftn_*.yml"):
        description.unlink()
    if _user_blocks().is_dir() and not any(_user_blocks().iterdir()):
        _user_blocks().rmdir()


def register() -> None:
    """GRC searches no venv, and runs in the system's Python: give the user's folders both."""
    if not find_spec("gnuradio.grc"):  # conda-forge packs it apart
        print("nothing is registered, since this GNU Radio has no Companion")
        return
    unregister()
    if any(True for _ in _stale_blocks()):
        shutil.copytree(PACKAGE / "grc", _user_blocks(), dirs_exist_ok=True)
        print(f"copied the block descriptions to {_user_blocks()}")
    if not _companion_imports_package():
        _user_package().parent.mkdir(parents=True, exist_ok=True)
        _user_package().symlink_to(PACKAGE)
        print(f"linked the package as {_user_package()}")


def _add_options(parser: ArgumentParser) -> ArgumentParser:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--register", action="store_true", help="make this copy known to your GNU Radio Companion"
    )
    choice.add_argument("--unregister", action="store_true", help="undo --register")
    return parser


def add_parser(subparsers: _SubParsersAction) -> None:
    _add_options(subparsers.add_parser("doctor", help="check the installation"))


def _passes(topic: str, check: Callable[[], Finding]) -> bool:
    try:
        finding = check()
    except Exception as error:  # of a GNU Radio that is not as we know it; the rest must still run
        finding = Finding(f"the check fails with {error!r}", "report all of this output to us")
    print(f"{'FAULT' if finding.remedy else 'ok':5} {topic}: {' '.join(finding.seen.split())}")
    if finding.remedy:
        print(f"      To mend it, {finding.remedy}.")
    return not finding.remedy


def run(args: Namespace) -> int:
    if args.unregister:
        if check_python().remedy:
            return int(not _passes("Python", check_python))
        unregister()
        return 0
    if not (_passes("Python", check_python) and _passes("bindings", check_bindings)):
        return 1
    if args.register:
        register()
    results = [
        _passes("package", check_package),
        _passes("instruction set", check_instruction_set),
        _passes("GNU Radio Companion", check_companion),
        _passes("virtual radio", check_virtual_radio),
        not _IN_CONDA or _passes("Qt", check_qt),
    ]
    return 0 if all(results) else 1


def run_alone() -> int:
    return run(_add_options(ArgumentParser(prog="otfsftn doctor")).parse_args(sys.argv[2:]))
