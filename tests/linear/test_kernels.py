"""The C kernels for several fields at once, against SciPy, and the checks on their single precision."""

import numpy as np
import pytest
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from pytest import approx

from parhopf.linear.kernels.factors import block_lu
from parhopf.linear.kernels.lanes import mixed
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.matrix import Matrix
from parhopf.linear.pencil import Pencil
from parhopf.linear.unknowns import Unknowns

COMM = MPI.COMM_SELF
NODES = 12
seeds = st.integers(0, 10**6)
ERRORS = {np.float32: 1e-5, np.float64: 1e-13}


def random_matrix(rng, block):
    """Its blocks have the nonzeros of this one."""
    nodes = (rng.random((NODES, NODES)) < 0.3) | (np.arange(NODES) == 0)
    return sparse.csr_array(np.kron(nodes, block) * rng.uniform(1, 2, 2 * [len(block) * NODES]))


@pytest.mark.parametrize("precision", ERRORS)
@pytest.mark.parametrize(("stages", "fields"), [(3, 4), (6, 8)])
@given(seeds)
def test_stage_product_is_that_of_an_intervals_block(precision, stages, fields, seed):
    """The two matrices have different patterns, both of nodes and within them."""
    rng = np.random.default_rng(seed)
    jacobian = random_matrix(rng, [[1, 1], [0, 1]])
    mass = random_matrix(rng, [[1, 0], [1, 0]])
    factors = rng.standard_normal(stages)
    d = rng.standard_normal((stages, stages))
    x = rng.standard_normal((2 * NODES, stages, fields))

    rows = NodeRows(jacobian, 2 * NODES, COMM, 2, mass)
    found = rows.with_stages(rows.first.values * factors).stage_product(d, x, precision)
    block = sparse.kron(jacobian, np.diag(factors)) + sparse.kron(mass, d)
    exact = block @ x.reshape(-1, fields)
    assert found.reshape(exact.shape) == approx(exact, abs=ERRORS[precision] * abs(exact).max())


@given(seeds)
def test_diagonals_are_the_blocks_of_each_node(seed):
    rng = np.random.default_rng(seed)
    matrices = [random_matrix(rng, block) for block in ([[1, 1], [0, 1]], [[1, 0], [1, 0]])]
    diagonals = NodeRows(matrices[0], 2 * NODES, COMM, 2, matrices[1]).diagonals()
    for matrix, blocks in zip(matrices, diagonals, strict=True):
        assert np.array_equal(blocks, np.einsum("iaib->iab", matrix.toarray().reshape(NODES, 2, NODES, 2)))


@pytest.mark.parametrize("precision", ERRORS)
def test_mixing_is_a_product_along_the_middle_axis(precision):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((4, 3))
    x = rng.standard_normal((NODES, 3, 8))
    assert mixed(matrix, x, precision) == approx(matrix @ x, abs=ERRORS[precision])


@pytest.mark.parametrize("diffusion", [1.0, 1e9])
@pytest.mark.parametrize(("shift", "fields"), [(0.7, 1), (0.7 + 2j, 1), (0.7 + 2j, 4), (0.7 + 2j, 8), (0.7, 12)])
def test_factors_keep_five_digits_however_stiff_the_matrix_is(diffusion, shift, fields):
    """In single precision, the strong diffusion would leave nothing of the shift."""
    size = 40
    difference = sparse.csr_array(np.diff(np.eye(size), axis=0))
    jacobian = sparse.csr_array(diffusion * difference.T @ difference)
    mass = sparse.csr_array(sparse.eye_array(size))
    unknowns = Unknowns(COMM, 1, 1, np.zeros(size, int), 1, np.zeros(size, bool), np.ones(size, bool))
    pencil = Pencil(Matrix.from_rows(jacobian, COMM), Matrix.from_rows(mass, COMM), unknowns)

    parts = np.array([1, 1j])[: 1 + bool(shift.imag)]
    b = np.random.default_rng(0).uniform(1, 2, (len(parts), size, fields))
    found = np.tensordot(parts, block_lu(pencil, shift, "test_")(b), 1)
    exact = np.linalg.solve((jacobian + shift * mass).toarray(), np.tensordot(parts, b, 1))
    assert found == approx(exact, rel=1e-5)
