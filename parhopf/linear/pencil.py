"""The pair of matrices (J, M) behind every linear problem, and solves with J + shift M."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.krylov import KrylovSolver, direct_solver, matrix_solver
from parhopf.linear.matrix import Matrix, Operator, on_complex, on_pairs
from parhopf.linear.multigrid import LARGEST_COARSE, Hierarchy, shifted_multigrid
from parhopf.linear.options import chosen, is_overridden
from parhopf.parallel import summed, summed_by_group

# Sparse LU pays while its largest dense front, and the matrix itself, stay below these sizes.
# For a preconditioner its rival is one multigrid cycle; for an exact solve, twenty.
LARGEST_FRONT_TO_PRECONDITION, LARGEST_FRONT_TO_INVERT = 320, 1500
LARGEST_DIRECT_ROWS_PER_RANK = 100_000
SMALLEST_SHARED = 400  # unknowns from which one multigrid cycle for many shifts beats an LU for each

# One cycle that smooths on the way up only, by incomplete LU on each rank.
MULTIGRID = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_mg_type": "kaskade",
    "pc_gamg_coarse_eq_limit": 600,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
    "mg_levels_sub_pc_factor_shift_type": "nonzero",
}


@dataclass(frozen=True)
class Unknowns:
    """What solvers need to know of the unknowns of one field; the arrays cover this rank's."""

    comm: MPI.Intracomm
    dimension: int
    block_size: int
    components: Array  # which component of the solution each unknown belongs to
    component_count: int
    fixed: Array  # is it held by a Dirichlet condition?
    dynamic: Array  # does its equation have a time derivative?
    entries: int = 0  # about how many this rank's rows of a Jacobian have

    @cached_property
    def total(self) -> int:
        return int(summed(self.comm, len(self.fixed)))

    @cached_property
    def total_free(self) -> int:
        return int(summed(self.comm, np.count_nonzero(~self.fixed)))

    @cached_property
    def total_dynamic(self) -> int:
        return int(summed(self.comm, np.count_nonzero(self.dynamic)))

    @property
    def front(self) -> float:
        """About how many unknowns lie on a cut through the domain."""
        nodes = self.total / self.component_count
        return self.component_count * nodes ** (1 - 1 / self.dimension)

    def can_factor(self, largest_front: float) -> bool:
        """Is sparse LU affordable; or else needed, since multigrid cannot smooth algebraic equations?"""
        small = self.front <= largest_front and self.total <= LARGEST_DIRECT_ROWS_PER_RANK * self.comm.size
        return small or self.total_dynamic < self.total_free or self.dimension == 1

    @property
    def factors_to_precondition(self) -> bool:
        planar = self.dimension < 3  # where LU fills in little
        return self.can_factor(LARGEST_FRONT_TO_INVERT if planar else LARGEST_FRONT_TO_PRECONDITION)

    def component_sums(self, values: Array) -> Array:
        """The sum of a field's entries for each component, over the ranks."""
        return summed_by_group(self.comm, values, self.components, self.component_count)

    def random(self, seed: int) -> Array:
        """A random field that is zero on the Dirichlet boundary."""
        return np.random.default_rng([seed, self.comm.rank]).standard_normal(len(self.fixed)) * ~self.fixed


