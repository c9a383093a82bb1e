from itertools import count

import numpy as np
import scipy.sparse as sparse
from cases import petsc_options
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from petsc4py import PETSc
from pytest import approx, mark, raises

from parhopf.errors import ConvergenceError
from parhopf.linear.bordered import Border, BorderedMatrix, BorderedSolver
from parhopf.linear.eigen.arnoldi import Arnoldi, Run
from parhopf.linear.eigen.rightmost import rightmost_eigenvalues
from parhopf.linear.eigen.shift_invert import ShiftInvert
from parhopf.linear.matrix import Matrix
from parhopf.linear.nullvector import BorderedPencil, Bordering
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.shifted import shifted_inverse
from parhopf.linear.unknowns import Unknowns
from parhopf.linear.vectors import BlockLayout, BlockVector

SELF = MPI.COMM_SELF
seeds = st.integers(0, 10**6)


def pencil_of(jacobian):
    """With the identity as its mass."""
    size = jacobian.shape[0]
    unknowns = Unknowns(SELF, 1, 1, np.zeros(size, int), 1, np.zeros(size, bool), np.ones(size, bool))
    return Pencil(Matrix.from_rows(jacobian, SELF), Matrix.from_rows(sparse.eye(size, format="csr"), SELF), unknowns)


@given(seeds, st.integers(1, 3))
def test_border_makes_a_singular_block_solvable(seed, border):
    rng, size = np.random.default_rng(seed), 12
    block = np.diag([0.0, *rng.uniform(1, 2, size - 1)])
    columns, rows = rng.standard_normal((2, border, size))
    exact = rng.standard_normal(size + border)
    rhs = np.block([[block, columns.T], [rows, np.zeros((border, border))]]) @ exact
    matrix = BorderedMatrix(SELF, block.__matmul__, Border(columns, rows, np.zeros((border, border))))
    solution = matrix.solve(BlockVector(rhs[:size], rhs[size:]), lambda b: b / (np.diag(block) + 0.1), "test_", 1e-13)
    assert np.append(solution.fields, solution.border) == approx(exact, abs=1e-7)


@given(st.integers(0, 4), st.booleans())
def test_bordered_solver_outlives_a_failure_inside_it(failing_call, in_block):
    diagonal, calls = np.arange(1.0, 9.0), count()
    border = Border([np.ones(8)], [np.ones(8)], np.zeros((1, 1)))
    rhs = BlockVector(diagonal + 2, np.array([8.0]))

    def fragile(x):
        if next(calls) == failing_call:
            raise ZeroDivisionError
        return x.copy()

    solver = BorderedSolver(BlockLayout(SELF, (8,), 1, 1), np.ones(1), PETSc.KSP().create(SELF))
    solver.ksp.setOptionsPrefix("test_")
    if in_block:
        solver.set_matrix(lambda x: diagonal * fragile(x), np.copy, border)
    else:
        solver.set_matrix(diagonal.__mul__, fragile, border)
    with raises(ZeroDivisionError):
        solver.solve(rhs, 1e-12)
    solver.set_matrix(diagonal.__mul__, np.copy, border)
    solution = solver.solve(rhs, 1e-12)
    assert np.append(solution.fields, solution.border) == approx([1] * 8 + [2])
    solver.ksp.destroy()


@given(seeds, st.integers(2, 3))
def test_loose_solve_is_right_with_the_inverse_of_a_nearly_singular_block(seed, border):
    """As on a curve of folds. The Schur complement then has a condition number of 1e12."""
    rng = np.random.default_rng(seed)
    size = 12
    diagonal = np.array([0.0, *rng.uniform(1, 2, size - 1)])
    columns, rows = rng.standard_normal((2, border, size))
    corner = 10 * np.eye(border)
    whole = np.block([[np.diag(diagonal), columns.T], [rows, corner]])
    exact = rng.standard_normal(size + border)
    rhs = whole @ exact
    matrix = BorderedMatrix(SELF, lambda x: diagonal * x, Border(columns, rows, corner))
    solution = matrix.solve(BlockVector(rhs[:size], rhs[size:]), lambda b: b / (diagonal + 1e-12), "test_", 1e-3)
    assert np.append(solution.fields, solution.border) == approx(exact, abs=0.02)


