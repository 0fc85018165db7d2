# SPDX-License-Identifier: GPL-3.0-or-later
"""The manual's pages and snippets, and a shell in which the snippets run as written."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from private_network import enter_namespace

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
NOTEBOOKS = sorted(ROOT.glob("examples/*.ipynb"))
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)

# In place of ./run, which would build again. The first case runs tests or opens flowgraphs that
# other tests run, so only the files that it names are looked for.
_RUN = """#!/bin/sh
case "$*" in
demo | test* | docs | pytest* | "python3 -m pytest"* | gnuradio-companion*)
    for word; do case $word in */*) ls "${word%%::*}" || exit ;; esac; done ;;
otfsftn*) shift && exec PYTHON -m gnuradio.otfsftn "$@" ;;
python3*) shift && exec PYTHON "$@" ;;
dask*) exec PYTHON -m "$@" ;;
*) exec "$@" ;;
esac
"""


def snippets(page, *languages):
    return [code for language, code in FENCE.findall(page.read_text()) if language in languages]


def make_checkout(folder):
    """Makes a folder look like the checkout, so that what a snippet writes stays out of that."""
    for name in ("LICENSE", "README.md", "docs", "examples", "tests"):
        (folder / name).symlink_to(ROOT / name)
    for name in ("build", "tmp"):
        (folder / name).mkdir()
    (folder / "run").write_text(_RUN.replace("PYTHON", shlex.quote(sys.executable)))
    (folder / "run").chmod(0o755)


def _leave_the_network():
    if not enter_namespace():
        raise OSError("no network namespaces here")


def run_snippet(folder, interpreter, code, seconds):
    """The exit status, or None if it was still running, and the output. Nothing is left running.

    The snippet has a network of its own, with nothing but loopback.
    """
    log = folder / "snippet.log"
    command = [*interpreter, "-c", code.replace("/tmp/", f"{folder}/tmp/")]
    settings = {"cwd": folder, "env": {**os.environ, "QT_QPA_PLATFORM": "offscreen"}}
    settings |= {"start_new_session": True, "preexec_fn": _leave_the_network}
    with log.open("w") as output:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        with subprocess.Popen(command, **streams, **settings) as process:
            status = None
            with suppress(subprocess.TimeoutExpired):
                status = process.wait(seconds)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    return status, log.read_text()