@dataclass(frozen=True)
class Pencil:
    """The linearised equation M v' = -J v. Dirichlet rows are those of the identity in J, and zero in M."""

    jacobian: Matrix
    mass: Matrix
    unknowns: Unknowns
    least_stiffness: float | None = None  # of any component's equation, where that is known

    @property
    def rate(self) -> float:
        """A bound on the slow eigenvalues that a stiff component does not inflate."""
        return min(self.least_stiffness or math.inf, self.stiffness)

    @property
    def rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.jacobian.rows(), self.mass.rows()

    @cached_property
    def stiffness(self) -> float:
        """About the largest modulus of an eigenvalue."""
        comm, dynamic = self.unknowns.comm, self.unknowns.dynamic
        jacobian, mass = self.rows
        for rows in jacobian, mass:
            np.abs(rows.data, out=rows.data)
        forces = jacobian.sum(axis=1)
        if self.unknowns.total_dynamic < self.unknowns.total_free:  # add what acts by way of the constraints
            sizes, diagonal = Matrix.from_rows(jacobian, comm), abs(self.jacobian.diagonal())
            response = (sizes @ dynamic.astype(float)) / np.where(dynamic | (diagonal == 0), np.inf, diagonal)
            forces = forces + sizes @ response
        largest = comm.allreduce(np.max(forces[dynamic] / mass.sum(axis=1)[dynamic], initial=0.0), MPI.MAX)
        # The forces of an ODE may all vanish at a bifurcation.
        return max(largest, 1e-3 * (self.least_stiffness or 0.0)) or 1.0

    @cached_property
    def inner_method(self) -> str:
        """How preconditioners solve in space: "direct" or "multigrid"."""
        return self._method(self.unknowns.factors_to_precondition)

    def _method(self, factors: bool) -> str:
        """Sparse LU while it is affordable, and always for what multigrid cannot smooth."""
        automatic = "direct" if factors or self.runs_backward else "multigrid"
        return chosen("parhopf_inner_solver", ("direct", "multigrid")) or automatic

    @cached_property
    def runs_backward(self) -> bool:
        """Do modes on the scale of the mesh grow, as under backward diffusion?"""
        unknowns, comm = self.unknowns, self.unknowns.comm
        diagonal, mass, growth = self.jacobian.diagonal(), self.mass.diagonal(), 0.0
        for component in range(unknowns.component_count):
            # Unlike a reaction, diffusion leaves constants alone.
            own = (unknowns.components == component) & (mass != 0)
            suspect = own & (diagonal * mass < 0) & (abs(self.jacobian @ own.astype(float)) < 0.5 * abs(diagonal))
            if summed(comm, np.count_nonzero(suspect)) > 0.6 * summed(comm, np.count_nonzero(own)):
                growth = max(growth, comm.allreduce(np.max(-diagonal[suspect] / mass[suspect], initial=0.0), MPI.MAX))
        if not growth:
            return False
        # Another term may still damp those modes, as in Kuramoto-Sivashinsky: implicit Euler steps tell.
        step, x = self._factored(7 * growth, "backward_"), unknowns.random(0)
        for _ in range(20):
            x = 7 * growth * step(self.mass @ (x / np.sqrt(summed(comm, x @ x))))
        return bool(np.sqrt(summed(comm, x @ x)) > 1.08)

    @cached_property
    def shares_grids(self) -> bool:
        """Can many shifts share one multigrid hierarchy, and does that pay? Its smoother works on whole nodes."""
        unknowns, wish = self.unknowns, chosen("parhopf_inner_solver", ("direct", "multigrid"))
        suits = unknowns.block_size == unknowns.component_count and unknowns.total_dynamic == unknowns.total_free
        pays = unknowns.dimension > 1 and unknowns.total_free > SMALLEST_SHARED and not self.runs_backward
        pays = pays and not (unknowns.factors_to_precondition and self._advects())
        return suits and (wish == "multigrid" if wish else pays)

    def _advects(self) -> bool:
        """Is some component's own part of the Jacobian unsymmetric? Coarse grids then easily fail."""
        unknowns = self.unknowns
        for component in range(unknowns.component_count):
            x, y = (unknowns.random(seed) * (unknowns.components == component) for seed in (0, 1))
            forward, backward, size = summed(
                unknowns.comm, np.sum([y, x, x] * (self.jacobian @ np.array([x, y, x])), axis=1)
            )
            if abs(forward - backward) > 1e-7 * abs(size):
                return True
        return False

    def transposed(self) -> Pencil:
        return replace(self, jacobian=self.jacobian.transposed(), mass=self.mass.transposed())

    def shifted(self, shift: complex) -> Operator:
        """The action of J + shift M."""
        factor = shift if shift.imag else shift.real
        return lambda x: self.jacobian @ x + factor * (self.mass @ x)

    def preconditioner(self, shift: complex, prefix: str) -> Operator:
        """A fixed linear approximation of (J + shift M)^-1; exact if `inner_method` is "direct".

        It takes real fields if the shift is real, and complex ones if not.
        """
        if self.inner_method == "direct":
            return self._factored(shift, prefix)
        return self._presb(shift, prefix) if shift.imag else self._multigrid(shift.real, prefix)

    def preconditioners(self, shifts: Array, prefix: str, shared: bool) -> Operator:
        """The same for several shifts. It overwrites a stack with the real and the imaginary part for each in turn.

        With `shared`, one multigrid cycle serves all; see `shares_grids`.
        """
        if shared and len(shifts):
            if prefix not in self._hierarchies:
                typical = abs(shifts).min() + 1e-3 * self.rate
                self._hierarchies[prefix] = Hierarchy(
                    self.jacobian, self.mass, self.unknowns.block_size, typical, prefix
                )
            if self._hierarchies[prefix].coarse_size <= LARGEST_COARSE:
                return shifted_multigrid(self._hierarchies[prefix], shifts)
        solvers = [self.preconditioner(shift, prefix) for shift in shifts]

        def one_by_one(stack: Array) -> Array:
            for k, (shift, solve) in enumerate(zip(shifts, solvers, strict=True)):
                solution = solve(stack[2 * k] + 1j * stack[2 * k + 1] if shift.imag else stack[2 * k])
                stack[2 * k], stack[2 * k + 1] = solution.real, solution.imag
            return stack

        return one_by_one

    @cached_property
    def _hierarchies(self) -> dict[str, Hierarchy]:
        return {}

    @property
    def inverts_directly(self) -> bool:
        return self._method(self.unknowns.can_factor(LARGEST_FRONT_TO_INVERT)) == "direct"

    def close_preconditioner(self, shift: complex, prefix: str) -> Operator:
        """Like `preconditioner`, for a nearly singular matrix or many digits: exact wherever that is affordable."""
        return self._factored(shift, prefix) if self.inverts_directly else self.preconditioner(shift, prefix)

    def inverse(self, shift: complex, prefix: str, rtol: float = 1e-12) -> Operator:
        """(J + shift M)^-1, to at least this precision."""
        if self.inverts_directly and not is_overridden(prefix):
            return self._factored(shift, prefix)
        operator, precondition = self.shifted(shift), self.close_preconditioner(shift, prefix)
        size, comm, outer = len(self.unknowns.fixed), self.unknowns.comm, prefix + "outer_"
        if shift.imag == 0:
            return partial(KrylovSolver(operator, precondition, size, comm, outer).solve, rtol=rtol)
        solver = KrylovSolver(on_pairs(operator), on_pairs(precondition), 2 * size, comm, outer)
        return on_complex(partial(solver.solve, rtol=rtol))

    def _factored(self, shift: complex, prefix: str) -> Operator:
        (jacobian, mass), comm = self.rows, self.unknowns.comm
        if shift.imag == 0:
            return direct_solver(Matrix.from_rows(jacobian + shift.real * mass, comm).mat, prefix)
        rotation = [[shift.real, -shift.imag], [shift.imag, shift.real]]
        rows = sparse.kron(jacobian, np.eye(2), "csr") + sparse.kron(mass, rotation, "csr")
        return on_complex(direct_solver(Matrix.from_rows(rows, comm).mat, prefix))

    def _multigrid(self, shift: float, prefix: str) -> Operator:
        (jacobian, mass), unknowns = self.rows, self.unknowns
        mat = Matrix.from_rows(jacobian + shift * mass, unknowns.comm, unknowns.block_size).mat
        constants = [mat.createVecRight() for _ in range(unknowns.component_count)]
        for component, constant in enumerate(constants):
            constant.array_w[:] = unknowns.components == component
            constant.normalize()
        mat.setNearNullSpace(PETSc.NullSpace().create(vectors=constants, comm=unknowns.comm))
        return matrix_solver(mat, prefix, MULTIGRID)

    def _presb(self, shift: complex, prefix: str) -> Operator:
        """Two real solves for a complex one; for symmetric positive J the eigenvalues are in [1/2, 1]."""
        sign, frequency = np.sign(shift.imag), abs(shift.imag)
        solve = self._multigrid(shift.real + frequency, prefix)
        mass = self.mass

        def precondition(b: Array) -> Array:
            total = solve(b.real + sign * b.imag)
            imaginary = solve(sign * b.imag - frequency * (mass @ total))
            return total - imaginary + 1j * sign * imaginary

        return precondition
