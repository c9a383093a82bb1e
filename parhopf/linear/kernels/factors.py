"""Sparse LU of J + s M for preconditioners, which solve with it thousands of times, and for several fields at once.

PETSc is real. The real form of a complex matrix has twice the numbers to read, and a solve does little but read them.
So SuperLU factors a small matrix as it is, and triangular.c substitutes. Each rank does that for itself, as in PETSc's
redundant preconditioner. A larger matrix goes to MUMPS.

A block of fields has the axes: real or imaginary part, unknown, and field. Under a real shift it has one part.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc
from scipy.sparse.linalg import splu

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError
from parhopf.linear.kernels.lanes import C_TYPES, as_struct, compiled, empty_lanes
from parhopf.linear.matrix import Operator
from parhopf.linear.options import default_options
from parhopf.linear.pencil import Pencil
from parhopf.linear.solvers.krylov import LARGEST_SERIAL_LU, MUMPS, euclidean_norm
from parhopf.linear.unknowns import Unknowns
from parhopf.progress import doing

ROW_MULTIPLE = 4  # of the entries in a row of the factors
LARGEST_ROUNDING = 1e-5  # the relative error that entries in single precision may cause in a solution


def is_small(pencil: Pencil) -> bool:
    return pencil.unknowns.size.total <= LARGEST_SERIAL_LU and pencil.is_factored(exact=False)


@doing("a sparse LU")
def block_lu(pencil: Pencil, shift: complex, prefix: str) -> Operator:
    """(J + shift M)⁻¹ on blocks of one field, or of a multiple of four.

    If the matrix is singular, the results are NaN. So the time groups with other shifts learn of it too.
    """
    try:
        if is_small(pencil):
            rows = pencil.jacobian.rows() + (shift if shift.imag else shift.real) * pencil.mass.rows()
            return _SmallFactors(rows, pencil.unknowns)
        return _MumpsFactors(pencil.real_form(shift), prefix)
    except ConvergenceError:
        return _not_a_number


def are_small_together(pencil: Pencil, shifts: Array) -> bool:
    return is_small(pencil) and 0 < len(shifts) * pencil.unknowns.size.total <= LARGEST_SERIAL_LU


def joint_lu(pencil: Pencil, shifts: Array) -> Operator:
    """One LU of J ⊗ I + M ⊗ diag(shifts), which spares a call and a message for each shift.

    It takes a stack that holds the real and the imaginary part for each shift in turn.
    """
    count = len(shifts)
    rows = sparse.kron(pencil.jacobian.rows(), sparse.eye_array(count), "csr")
    rows = rows + sparse.kron(pencil.mass.rows(), sparse.diags_array(shifts.astype(complex)), "csr")
    try:
        factors = _SmallFactors(rows, pencil.unknowns)
    except ConvergenceError:
        return _not_a_number

    def solve(stack: Array) -> Array:
        size = stack.shape[1]
        block = stack.reshape(count, 2, size).transpose(1, 2, 0).reshape(2, size * count, 1)
        return factors(block).reshape(2, size, count).transpose(2, 0, 1).reshape(stack.shape)

    return solve


def _not_a_number(block: Array) -> Array:
    return np.full(block.shape, np.nan)


class _Triangle:
    """As the struct of that name in triangular.c."""

    def __init__(self, matrix: sparse.csr_array, order: Array) -> None:
        rows = matrix[order]
        lengths = np.diff(rows.indptr)
        padding = np.repeat(rows.indptr[1:], -lengths % ROW_MULTIPLE)
        starts = np.append(0, np.cumsum(lengths + -lengths % ROW_MULTIPLE))
        # No matrix has more than LARGEST_SERIAL_LU rows.
        columns = np.insert(rows.indices.astype(np.uint16), padding, 0)
        self._indices = (order.astype(np.int32), starts.astype(np.int32), columns)
        self.values = np.insert(rows.data, padding, 0.0).view(float)

    @property
    def struct(self) -> ctypes.Array:
        return as_struct(*self._indices, self.values)


class _SmallFactors:
    """Pr A Pc = L (I + U) D, with a unit diagonal in L, a strictly upper U and the pivots D."""

    def __init__(self, own: sparse.csr_array, unknowns: Unknowns) -> None:
        """From this rank's rows."""
        self._comm = comm = unknowns.comm
        self._counts = np.array(comm.allgather(own.shape[0]))
        matrix = sparse.vstack(comm.allgather(own), format="csc")
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        if unknowns.size.has_algebraic_equations:
            # The zeros on the diagonal of a saddle point problem would undo a symmetric ordering.
            options = {"permc_spec": "COLAMD", "diag_pivot_thresh": 0.1}
        try:
            factors = splu(matrix, **options)
        except RuntimeError:
            raise ConvergenceError("a preconditioner's matrix is singular") from None

        self._entries = factors.nnz
        upper = factors.U
        inverse_pivots = 1 / upper.diagonal()
        numbers = np.arange(len(inverse_pivots))
        self._lower = _Triangle(sparse.csr_array(sparse.tril(factors.L, -1)), numbers)
        self._upper = _Triangle(sparse.csr_array(sparse.triu(upper, 1).multiply(inverse_pivots)), numbers[::-1])
        self._sources = np.argsort(factors.perm_r).astype(np.int32)
        first = self._counts[: comm.rank].sum()
        self._places = factors.perm_c[first : first + own.shape[0]].astype(np.int32)
        self._scales = inverse_pivots[self._places]
        self._round_if_harmless(parts=1 + np.iscomplexobj(matrix))

    def __call__(self, block: Array) -> Array:
        parts, own, fields = block.shape
        whole = self._whole(np.ascontiguousarray(block))
        work = empty_lanes((whole.size,))
        result = np.empty(block.shape)
        factors = (len(self._sources), self._lower.struct, self._upper.struct, self._sources.ctypes.data)
        arrays = (array.ctypes.data for array in (self._places, self._scales, whole, work, result))
        PETSc.Log.logFlops(2 * parts**2 * fields * self._entries)
        _kernel(parts, fields, self._lower.values.dtype)(*factors, own, *arrays)
        return result

    def _round_if_harmless(self, parts: int) -> None:
        """Entries in single precision take half the time to read. They only make a slightly different matrix."""
        forces = np.random.default_rng(self._comm.rank).standard_normal((parts, len(self._places), 1))
        solution = self(forces)
        exact = (self._lower.values, self._upper.values)
        with np.errstate(all="ignore"):
            self._lower.values, self._upper.values = (values.astype(np.float32) for values in exact)
            error = euclidean_norm(self._comm, self(forces) - solution)
        if not error < LARGEST_ROUNDING * euclidean_norm(self._comm, solution):
            self._lower.values, self._upper.values = exact

    def _whole(self, block: Array) -> Array:
        if self._comm.size == 1:
            return block
        parts, _, fields = block.shape
        whole = np.empty((parts, self._counts.sum(), fields))
        for own, target in zip(block, whole, strict=True):
            self._comm.Allgatherv(own, (target, self._counts * fields))
        return whole


