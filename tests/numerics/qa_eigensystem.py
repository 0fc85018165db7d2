# SPDX-License-Identifier: GPL-3.0-or-later
"""The eigensolver's kernels against LAPACK."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from gnuradio.otfsftn import _kernels
from gnuradio.otfsftn.maths.blas import blas_threads, one_blas_thread
from gnuradio.otfsftn.maths.eigen import Eigensystem
from threadpoolctl import threadpool_info


def solve(matrix):
    return Eigensystem(len(matrix), lambda first: matrix[: first + 24, first : first + 24])


def random_gram(n, rank=None):
    factor = np.random.default_rng(n).normal(size=(n, 2 * (rank or n))).view(complex)
    return factor @ factor.conj().T


def wilkinson(n):
    """Its largest eigenvalues come in pairs that agree to the last digit."""
    return np.diag(2 + np.abs(np.arange(n) - n // 2)) + np.eye(n, k=1) + np.eye(n, k=-1)


each_matrix = pytest.mark.parametrize(
    "matrix",
    [
        *(random_gram(n) for n in (1, 2, 7, 8, 9, 37, 200)),
        1e-20 * random_gram(30),
        1e20 * random_gram(30),
        random_gram(40, rank=11),
        np.diag([3.0, 1, 2, 5]),
        np.eye(12),
        wilkinson(15),
        wilkinson(41),
    ],
    ids=lambda matrix: f"{len(matrix)}-{abs(matrix).max():.0e}",
)


@pytest.mark.usefixtures("each_instruction_set")
@each_matrix
def test_vectors_diagonalise_the_matrix(matrix):
    system = solve(matrix)
    expected = np.linalg.eigvalsh(matrix)[::-1]
    np.testing.assert_allclose(system.values, expected, rtol=0, atol=1e-13 * expected[0])
    values = system.values[system.values > 0]
    vectors = system.vectors()[:, : values.size]
    np.testing.assert_allclose(vectors.conj().T @ vectors, np.eye(values.size), atol=1e-5)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-5 * values[0])


@pytest.mark.usefixtures("each_instruction_set")
@each_matrix
def test_the_kernels_alone_solve_the_tridiagonal_matrix(matrix):
    form = solve(matrix).form
    values, rows = form.eigenpairs()
    T = np.diag(form.diagonal) + np.diag(form.beside, 1) + np.diag(form.beside, -1)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(T)[::-1], rtol=0, atol=1e-14 * values[0])
    np.testing.assert_allclose(rows @ rows.T, np.eye(len(T)), atol=1e-5)
    np.testing.assert_allclose(rows @ T, values[:, None] * rows, atol=1e-6 * values[0])


def test_a_matrix_that_is_not_finite_has_no_eigenvalues():
    with pytest.raises(ValueError, match="NaN"):
        _kernels.tridiagonal_form(3, lambda first: np.full((3, 3), np.nan)).eigenpairs()


@pytest.mark.parametrize("threads", [0, 2, 3, 64])
def test_any_number_of_threads_keeps_the_eigenvalues(threads):
    matrix = random_gram(503)
    form = _kernels.tridiagonal_form(503, lambda k: matrix[: k + 24, k : k + 24], threads)
    expected = np.linalg.eigvalsh(matrix)
    values = scipy.linalg.eigvalsh_tridiagonal(form.diagonal, form.beside)
    np.testing.assert_allclose(values, expected, rtol=0, atol=1e-13 * expected[-1])


def test_a_design_keeps_to_the_limit_on_blas_threads():
    with one_blas_thread():
        assert blas_threads() == 1
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    assert blas_threads() in ([pool["num_threads"] for pool in pools] or [1])


def basis_of(system, **changes):
    n = system.values.size
    identity = scipy.sparse.identity(n, format="csr")
    factors = {"vectors": system.real_vectors, "probe": np.ones(n), "scale": np.ones(n)}
    factors |= dict.fromkeys(("adjoint", "noise_factor", "energy_factor"), identity)
    return _kernels.eigen_basis(system.form, **factors | changes)


@pytest.mark.usefixtures("each_instruction_set")
def test_factored_basis_is_lapacks_with_fixed_phases():
    matrix = random_gram(53)
    expected = np.linalg.eigh(matrix)[1][:, ::-1]
    expected *= np.exp(-1j * np.angle(expected.sum(axis=0)))
    basis = basis_of(solve(matrix))
    np.testing.assert_allclose(basis.precode(np.eye(53)), expected.T, atol=1e-5)
    np.testing.assert_allclose(basis.equalize(np.eye(53)), expected.conj(), atol=1e-5)


@pytest.mark.parametrize(
    "change",
    [
        {"vectors": np.ones(3)},
        {"adjoint": scipy.sparse.identity(5, format="csr")},
        {"noise_factor": scipy.sparse.csr_matrix(np.ones((4, 4)))},
    ],
)
def test_factors_that_do_not_fit_are_refused(change):
    with pytest.raises(ValueError, match="do not fit"):
        basis_of(solve(random_gram(4)), **change)


@pytest.mark.parametrize("shape", [(2, 3), (0, 0), (5, 5), (4,)])
def test_panels_that_do_not_fit_are_refused(shape):
    with pytest.raises(ValueError, match="panel"):
        _kernels.tridiagonal_form(4, lambda first: np.ones(shape))
