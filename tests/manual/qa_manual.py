# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual and the notebook run as written, with public names only, and their links lead on."""

import ast
import importlib
import json
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import nbclient
import nbformat
import pytest
from gnuradio import otfsftn
from manual import FENCE, NOTEBOOKS, PAGES, make_checkout, run_snippet, snippets
from private_network import worker
from reduced import DELIVERED

LANGUAGES = {"python": ["python"], "shell": ["sh", "bash", "shell"]}
# Snippets that change the system, which tests/check_installs.sh covers, or that run these tests.
# Those of the two stations have a test of their own.
NOT_HERE = re.compile(r"\b(sudo|cmake|conda|pip|venv)\b|\.ci/run|\./run stations")
# A radio's address, or a search for radios. Only the virtual radio may be opened.
REAL_RADIO = re.compile(r"(\buhd:|\bsoapy:|--address[ =])(?!\S*driver=otfsftn)|uhd_|SoapySDRUtil")
# What takes minutes, or never ends, and the short form that runs in its place.
ENDLESS = r"python3 (build/\w+\.py)"
SHORT_FORMS = {
    ENDLESS: r"python3 tests/support/reduced.py \1",
    r"otfsftn (bench|figures)": r"python3 tests/support/reduced.py otfsftn \1",
    r"--settle 0.12 --duration 0.12 --max-draws 12": "--settle 0.01 --duration 0.01 --max-draws 1",
    r"(?<=\d: )(5000|50000|400000)\b": "20",  # the frames for each Eb/N0
}
FULL_SECONDS = 110


def check(folder, interpreter, code):
    endless = len(re.findall(ENDLESS, code)) if "-n" not in interpreter else 0
    for long, short in SHORT_FORMS.items():
        code = re.sub(long, short, code)
    status, output = run_snippet(folder, interpreter, code, FULL_SECONDS)
    assert status == 0 and "Traceback" not in output, f"{code}\n{output}"
    assert output.count(DELIVERED) == endless, f"{code}\n{output}"


def run_page(folder, page, language):
    """A page's Python is one program. Its commands share a folder."""
    make_checkout(folder)
    codes = snippets(page, *LANGUAGES[language])
    if language == "shell":
        for code in codes:
            only_read = NOT_HERE.search(code) or REAL_RADIO.search(code)
            check(folder, ["bash", "-n" if only_read else "-e"], code)
        return
    program = "\n".join(code for code in codes if not REAL_RADIO.search(code))
    check(folder, [sys.executable], program)


@pytest.fixture(scope="module")
def finished(request, tmp_path_factory):
    """The chosen pages, two at a time, but for those that need the virtual radio in real time."""
    worker()  # skips, or in CI fails, where there are no network namespaces
    tests = [item for item in request.session.items if "finished" in item.fixturenames]
    chosen = [(test.callspec.params["page"], test.callspec.params["language"]) for test in tests]
    with ThreadPoolExecutor(2) as pool:
        runs = {
            (page, language): pool.submit(run_page, tmp_path_factory.mktemp("page"), page, language)
            for page, language in chosen
            if "driver=otfsftn" not in "".join(snippets(page, *LANGUAGES[language]))
        }
    return runs


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, name) for page in PAGES for name, tags in LANGUAGES.items() if snippets(page, *tags)],
    ids=lambda value: getattr(value, "name", value),
)
def test_the_snippets_of_a_page_run_in_order(finished, tmp_path, page, language):
    if (page, language) in finished:
        finished[page, language].result()
    else:
        run_page(tmp_path, page, language)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_the_notebook_draws_a_figure_in_each_section(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=tmp_path, timeout=FULL_SECONDS)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    sections = sum(cell.source.startswith("## ") for cell in notebook.cells)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == sections > 0


def private_names(code):
    """What this code takes from the package that no `__all__` of it lists."""
    for node in ast.walk(ast.parse(re.sub(r"(?m)^%.*", "", code))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if "._" in alias.name)
        elif isinstance(node, ast.Attribute) and re.match(r"_[^_]", node.attr):
            if not (isinstance(node.value, ast.Name) and node.value.id == "self"):
                yield node.attr
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("gnuradio.otfsftn"):
            module = importlib.import_module(node.module)
            listed = getattr(module, "__all__", vars(module) if module is otfsftn else ())
            for name in (alias.name for alias in node.names):
                if name not in listed or "._" in f"{node.module}.{name}":
                    yield name


def test_no_page_uses_a_private_name():
    codes = [code for page in PAGES for code in snippets(page, "python")]
    for path in NOTEBOOKS:
        cells = json.loads(path.read_text())["cells"]
        codes += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    assert not [name for code in codes for name in private_names(code)]
    for code in (
        "from gnuradio.otfsftn import _kernels",
        "from gnuradio.otfsftn._kernels import crc16",
        "from gnuradio.otfsftn.maths.banded import Banded",
        "otfsftn._kernels.crc16",
    ):
        assert list(private_names(code))


def prose(page):
    return FENCE.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_to_a_file_a_heading_or_a_definition(page):
    links = re.findall(r"\[([^]]*)\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", prose(page))
    for text, file, anchor in links:
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor and target.suffix == ".md":
            assert anchor in anchors(target)
        if target.suffix == ".py" and (name := re.fullmatch(r"`(?:\w+\.)?(\w+)(?<!\.py)`", text)):
            assert re.search(rf"(def|class) {name[1]}\b", target.read_text()), text
