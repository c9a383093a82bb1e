"""What branches of steady states and curves of their bifurcations share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from parhopf.arrays import Array
from parhopf.capacity import check_memory
from parhopf.continuation.controls import Controls
from parhopf.continuation.events import spectrum_of
from parhopf.continuation.points import Fields, Kind, Point
from parhopf.continuation.preconditioning import Candidate
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node, System
from parhopf.errors import InputError
from parhopf.linear.bordered import BorderedShape
from parhopf.linear.matrix import Operator
from parhopf.linear.memory import steady_memory
from parhopf.linear.nullvector import AnyPencil
from parhopf.parallel import summed
from parhopf.problem.equation import FORCING_PHASES
from parhopf.steady.equation import SteadyEquation
from parhopf.steady.modes import reproducible_basis
from parhopf.steady.spectra import steady_spectrum
from parhopf.steady.state import SteadyState


class SteadyBase(System):
    """A system for one extended field with G(u, p) = 0. Each time group solves it for itself.

    Parameters
    ----------
    free
        The parameters that are the last scalars of a state.
    scales
        The scale of each scalar.
    """

    def __init__(
        self,
        equation: SteadyEquation,
        values: Mapping[str, float],
        free: Sequence[str],
        controls: Controls,
        field_scale: float,
        scales: Sequence[float],
    ) -> None:
        self.conditions, self.problem = equation.conditions, equation.conditions.problem
        super().__init__(free[-1], controls, self.problem._ranks)
        self.conditions.check_varied(*free)
        if controls.check_memory:
            check_memory(self.ranks.world, steady_memory(equation.plain.unknowns), "This steady branch")
        self.equation, self.values, self.free = equation, dict(values), free
        self.shape = BorderedShape(self.ranks.space, len(equation.free_mask), len(scales))
        self.field_scale = self._least_scale = field_scale
        self.background: Array | float = 0.0
        self.scales = np.array(scales)
        self.shown = equation.freed
        self.steered = bool(self.conditions.steering)
        # Freed parameters follow the field, and should not set the length of a step.
        self._freed_scales = np.array([10 * max(abs(values[name]), controls.span, 1.0) for name in equation.freed])
        self._latest: tuple[Array, AnyPencil] | None = None

    def parameters(self, x: Array) -> dict[str, float]:
        free = zip(self.free, x[-len(self.free) :].tolist(), strict=True)
        varied = {name: value for name, value in free if name in self.values}
        return self.values | varied | self.equation.freed_values(x[: self.shape.size])

    def field(self, x: Array) -> Array:
        """The extended field of a state; the equation takes on the state's parameters."""
        self.equation.plain.set_parameters(self.parameters(x))
        return x[: self.shape.size]

    def plain(self, x: Array) -> Array:
        """The field u of a state or a tangent."""
        return x[: self.equation.extension.size]

    def pencil(self, x: Array) -> AnyPencil:
        y = self.field(x)
        if self._latest is None or summed(self.shape.comm, np.count_nonzero(self._latest[0] != x)):
            self._latest = x.copy(), self.equation.pencil(y)
        return self._latest[1]

    def preconditioners(self) -> Sequence[Candidate]:
        def nearly_exact() -> Operator:
            assert self._latest is not None
            pencil = self._latest[1]  # the shift spares the factorisation a zero pivot at a bifurcation
            return pencil.close_preconditioner(1e-12 * pencil.stiffness, self.prefix + "inner_")

        return [Candidate(nearly_exact)]

    def weigh_fields(self, fields: Array) -> Array:
        return self.equation.weigh(fields, self._freed_scales / self.field_scale)

    def anchor(self, node: Node, step: float) -> None:
        u = self.plain(node.x)
        self.field_scale = max(self._least_scale, self.equation.norm(u - self.background))
        if self.conditions.symmetries:
            self.equation.set_reference(u, u + step * self.plain(node.tangent))
            self._latest = None

    def spectrum(self, node: Node) -> Spectrum:
        return steady_spectrum(self.pencil(node.x), self.conditions, self.parameters(node.x))

    def marked(self, node: Node, kind: Kind, frequency: float, multiplicity: int = 1) -> Node:
        """A node that is known to be an event, with its critical eigenvalues picked out."""
        if not self.controls.stability:
            return replace(node, kind=kind)
        exponents = spectrum_of(node).exponents
        distances = abs(exponents.real + 1j * (abs(exponents.imag) - frequency))
        ranks = tuple(sorted(np.argsort(distances)[: multiplicity * (1 + (kind == "hopf"))].tolist()))
        return replace(node, kind=kind, critical=ranks, undecided=ranks)

    def state(self, node: Node, modes: Array, frequency: float | None) -> SteadyState:
        """`modes` are the plain critical eigenvectors."""
        equation, n = self.equation.plain, self.shape.size
        u = self.plain(self.field(node.x))
        self._check_unforced(u)
        node = replace(node, doubtful=node.doubtful or self.conditions.leaks(self.parameters(node.x)))
        modes = self.agreed(reproducible_basis(equation, modes))
        scalars = np.append(self.equation.extension.split(node.tangent[:n])[1], node.tangent[n:])
        fields = Fields(self.problem, u[None], self.plain(node.tangent)[None], scalars, modes)
        return SteadyState(
            parameters=self.parameters(node.x),
            parameter_name=self.name,
            norm=equation.norm(u),
            outputs=dict(zip(equation.output_names, equation.outputs(u).tolist(), strict=True)),
            frequency=frequency,
            conditions=self.conditions.names,
            without=self.conditions.without,
            free=tuple(self.shown),
            eigenvalues=np.empty(0, complex) if node.spectrum is None else node.spectrum.exponents,
            _fields=lambda: fields,
            **node.verdict(),
        )

    def stored_tangent(self, point: Point) -> Array:
        fields = point._fields()
        count = len(point.conditions)
        changes = dict(zip(point.free[:count], fields.tangent_scalars, strict=False))
        return np.append(self.equation.extended(fields.tangent[0], changes), fields.tangent_scalars[count:])

    def _check_unforced(self, u: Array) -> None:
        """A forced problem has steady states, and eigenvalues, only where the forcing acts on neither."""
        equation = self.equation.plain
        if not equation.definition.forcing_period:
            return
        period, probe = self.values[equation.definition.forcing_period], self.field_scale * equation.probes.field(1)
        first, changes = None, np.zeros(1)
        for phase in FORCING_PHASES:
            equation.set_time(phase * period)
            sample = np.array([equation.residual(u), equation.derivative(u, probe)])
            first = sample if first is None else first
            changes = np.maximum(changes, abs(sample - first))
        sizes = abs(sample)
        if summed(self.shape.comm, changes.sum()) > 1e-10 * summed(self.shape.comm, sizes.sum()):
            raise InputError(
                "The forcing acts on this state or on its perturbations, so it is not steady or has no eigenvalues. "
                "Follow it as an orbit: continue_orbits(parhopf.Guess(...))."
            )
