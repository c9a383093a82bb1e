"""What branches of steady states and curves of their bifurcations share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Fields, Kind, Point
from parhopf.continuation.preconditioning import Candidate
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node, System
from parhopf.linear.bordered import BorderedShape
from parhopf.linear.matrix import Operator
from parhopf.linear.pencil import Pencil
from parhopf.linear.rightmost import rightmost_eigenvalues
from parhopf.parallel import summed
from parhopf.problem.equation import Equation
from parhopf.problem.problem import Problem
from parhopf.steady.state import SteadyState


class SteadyBase(System):
    """A system for one field u with G(u, p) = 0. Each time group solves it for itself.

    Parameters
    ----------
    free
        The parameters that are unknowns: the last scalars of a state.
    scales
        The scale of each scalar.
    """

    def __init__(
        self,
        problem: Problem,
        values: Mapping[str, float],
        free: Sequence[str],
        controls: Controls,
        field_scale: float,
        scales: Sequence[float],
    ) -> None:
        super().__init__(free[-1], controls, problem._ranks)
        self.problem, self.equation, self.values, self.free = problem, problem._equation, dict(values), free
        self.shape = BorderedShape(self.ranks.space, len(self.equation.unknowns.fixed), len(scales))
        self.field_scale = self._least_scale = field_scale
        self.background: Array | float = 0.0
        self.scales = np.array(scales)
        self._latest: tuple[Array, Pencil] | None = None

    def parameters(self, x: Array) -> dict[str, float]:
        free = zip(self.free, x[-len(self.free) :].tolist(), strict=True)
        return self.values | {name: value for name, value in free if name in self.values}

    def field(self, x: Array) -> Array:
        """The field of a state; the equation takes on the state's parameters."""
        self.equation.set_parameters(self.parameters(x))
        return x[: self.shape.size]

    def pencil(self, x: Array) -> Pencil:
        u = self.field(x)
        if self._latest is None or summed(self.shape.comm, np.count_nonzero(self._latest[0] != x)):
            self._latest = x.copy(), self.equation.pencil(u)
        return self._latest[1]

    def preconditioners(self) -> Sequence[Candidate]:
        def nearly_exact() -> Operator:
            assert self._latest is not None
            pencil = self._latest[1]  # the shift spares the factorisation a zero pivot at a bifurcation
            return pencil.close_preconditioner(1e-12 * pencil.stiffness, self.prefix + "inner_")

        return [Candidate(nearly_exact)]

    def weigh_fields(self, fields: Array) -> Array:
        return self.equation.gram @ fields

    def anchor(self, node: Node, step: float) -> None:
        self.field_scale = max(self._least_scale, self.equation.norm(self.field(node.x) - self.background))

    def spectrum(self, node: Node) -> Spectrum:
        pairs = rightmost_eigenvalues(self.pencil(node.x))
        real = abs(pairs.values.imag) <= 1e3 * pairs.noise
        kinds: tuple[Kind, ...] = tuple("branch" if is_real else "hopf" for is_real in real)
        return Spectrum(pairs.values, kinds, pairs.vectors, pairs.noise, pairs.scale, pairs.complete)

    def marked(self, node: Node, kind: Kind, frequency: float, multiplicity: int = 1) -> Node:
        """A node that is known to be an event, with its critical eigenvalues picked out."""
        if not self.controls.stability:
            return replace(node, kind=kind)
        exponents = spectrum_of(node).exponents
        distances = abs(exponents.real + 1j * (abs(exponents.imag) - frequency))
        ranks = tuple(sorted(np.argsort(distances)[: multiplicity * (1 + (kind == "hopf"))].tolist()))
        return replace(node, kind=kind, critical=ranks, undecided=ranks)

    def state(self, node: Node, modes: Array, frequency: float | None) -> SteadyState:
        equation, n = self.equation, self.shape.size
        u = self.field(node.x)
        modes = self.agreed(reproducible_basis(equation, modes))
        fields = Fields(self.problem, u[None], node.tangent[None, :n], node.tangent[n:], modes)
        return SteadyState(
            parameters=self.parameters(node.x),
            parameter_name=self.name,
            norm=equation.norm(u),
            outputs=dict(zip(equation.output_names, equation.outputs(u).tolist(), strict=True)),
            frequency=frequency,
            eigenvalues=np.empty(0, complex) if node.spectrum is None else node.spectrum.exponents,
            _fields=lambda: fields,
            **node.verdict(),
        )

    def stored_tangent(self, point: Point) -> Array:
        fields = point._fields()
        return np.append(fields.tangent, fields.tangent_scalars)


def reproducible_basis(equation: Equation, modes: Array) -> Array:
    """A basis of norm 1 for the span of `modes` that does not depend on their signs, phases or mixture."""
    if not len(modes):
        return modes.astype(complex)
    probes = np.array([equation.probes.functional(number) for number in range(len(modes))])
    basis = np.linalg.solve(summed(equation.comm, modes @ probes.T), modes.astype(complex))
    return np.array([mode / equation.norm(mode) for mode in basis])
