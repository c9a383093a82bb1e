"""The pair of matrices (J, M) behind every linear problem, and what can be told of it without a spectrum."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.choices import backward_diffusion, factors_in_space, shares_multigrid
from parhopf.linear.kernels.cycles import Grids, single_cycle
from parhopf.linear.kernels.multigrid import Hierarchy
from parhopf.linear.matrix import Matrix, Operator, on_complex
from parhopf.linear.nonlocal_matrix import NonlocalMatrix
from parhopf.linear.options import options_under
from parhopf.linear.solvers.krylov import TRIAL_PREFIX, converges_within, direct_solver, euclidean_norm
from parhopf.linear.splitting.fields import SplitGrids
from parhopf.linear.splitting.numbers import BorderedGrids
from parhopf.linear.splitting.roles import groups_of
from parhopf.linear.unknowns import Unknowns
from parhopf.parallel import summed

# Implicit Euler steps of 1 / (7 g) magnify a mode with the growth rate g by 7/6 each.
TRIAL_STEPS_PER_GROWTH = 7
LEAST_TRIAL_GROWTH = 1.08
LARGEST_PECLET = 2.0  # up to which advection harms neither coarse grids nor the condition of eigenvalues
MOST_TRIAL_ITERATIONS = 150  # for six digits; with more, Newton's method would run out of iterations
# Relative to the diagonal, this is added to the field's algebraic equations. Only a number may fix their level.
FIELD_REGULARISATION = 1e-6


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

    @cached_property
    def stiffness(self) -> float:
        """About the largest modulus of an eigenvalue: the largest ratio of the absolute row sums of J and M."""
        comm = self.unknowns.comm
        dynamic = self.unknowns.dynamic
        forces = self.jacobian.row_sums()
        if self.unknowns.size.has_algebraic_equations:
            # Add what acts by way of the algebraic unknowns.
            moduli = self.jacobian.absolute()
            diagonal = abs(self.jacobian.diagonal())
            response = (moduli @ dynamic.astype(float)) / np.where(dynamic | (diagonal == 0), np.inf, diagonal)
            forces = forces + moduli @ response
        masses = self.mass.row_sums()
        largest = comm.allreduce(np.max(forces[masses > 0] / masses[masses > 0], initial=0.0), MPI.MAX)
        # The forces of an ODE may all vanish at a bifurcation.
        return max(largest, 1e-3 * (self.least_stiffness or 0.0)) or 1.0

    @cached_property
    def runs_backward(self) -> bool:
        """Do modes on the scale of the mesh grow, as under backward diffusion?"""
        return backward_diffusion(self._mesh_modes_grow)

    @cached_property
    def advects(self) -> bool:
        """Is some component's own part of J unsymmetric? Then yᵀ J x differs from xᵀ J y for random x and y."""
        unknowns = self.unknowns
        for component in range(unknowns.component_count):
            own = unknowns.components == component
            x = own * unknowns.random(0)
            y = own * unknowns.random(1)
            force = self.jacobian @ x
            products = np.array([y @ force, x @ (self.jacobian @ y), x @ force])
            forward, backward, size = summed(unknowns.comm, products)
            if abs(forward - backward) > 1e-7 * abs(size):
                return True
        return False

    @cached_property
    def shares_grids(self) -> bool:
        """Do many shifts share one multigrid hierarchy?"""
        return shares_multigrid(self.unknowns.size, lambda: self.runs_backward, lambda: self.advects, self._has_grids)

    @cached_property
    def suits_cycle(self) -> bool:
        """Can that cycle be relied on without a shift of some size, too? A fieldsplit is slower there than an LU."""
        if not self.unknowns.size.is_nodal and self.is_factored(exact=True):
            return False
        return self.shares_grids and not (self.advects and self._peclet_number() > LARGEST_PECLET)

    @cached_property
    def evolving(self) -> Array:
        """Which unknowns does M act on?"""
        return self.mass.transposed().row_sums() > 0

    def grids(self, prefix: str) -> Grids | None:
        """That hierarchy, with the options under a prefix. None if the mesh cannot be coarsened, or a trial fails."""
        options = tuple(options_under(prefix).items())
        if options not in self._grids:
            grids = self._untried_grids(prefix)
            is_fit = grids is not None and (self.unknowns.size.is_plain or self._passes_trial(grids))
            self._grids[options] = grids if is_fit else None
        return self._grids[options]

    @cached_property
    def field(self) -> Pencil:
        """For preconditioners: the pencil without its single numbers."""
        assert isinstance(self.jacobian, NonlocalMatrix) and isinstance(self.mass, NonlocalMatrix)
        unknowns = self.unknowns.field
        jacobian = self.jacobian.field
        if unknowns.size.has_algebraic_fields:
            added = FIELD_REGULARISATION * jacobian.diagonal() * ~(unknowns.dynamic | unknowns.fixed)
            diagonal = sparse.diags_array(added, offsets=jacobian.first_row, shape=jacobian.shape)
            jacobian = Matrix.from_rows(jacobian.rows() + diagonal, unknowns.comm)
        return Pencil(jacobian, self.mass.field, unknowns, self.rate)

    def is_factored(self, exact: bool) -> bool:
        """Is J + s M solved by sparse LU, where a solve has to be `exact`, or in a preconditioner?"""
        return factors_in_space(self.unknowns.size, lambda: self.runs_backward, self._has_grids, exact)

    def transposed(self) -> Pencil:
        return replace(self, jacobian=self.jacobian.transposed(), mass=self.mass.transposed())

    def shifted(self, shift: complex) -> Operator:
        """The action of J + shift M."""
        if shift == 0:
            return self.jacobian.__matmul__
        if not shift.imag:
            shift = shift.real
        return lambda x: self.jacobian @ x + shift * (self.mass @ x)

    def assembled(self, shift: float, block_size: int = 1) -> PETSc.Mat:
        """J + shift M as one AIJ matrix."""
        rows = self.jacobian.rows() + shift * self.mass.rows()
        return Matrix.from_rows(rows, self.unknowns.comm, block_size).mat

    def real_form(self, shift: complex) -> PETSc.Mat:
        """J + shift M; for a complex shift, J ⊗ I + M ⊗ [[Re, -Im], [Im, Re]]."""
        if not shift.imag:
            return self.assembled(shift.real)
        rotation = [[shift.real, -shift.imag], [shift.imag, shift.real]]
        rows = sparse.kron(self.jacobian.rows(), np.eye(2), "csr") + sparse.kron(self.mass.rows(), rotation, "csr")
        return Matrix.from_rows(rows, self.unknowns.comm).mat

    def factored(self, shift: complex, prefix: str) -> Operator:
        """(J + shift M)⁻¹ by sparse LU."""
        solve = direct_solver(self.real_form(shift), prefix)
        if shift.imag:
            return on_complex(solve)
        return solve

    @cached_property
    def _grids(self) -> dict[object, Grids | None]:
        return {}

    def _has_grids(self) -> bool:
        return self.grids(TRIAL_PREFIX + "inner_") is not None

    def _untried_grids(self, prefix: str) -> Grids | None:
        unknowns = self.unknowns
        if isinstance(self.jacobian, NonlocalMatrix) and isinstance(self.mass, NonlocalMatrix):
            field = self.field._untried_grids(prefix)  # noqa: SLF001
            return field and BorderedGrids(field, self.jacobian, self.mass)
        groups = groups_of(self.jacobian, unknowns)
        if groups is None:
            return None
        grids: Hierarchy | SplitGrids
        if len(groups) == 1:
            grids = Hierarchy(self.jacobian, self.mass, unknowns.block_size, self.rate, prefix)
        else:
            grids = SplitGrids(self.jacobian, self.mass, unknowns, groups, self.rate, prefix)
        return grids if grids.is_coarsened else None

    def _passes_trial(self, grids: Grids) -> bool:
        """With a shift of about the rate at which the smoothest mode diffuses."""
        shift = self.rate / self.unknowns.size.nodes_along**2
        try:
            cycle = single_cycle(grids, shift)
        except np.linalg.LinAlgError:
            return False
        solution = self.unknowns.random(0)
        comm = self.unknowns.comm
        return cycle is not None and converges_within(MOST_TRIAL_ITERATIONS, self.shifted(shift), cycle, solution, comm)

    def _peclet_number(self) -> float:
        """About that of the whole domain, for the strongest advection in any cell."""
        unknowns = self.unknowns
        transposed = self.jacobian.transposed()
        diagonal = abs(self.jacobian.diagonal())
        largest = 0.0
        for component in range(unknowns.component_count):
            own = unknowns.components == component
            x = own * unknowns.random(0)
            skew = abs(self.jacobian @ x - transposed @ x)[own]
            largest = max(largest, np.max(skew / np.maximum(diagonal[own], 1e-300), initial=0.0))
        return unknowns.comm.allreduce(largest, MPI.MAX) * unknowns.size.nodes_along

    def _mesh_modes_grow(self) -> bool:
        growth = self._antidiffusion()
        if not growth:
            return False
        # Another term may still damp those modes, as in the Kuramoto-Sivashinsky equation. Implicit Euler steps tell.
        comm = self.unknowns.comm
        shift = TRIAL_STEPS_PER_GROWTH * growth
        solve = self.factored(shift, "backward_")
        x = self.unknowns.random(0)
        for _ in range(20):
            x = shift * solve(self.mass @ (x / euclidean_norm(comm, x)))
        return euclidean_norm(comm, x) > LEAST_TRIAL_GROWTH

    def _antidiffusion(self) -> float:
        """The largest -J[i, i] / M[i, i] in components whose rows mostly look like backward diffusion; 0 if none do."""
        unknowns = self.unknowns
        comm = unknowns.comm
        diagonal = self.jacobian.diagonal()
        masses = self.mass.diagonal()
        growth = 0.0
        for component in range(unknowns.component_count):
            own = (unknowns.components == component) & (masses != 0)
            # Unlike a reaction, diffusion leaves constants alone.
            spares_constants = abs(self.jacobian @ own.astype(float)) < 0.5 * abs(diagonal)
            suspect = own & (diagonal * masses < 0) & spares_constants
            if summed(comm, np.count_nonzero(suspect)) > 0.6 * summed(comm, np.count_nonzero(own)):
                largest = np.max(-diagonal[suspect] / masses[suspect], initial=0.0)
                growth = max(growth, comm.allreduce(largest, MPI.MAX))
        return growth
