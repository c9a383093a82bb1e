"""The multigrid cycle for many shifts, whose kernels are in C, against PETSc's own solvers on the real form.

`test_parallel.py` runs these on two ranks too.
"""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
import scipy.sparse as sparse
from cases import COMM, petsc_options
from petsc4py import PETSc

from parhopf.linear.kernels.cycles import MOST_SHIFTS, shifted_multigrid
from parhopf.linear.kernels.multigrid import COARSENING_SHIFT, LUMPED_SHARE, Cycle, Hierarchy, interpolations
from parhopf.linear.matrix import Matrix, as_pairs, on_pairs
from parhopf.linear.solvers.krylov import KrylovSolver, direct_solver, euclidean_norm

RATE = 3000.0
COARSE_LIMIT = {"test_shared_pc_gamg_coarse_eq_limit": 12}


@cache
def matrices(components):
    """J and M of components that diffuse unequally, and are coupled without symmetry."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(16, 16, comm=COMM), "CG", 1, dim=components)
    u = fd.TrialFunction(V)
    v = fd.TestFunction(V)
    diffusion = fd.as_matrix(np.diag(np.linspace(1, 0.3, components)).tolist())
    coupling = fd.as_matrix(np.random.default_rng(0).uniform(-1, 1, (components, components)).tolist())
    jacobian = fd.inner(diffusion * fd.grad(u), fd.grad(v)) + fd.inner(coupling * u, v)
    assembled = [fd.assemble(form * fd.dx, mat_type="aij").petscmat for form in (jacobian, fd.inner(u, v))]
    return [Matrix.from_rows(Matrix(mat).rows(), COMM) for mat in assembled]


def hierarchy_of(components, **options):
    with petsc_options(**COARSE_LIMIT, **options):
        return Hierarchy(*matrices(components), components, RATE, "test_")


def real_form(components, shift):
    """J + shift M with alternating real and imaginary parts, as a matrix of whole nodes."""
    jacobian, mass = matrices(components)
    rotation = [[shift.real, -shift.imag], [shift.imag, shift.real]]
    rows = sparse.kron(jacobian.rows(), np.eye(2), "csr") + sparse.kron(mass.rows(), rotation, "csr")
    return Matrix.from_rows(rows, COMM, 2 * components).mat


def random_shifts(count):
    rng = np.random.default_rng(count)
    return rng.uniform(2, 20, count) + 1j * rng.uniform(-40, 40, count)


def random_fields(components, count):
    size = matrices(components)[0].mat.local_size[0]
    return np.random.default_rng([count, COMM.rank]).standard_normal((count, 2 * size)).view(complex)


def cycled(solve, fields):
    stack = np.stack([fields.real, fields.imag], axis=1).reshape(2 * len(fields), -1)
    result = solve(stack)
    return result[0::2] + 1j * result[1::2]


def relative_error(found, exact):
    return euclidean_norm(COMM, found - exact) / euclidean_norm(COMM, exact)


def with_lumped_mass(mat, mass, shift):
    """A level's real form, whose diagonal has gained a share of each row's mass on other ranks."""
    rows = abs(Matrix(mass).rows())
    first, end = mass.owner_range
    lumped = LUMPED_SHARE * (rows.sum(axis=1) - rows[:, first:end].sum(axis=1))
    rotation = [[shift.real, -shift.imag], [shift.imag, shift.real]]
    added = sparse.kron(sparse.diags_array(lumped, offsets=first, shape=rows.shape), rotation, "csr")
    return Matrix.from_rows(Matrix(mat).rows() + added, COMM, mat.block_size).mat


def petsc_cycle(components, shift, sweeps):
    """PCMG with the same interpolations: Galerkin products, and Gauss-Seidel on whole nodes, forward and then back."""
    with petsc_options(**COARSE_LIMIT):
        ways_up = interpolations(*matrices(components), components, COARSENING_SHIFT * RATE, "test_")
    operators = [real_form(components, shift)]
    ups = []
    smoothed = []
    mass = matrices(components)[1].mat
    for interpolation in ways_up:
        rows = sparse.kron(Matrix(interpolation).rows(), np.eye(2), "csr")
        sizes = [(2 * own, 2 * total) for own, total in interpolation.sizes]
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        ups.append(PETSc.Mat().createAIJ(sizes, bsize=2 * components, csr=csr, comm=COMM))
        smoothed.append(with_lumped_mass(operators[-1], mass, shift))
        operators.append(operators[-1].ptap(ups[-1]))
        mass = mass.ptap(interpolation)
    # On block storage, PETSc's SOR inverts whole nodes.
    smoothed = [mat.convert("baij", PETSc.Mat()) for mat in smoothed]

    pc = PETSc.PC().create(COMM)
    pc.setOptionsPrefix("reference_")
    pc.setOperators(operators[0])
    pc.setType("mg")
    pc.setMGLevels(len(operators))
    for level, (mat, up) in enumerate(zip(operators[-2::-1], ups[::-1], strict=True), start=1):
        pc.setMGInterpolation(level, up)
        for name, ksp in ("forward", pc.getMGSmootherDown(level)), ("backward", pc.getMGSmootherUp(level)):
            ksp.setOptionsPrefix(f"reference_{name}_")
            ksp.setOperators(mat, smoothed[-level])
    pc.getMGCoarseSolve().setOperators(operators[-1])
    options = {}
    for name in "forward", "backward":
        options[f"reference_{name}_ksp_type"] = "richardson"
        options[f"reference_{name}_ksp_max_it"] = sweeps
        # With a scale of exactly 1, PETSc would take its residuals from the smoother's matrix.
        options[f"reference_{name}_ksp_richardson_scale"] = 1 - 1e-12
        options[f"reference_{name}_pc_sor_local_{name}"] = None
        options[f"reference_{name}_pc_type"] = "sor"
    with petsc_options(**options):
        pc.setFromOptions()
        pc.setUp()
    x, b = operators[0].createVecs()

    def apply(field):
        b.array_w[:] = as_pairs(field)
        pc.apply(b, x)
        return x.array_r.view(complex).copy()

    return apply


@pytest.mark.parametrize(("components", "count", "sweeps"), [(1, 1, 1), (2, 4, 1), (3, 3, 2)])
def test_cycle_is_that_of_petscs_multigrid(components, count, sweeps):
    """Our smoother keeps its inverses in single precision."""
    hierarchy = hierarchy_of(components, test_mg_levels_ksp_max_it=sweeps)
    assert len(hierarchy.levels) >= 2
    shifts = random_shifts(count)
    fields = random_fields(components, count)
    results = cycled(shifted_multigrid(hierarchy, shifts), fields)
    for shift, field, result in zip(shifts, fields, results, strict=True):
        assert relative_error(result, petsc_cycle(components, shift, sweeps)(field)) < 1e-6


def test_residual_kernel_is_petscs_product():
    hierarchy = hierarchy_of(2)
    shifts = random_shifts(4)
    b, x = np.split(random_fields(2, 8), 2)
    lanes = np.zeros((hierarchy.levels[0].matrices.size, 8))
    lanes[: x.shape[1]] = np.vstack([x.real, x.imag]).T
    result = np.empty((x.shape[1], 8))
    Cycle(hierarchy, shifts).residual(0, np.vstack([b.real, b.imag]).T.copy(), lanes, result)
    for k, shift in enumerate(shifts):
        exact = b[k] - (Matrix(real_form(2, shift)) @ as_pairs(x[k])).view(complex)
        assert relative_error(result[:, k] + 1j * result[:, 4 + k], exact) < 1e-14


def test_cycles_converge_to_the_solution_of_sparse_lu():
    """With more shifts than one cycle takes, and each error falling at least by half a cycle."""
    shifts = random_shifts(MOST_SHIFTS + 1)
    fields = random_fields(2, len(shifts))
    solve = shifted_multigrid(hierarchy_of(2), shifts)
    mats = [real_form(2, shift) for shift in shifts]
    x = np.zeros_like(fields)
    for _ in range(20):
        products = np.array([Matrix(mat) @ as_pairs(each) for mat, each in zip(mats, x, strict=True)])
        x += cycled(solve, fields - products.view(complex))
    for mat, field, found in zip(mats, fields, x, strict=True):
        assert relative_error(as_pairs(found), direct_solver(mat, "test_")(as_pairs(field))) < 0.5**20


def test_cycle_preconditions_gmres():
    shift = 4.0 + 30j
    mat = real_form(3, shift)
    solve = shifted_multigrid(hierarchy_of(3), np.array([shift]))
    b = as_pairs(random_fields(3, 1)[0])
    precondition = on_pairs(lambda field: cycled(solve, field[None])[0])
    with petsc_options(test_ksp_max_it=25):
        found = KrylovSolver(Matrix(mat).__matmul__, precondition, b.shape, COMM, "test_").solve(b, rtol=1e-10)
    assert relative_error(found, direct_solver(mat, "exact_")(b)) < 1e-8
