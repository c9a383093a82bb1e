"""Fields as arrays of this rank's unknowns, and what can be computed of them without the equation."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import ufl

from parhopf.arrays import Array
from parhopf.assembly.numbers import matrix_assembler
from parhopf.assembly.probes import Probes
from parhopf.errors import InputError
from parhopf.linear.matrix import Matrix, Operator
from parhopf.linear.solvers.krylov import gram_solver
from parhopf.linear.spread import compact_pieces
from parhopf.linear.unknowns import Unknowns
from parhopf.mesh.fields import component_numbers, fill, to_array
from parhopf.mesh.nodes import NodeTable, has_point_values
from parhopf.mesh.ordering import Ordering, layout_of, own_nodes
from parhopf.mesh.parts import Means, main_mesh
from parhopf.parallel import summed


class DiscreteSpace:
    """A function space whose unknowns are `fixed` by Dirichlet conditions, or `dynamic` by a time derivative."""

    def __init__(self, V: fd.FunctionSpace, fixed: Array, dynamic: Array) -> None:
        self.V = V
        self.mesh = main_mesh(V)
        self.comm = self.mesh.comm
        self.means = Means(V)
        self.volume = self.means.volume
        self._none_fixed = np.zeros_like(fixed)
        self._probe_fields: dict[int, Array] = {}
        self.gram = self.mean_matrix(self.means.product(fd.TrialFunction(V), fd.TestFunction(V)))

        components, count = component_numbers(V)
        self.unknowns = Unknowns(
            comm=self.comm,
            dimension=self.mesh.topological_dimension,
            block_size=Ordering(V).block_size,
            components=components,
            component_count=count,
            fixed=fixed,
            dynamic=dynamic,
            entries=count * self.gram.entries,
            layout=layout_of(V),
        )

    def mean_matrix(self, form: ufl.Form) -> Matrix:
        """That of a bilinear form, divided by the size of the domain. `gram` is that of the L2 inner product."""
        matrix = matrix_assembler(form, self.V, self._none_fixed, 0.0)().unblocked()
        ones = np.ones(len(self._none_fixed))
        matrix.scale(ones / self.volume, ones)
        return matrix

    def inner(self, a: Array, b: Array) -> complex:
        """The mean of conj(a) · b over the domain."""
        return summed(self.comm, np.vdot(a, self.gram @ b))

    def norm(self, u: Array) -> float:
        return float(np.sqrt(abs(self.inner(u, u))))

    def component_norms(self, u: Array) -> Array:
        """The root mean square of each scalar component, of a real or complex field."""
        squares = (u.conj() * (self.gram @ u)).real
        return np.sqrt(abs(self.unknowns.component_sums(squares)))

    def mean_component_norms(self, slices: Array, mean: Operator) -> Array:
        """The same over a period, for this rank's slices and a function that averages over all."""
        norms = np.reshape([self.component_norms(u) for u in slices], (len(slices), self.unknowns.component_count))
        return np.sqrt(mean(norms**2))

    @cached_property
    def basis_sizes(self) -> Array:
        """For each component, about the size of a field whose coefficients are 1, as a power of 1024.

        It is 1 for Lagrange elements. Where coefficients are fluxes or moments, it holds the unit of length.
        """
        traces = self.unknowns.component_sums(self.gram.diagonal())
        return 1024.0 ** np.round(np.log(np.sqrt(traces)) / np.log(1024))

    @cached_property
    def projected(self) -> Operator:
        """From mean products with the basis functions to the field, zero on the Dirichlet boundary, that has them."""
        return gram_solver(self.gram, self.unknowns.fixed)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.V, self.means, self.unknowns.fixed)

    def probe(self, number: int) -> Array:
        """One of the `probes` as a field of norm 1 that vanishes on the Dirichlet boundary."""
        if number not in self._probe_fields:
            projection = self.projected(self.probes.functional(number))
            self._probe_fields[number] = projection / self.norm(projection)
        return self._probe_fields[number].copy()

    def bump(self) -> Array:
        """A smooth field of about size 1 in each component, mostly positive since concentrations must be."""
        return self.constant_field + 0.3 * self.probe(1)

    @cached_property
    def constant_field(self) -> Array:
        """The field whose components are 1, as nearly as the space allows."""
        if all(has_point_values(part) for part in self.V):
            return np.ones(self.unknowns.local_size)
        return self.projected(self.probes.integrals()) / self.volume

    @cached_property
    def nodes(self) -> NodeTable:
        return NodeTable(self.V)

    def pieces(self, count: int) -> Array:
        """For each unknown, its number among `count` compact pieces of this rank's part of the mesh."""
        if count == 1:
            return np.zeros(self.unknowns.local_size, int)
        by_part = []
        for part, nodal in zip(self.V, self.nodes.parts, strict=True):
            # Fluxes and moments have no positions, but those with close numbers are neighbours.
            positions = nodal.positions if has_point_values(part) else np.arange(own_nodes(part))[:, None]
            by_part.append(np.repeat(compact_pieces(positions, count), part.block_size))
        return Ordering(self.V).joined(by_part)

    def function(self, values: Array) -> fd.Function:
        return fill(fd.Function(self.V), values)

    def field_of(self, shape: object, role: str) -> Array:
        """A user's Function or UFL expression as unknowns; an expression is projected."""
        # A NumPy number times a UFL vector is an array of expressions.
        if isinstance(shape, np.ndarray) and shape.dtype == object:
            shape = fd.as_tensor(shape.tolist())
        if isinstance(shape, fd.Function) and shape.function_space() == self.V:
            return to_array(shape)
        test = fd.TestFunction(self.V)
        if getattr(shape, "ufl_shape", None) != test.ufl_shape:
            raise InputError(f"{role} must be a Function or UFL expression of shape {test.ufl_shape}.")
        # UFL's zero would lose the test function, and could not be assembled.
        zero = fd.Constant(np.zeros(test.ufl_shape))
        products = to_array(fd.assemble(self.means.product(shape + zero, test))) / self.volume
        return gram_solver(self.gram, self._none_fixed)(products)
