# SPDX-License-Identifier: GPL-3.0-or-later
"""Prints how many times as long libraries take as our numerics, for docs/performance.md."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import scipy.linalg
from cpp import SOURCE, built_library, compile_program, output_of, package_flags
from gnuradio.otfsftn.maths.eigen import Eigensystem
from tracked_paths import AIR, Air, Channel, sender

SIZE, PANEL = 1536, 64


def kernels():
    packages = "eigen3", "openblas", "volk", "gnuradio-filter", "fmt"
    code = Path(__file__).with_suffix(".cc"), *built_library("otfsftn-kernels")
    flags = "-O3", "-DNDEBUG", f"-I{SOURCE}", *code, *package_flags("--cflags", "--libs", *packages)
    with tempfile.TemporaryDirectory() as folder:
        print(output_of(compile_program(Path(folder, "numerics"), *flags)), end="")


def banded_solver():
    """On the rich channel at 7.5 kHz and 20 dB. The direct solver is built for this processor."""
    air, frame = Air(), AIR.frame
    for draw in range(4):
        air.send(sender("64qam"), Channel(draw, 7500, rays=20)).pause(0.01)
    code = Path(__file__).with_name("banded_solver.cc"), *built_library("otfsftn-kernels")
    # Eigen must align its memory as it does in the library.
    flags = "-O3", "-march=native", "-DEIGEN_MAX_ALIGN_BYTES=16", "-DEIGEN_DONT_VECTORIZE"
    flags += f"-I{SOURCE}", *code, *package_flags("--cflags", "--libs", "eigen3", "volk")
    with tempfile.TemporaryDirectory() as folder:
        pulse, samples = Path(folder, "pulse"), Path(folder, "samples")
        frame.pulse_taps().astype("f4").tofile(pulse)
        air.samples(20).tofile(samples)
        sizes = map(str, (frame.M, frame.N, frame.sps, AIR.slot, AIR.guard))
        program = compile_program(Path(folder, "solver"), *flags)
        print(output_of(program, pulse, samples, *sizes), end="")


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
    banded_solver()
    eigensolver()
