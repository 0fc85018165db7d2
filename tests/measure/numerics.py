# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints how many times as long libraries take as our numerics, for docs/performance.md."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import scipy.linalg
from cpp import SOURCE, built_library, compile_program, output_of, package_flags
from gnuradio.otfsftn.maths.eigen import Eigensystem

SIZE, PANEL = 1536, 64


def kernels():
    packages = "eigen3", "openblas", "volk", "gnuradio-filter", "fmt"
    code = Path(__file__).with_suffix(".cc"), *built_library("otfsftn-kernels")
    flags = "-O3", "-DNDEBUG", f"-I{SOURCE}", *code, *package_flags("--cflags", "--libs", *packages)
    with tempfile.TemporaryDirectory() as folder:
        print(output_of(compile_program(Path(folder, "numerics"), *flags)), end="")


def eigensolver():
    """Both sides stop at the factors Q and Z, in double precision."""
    root = np.random.default_rng(0).normal(size=(SIZE, 2 * SIZE)).view(complex)
    gram = np.asfortranarray(root @ root.conj().T)

    def ours():
        return Eigensystem(SIZE, lambda k: gram[: k + PANEL, k : k + PANEL]).real_vectors

    def lapack():
        _, diagonal, beside, *_ = scipy.linalg.lapack.zhetrd(gram, lwork=PANEL * SIZE)
        return scipy.linalg.eigh_tridiagonal(diagonal, beside)

    our_time, their_time = (min(timeit.repeat(run, number=1, repeat=3)) for run in (ours, lapack))
    print(f"eigensolver of {SIZE}, LAPACK: {their_time / our_time:.2f} x")


if __name__ == "__main__":
    kernels()
    eigensolver()