@given(seeds, st.sampled_from([0.0, 1.3]))
def test_bordering_gives_the_test_function_of_a_dense_solve(seed, frequency):
    rng = np.random.default_rng(seed)
    size = 8
    jacobian = rng.standard_normal((size, size))
    column, row = rng.standard_normal((2, size)) + 1j * frequency * rng.standard_normal((2, size))
    if not frequency:
        column = column.real
        row = row.real
    bordered = np.block([[jacobian + 1j * frequency * np.eye(size), column[:, None]], [row.conj(), 0]])
    exact = np.linalg.solve(bordered, np.eye(size + 1)[-1])

    pencil = BorderedPencil(pencil_of(sparse.csr_array(jacobian)))
    precondition = pencil.preconditioner(0.1 + 1j * frequency, "test_")
    bordering = Bordering([BlockVector(column, np.empty(0))], [BlockVector(row, np.empty(0))], precondition)
    v, g = bordering.solve(pencil.shifted(1j * frequency))
    assert np.append(v.fields, g) == approx(exact, abs=1e-8 * abs(exact).max())


@settings(max_examples=10)
@given(seeds)
def test_no_unstable_eigenvalue_is_missed_on_any_scale(seed):
    """Three unstable pairs, one of them double, among 2400 stable eigenvalues over six decades."""
    rng = np.random.default_rng(seed)
    frequencies = 10 ** rng.uniform(-1.5, 3, 3)
    unstable = (frequencies * (10 ** rng.uniform(-4, -1, 3) + 1j))[[0, 0, 1, 2]]
    blocks = [[[z.real, -z.imag], [z.imag, z.real]] for z in unstable]
    growth = sparse.block_diag([*blocks, sparse.diags(-(10 ** rng.uniform(-2, 4, 2400)))], format="csr")
    pairs = rightmost_eigenvalues(pencil_of(-growth))
    assert pairs.complete
    found = pairs.values[(pairs.values.real > 0) & (pairs.values.imag > 0)]
    assert np.sort_complex(found) == approx(np.sort_complex(unstable), rel=1e-8)


def tiny_shift_invert(shift):
    """For a matrix that is not normal, in units that make it tiny; and the exact operator."""
    skewed = np.random.default_rng(0).standard_normal((4, 4))
    leading = skewed @ np.diag([0.5, 0.4, 0.3, -0.1]) @ np.linalg.inv(skewed)
    growth = sparse.block_diag([leading, sparse.diags(-np.geomspace(0.3, 1e3, 60))], format="csr")
    pencil = pencil_of(-growth)
    for matrix in pencil.jacobian, pencil.mass:
        matrix.mat.scale(1e-10)
    return ShiftInvert(pencil, shift, None), np.linalg.inv(growth.toarray() - shift * np.eye(64))


def test_deflated_vectors_of_tiny_matrices_are_no_null_vectors():
    """SLEPc tests for those by an absolute threshold, and would then project them out of every solve."""
    operator, exact = tiny_shift_invert(0.52)
    arnoldi = Arnoldi(operator)
    for seed, width in enumerate([3, 12]):
        values = arnoldi.extend(Run(operator.start(seed), 1, width, 1e-11, 100, priority=lambda value: value.real))
    assert values[0] == approx(0.4)
    assert arnoldi.images == approx(arnoldi.basis @ exact.T, abs=1e-8)


def test_failure_of_slepc_names_its_cause():
    """slepc4py wraps it in a SystemError that says nothing."""
    operator, _ = tiny_shift_invert(0.52)
    with raises(ConvergenceError, match="Shift-and-invert requires a target"):
        Arnoldi(operator).extend(Run(operator.start(0), 1, 12, 1e-11, 100))


def oblique_wind(points=40, peclet=15.0):
    """Central differences, whose incomplete factors are unstable; see Elman, Math. Comp. 47 (1986)."""
    along = sparse.diags([-1 - peclet, 2.0, -1 + peclet], [-1, 0, 1], (points, points))
    return pencil_of(sparse.csr_array(sparse.kronsum(along, along.T)))


def test_cycle_that_diverges_with_any_damping_gives_way_to_the_diagonal(monkeypatch):
    monkeypatch.setattr("parhopf.linear.solvers.shifted.DAMPINGS", (0.0,))
    pencil = oblique_wind()
    exact = pencil.unknowns.random(1)
    with petsc_options(parhopf_inner_solver="multigrid", test_outer_ksp_max_it=5000):
        solve = shifted_inverse(pencil, 0.5, "test_")
    assert solve(pencil.shifted(0.5)(exact)) == approx(exact, abs=1e-8)


@mark.parametrize("shift", [0.5, 0.5 + 0.2j])
def test_multigrid_solves_where_incomplete_factors_are_unstable(shift):
    pencil = oblique_wind()
    exact = pencil.unknowns.random(1).astype(type(shift))
    with petsc_options(parhopf_inner_solver="multigrid"):
        solve = shifted_inverse(pencil, shift, "test_")
    assert solve(pencil.shifted(shift)(exact)) == approx(exact, abs=1e-8)
