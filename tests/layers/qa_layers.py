# SPDX-License-Identifier: GPL-3.0-or-later
"""Includes and imports point one way, and nothing that is live depends on what was released."""

import ast
import graphlib
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
CPP, PACKAGE = ROOT / "gr-otfsftn", ROOT / "python" / "otfsftn"
INSTALLED = CPP / "include" / "gnuradio" / "otfsftn"


def includes(file):
    return re.findall(r'^#include [<"](.*)[>"]', file.read_text(), re.MULTILINE)


def kernel_folders():
    graph = defaultdict(set)
    for file in [*CPP.glob("kernels/*/*"), *INSTALLED.glob("kernel/*/*")]:
        named = (re.match(r"(?:kernels|gnuradio/otfsftn/kernel)/(\w+)/", n) for n in includes(file))
        graph[file.parent.name] |= {match[1] for match in named if match} - {file.parent.name}
    return graph


def python_modules():
    """Every import counts, also one within a function or for types alone."""
    files = {
        ".".join(file.relative_to(PACKAGE).with_suffix("").parts)
        .removesuffix("__init__")
        .strip("."): file
        for file in PACKAGE.rglob("*.py")
    }
    graph = defaultdict(set)
    for name, file in files.items():
        folders = file.relative_to(PACKAGE).parent.parts
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*folders[: len(folders) + 1 - node.level], *filter(None, [node.module])]
                for alias in node.names:
                    inner = ".".join([*base, alias.name])
                    is_compiled = inner in ("_kernels", "_blocks")
                    graph[name].add(inner if inner in files or is_compiled else ".".join(base))
    return graph


def python_packages():
    graph = defaultdict(set)
    for name, imported in python_modules().items():
        package = name.partition(".")[0]
        graph[package] |= {other.partition(".")[0] for other in imported} - {package}
    return graph


@pytest.mark.parametrize(
    ("graph_of", "edge"),
    [
        (kernel_folders, ("chain", "air")),
        (python_modules, ("modem.format", "modem.air_basis")),
        (python_packages, ("blocks", "modem")),
    ],
)
def test_there_is_no_cycle(graph_of, edge):
    graph, (upper, lower) = graph_of(), edge
    graphlib.TopologicalSorter(graph).prepare()
    graph[lower].add(upper)
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph).prepare()


def test_no_live_code_includes_what_was_released():
    live = [f for f in CPP.rglob("*.[ch]*") if "released" not in f.relative_to(CPP).parts]
    named = {name for file in live for name in includes(file)}
    own = {name for name in named if name.startswith("gnuradio/otfsftn/")}
    assert len(own) > 30
    assert not [name for name in own if not (CPP / "include" / name).exists()]
    assert not [name for name in named if "released" in name]
    assert [name for name, used in python_modules().items() if "released" in used] == [""]


def test_only_the_table_tells_the_air_formats_apart():
    branch = re.compile(r"\b(air_)?version(\(\))? *(==|!=|>|<) *[1-3]\b")
    sources = [*CPP.rglob("*.[ch]*"), *PACKAGE.rglob("*.py")]
    found = {file.name for file in sources if branch.search(file.read_text())}
    # A stored sweep leaves the version out if it is 1, as those of the first release did.
    assert found <= {"burst_estimator.cc", "sweep.py"}