class _MumpsFactors:
    """MUMPS solves for eight fields in less than twice the time for one."""

    def __init__(self, mat: PETSc.Mat, prefix: str) -> None:
        self._mat = mat
        self._pc = pc = PETSc.PC().create(mat.comm)
        pc.setOptionsPrefix(prefix + "block_")
        pc.setOperators(mat)
        with default_options(prefix + "block_", MUMPS):
            pc.setFromOptions()
            pc.setUp()
        if pc.getFailedReason():
            raise ConvergenceError("a preconditioner's matrix is singular")

    def __call__(self, block: Array) -> Array:
        parts, size, width = block.shape
        rhs = PETSc.Mat().createDense((self._mat.sizes[0], (PETSc.DECIDE, width)), comm=self._mat.comm).setUp()
        rhs.getDenseArray()[:] = block.swapaxes(0, 1).reshape(parts * size, width)
        rhs.assemble()
        x = rhs.duplicate()
        self._pc.matApply(rhs, x)
        solution = x.getDenseArray(readonly=True).reshape(size, parts, width).swapaxes(0, 1).copy()
        rhs.destroy()
        x.destroy()
        return solution


@cache
def _kernel(parts: int, fields: int, entry: np.dtype) -> Callable[..., int]:
    function = compiled("triangular.c", {"PARTS": parts, "FIELDS": fields, "ENTRY": C_TYPES[entry]}).solve
    function.argtypes = [ctypes.c_long, *3 * [ctypes.c_void_p], ctypes.c_long, *5 * [ctypes.c_void_p]]
    return function
