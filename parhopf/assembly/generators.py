"""The generator X of a symmetry, acting on arrays of unknowns."""

from __future__ import annotations

import math
from functools import cached_property

import firedrake as fd
import ufl
from slepc4py import SLEPc
from ufl.algorithms.analysis import has_type

from parhopf.arrays import Array
from parhopf.assembly.assemblers import ScalarAssembler
from parhopf.assembly.space import DiscreteSpace
from parhopf.errors import ConvergenceError, InputError
from parhopf.forms.motions import Motion, Shift
from parhopf.linear.matrix import Action, Matrix
from parhopf.mesh.fields import fill, is_periodic
from parhopf.mesh.parts import Expression

LARGEST_ANGLE = 25  # radians of the fastest wave on the mesh, over which the restarts of a Krylov method converge


class Generator:
    """The generator of one motion on a discrete space."""

    def __init__(self, motion: Motion, space: DiscreteSpace) -> None:
        self.motion = motion
        self.period = motion.period
        self._space = space
        self._field = fd.Function(space.V)
        self._gross = ScalarAssembler(space.means.integrated(motion.gross, self._field))

    def __call__(self, u: Array) -> Array:
        """X u for a real or complex field, projected onto the fields that vanish on the Dirichlet boundary."""
        return self._space.projected(self.load(u))

    def load(self, u: Array) -> Array:
        """The mean products of X u with the basis functions, for a field or a stack."""
        return ~self._space.unknowns.fixed * (self._matrix @ u)

    def gross_norm(self, u: Array) -> float:
        """The size that X u would have if nothing cancelled."""
        squares = 0.0
        for part in u.real, u.imag:
            fill(self._field, part)
            squares += self._gross() / self._space.volume
        return math.sqrt(squares)

    @cached_property
    def is_gauge(self) -> bool:
        """Does it only mix the components at each point?"""
        return not has_type(self._form, ufl.classes.Derivative)

    @property
    def has_flow(self) -> bool:
        return not isinstance(self.motion, Shift) or is_periodic(self._space.mesh)

    def flow(self, u: Array, amount: float) -> Array:
        """exp(-amount X) u: the field moved on by this much, by SLEPc's MFN."""
        space = self._space
        if not self.has_flow:
            raise InputError("A field can be shifted only on a periodic mesh. Draw it in its own frame instead.")
        amount = math.remainder(amount, self.period)
        if not amount or not space.norm(u):
            return u.copy()

        steps = math.ceil(abs(amount) * self._largest_wave_number / LARGEST_ANGLE)
        operator = Action(u.shape, self).as_matrix(space.comm)
        function = SLEPc.MFN().create(space.comm)
        function.setOptionsPrefix("frame_")
        function.setOperator(operator)
        function.setDimensions(min(60, space.unknowns.size.total))
        function.getFN().setType(SLEPc.FN.Type.EXP)
        function.getFN().setScale(-amount / steps)
        function.setTolerances(1e-8, 10_000)
        function.setFromOptions()

        given, moved = operator.createVecs()
        given.array_w[:] = u
        for _ in range(steps):
            function.solve(given, moved)
            if function.getConvergedReason() < 0:
                raise ConvergenceError("The solution could not be moved along its symmetry.")
            moved.copy(given)
        return moved.array_r.copy()

    @cached_property
    def even_weight(self) -> Matrix:
        """The Gram matrix with the weight `Motion.even_weight`."""
        V = self._space.V

        def weighted(mesh: fd.MeshGeometry, trial: Expression, test: Expression) -> Expression:
            return self.motion.even_weight(mesh) * fd.inner(trial, test)

        return self._space.mean_matrix(self._space.means.integrated(weighted, fd.TrialFunction(V), fd.TestFunction(V)))

    @cached_property
    def _largest_wave_number(self) -> float:
        """Roughly, by the power method."""
        u = self._space.unknowns.random(0)
        for _ in range(6):
            u = self(u / self._space.norm(u))
        return self._space.norm(u)

    @cached_property
    def _form(self) -> ufl.Form:
        return self._space.means.product(self.motion.generator(self._field), fd.TestFunction(self._space.V))

    @cached_property
    def _matrix(self) -> Matrix:
        return self._space.mean_matrix(fd.derivative(self._form, self._field))
