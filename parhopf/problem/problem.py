"""The public description of a PDE."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from mpi4py import MPI

from parhopf.assembly.equation import CompiledEquation
from parhopf.compiler import let_nodes_compile_alone
from parhopf.errors import InputError
from parhopf.forms.analysis import has_equations_for
from parhopf.forms.constraints import Constraint, Functional
from parhopf.forms.definition import BoundaryConditions, Definition, Statement, WeakForm
from parhopf.forms.parameters import TIME, checked_values, with_defaults
from parhopf.forms.symmetries import Symmetry
from parhopf.libraries import start_firedrake
from parhopf.mesh.fields import bounding_box
from parhopf.mesh.ordering import is_real
from parhopf.mesh.parts import main_mesh, misfit
from parhopf.parallel import Ranks, failing_together
from parhopf.problem.conservation import conserved_constraints
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.floating import floating_unknowns

ROUNDING = 1e-9  # of coordinates, relative to the largest


class Problem:
    """The equation M u' = -G(u, p) on a function space. Every derivative is taken automatically.

    Parameters
    ----------
    V
        A scalar, vector or mixed function space. Its parts may be in the Real space, or on submeshes.
    residual
        ``residual(u, v, p)`` returns G as one UFL form, linear in the test function ``v``.
        Parameters are ``p.name``. Neumann and Robin conditions are its ``ds`` terms.
    parameters
        The name and starting value of each parameter.
    mass
        ``mass(u, v, p)`` returns M u as a form, in which M may be singular. The default is ``inner(u, v) * dx``.
        If it is nonlinear in u, or holds the time, the equation is d/dt mass(u, v, p) = -G.
    bcs
        Dirichlet conditions; or ``bcs(p)`` returning them, if their values depend on parameters or the time.
    outputs
        Named functionals ``f(u, p)``, each a UFL form without test function. Every point records
        them in ``point.outputs``; an orbit records their mean over the period.
    constraints
        A `Constraint` for each name.
    symmetries
        A `Translation`, `Rotation`, `Gauge` or `Symmetry` for each name. That name becomes a
        parameter: the speed of the frame in which solutions are computed.
    forcing_period
        The name of a parameter. With it, forms may depend on the time ``p.t``, which runs through that period.
    ensemble
        From `make_ensemble`; the mesh must be built on ``ensemble.comm``. Without one, all ranks
        of the mesh work in space.
    """

    def __init__(
        self,
        V: fd.FunctionSpace,
        residual: WeakForm,
        parameters: Mapping[str, float],
        *,
        mass: WeakForm | None = None,
        bcs: BoundaryConditions = (),
        outputs: Mapping[str, Functional] | None = None,
        constraints: Mapping[str, Constraint] | None = None,
        symmetries: Mapping[str, Symmetry] | None = None,
        forcing_period: str | None = None,
        ensemble: fd.Ensemble | None = None,
    ) -> None:
        start_firedrake()
        _check_space(V)
        self.V = V
        self.ensemble = ensemble
        ranks = _ranks(V, ensemble)
        let_nodes_compile_alone(ranks.space)
        statement = Statement(
            V, residual, parameters, mass, bcs, outputs or {}, constraints or {}, symmetries or {}, forcing_period
        )
        self._discrete = _discretised(self, statement, ranks)
        self.parameters: Mapping[str, float] = MappingProxyType(self._discrete.parameters)

    def evaluate(
        self, output: str, state: fd.Function, parameters: Mapping[str, float] | None = None, time: float = 0.0
    ) -> float:
        """One of the `outputs` for any state, such as ``orbit.state_at(t)`` with ``orbit.parameters``.

        `time` matters only to an output that itself holds ``p.t``.
        """
        problem = self._discrete
        functionals = problem.equation.functionals
        if output not in functionals:
            raise InputError(f"There is no output {output!r}. The problem has {', '.join(functionals) or 'none'}.")
        p = checked_values(with_defaults(parameters or {}, **self.parameters))
        u = problem.checked_field(state, "state")
        return functionals[output].value_as_given(u, problem.definition.at_time(p, time))

    def __repr__(self) -> str:
        return f"Problem({self.V.dim()} unknowns, {dict(self.parameters)})"


def discrete_of(problem: object) -> DiscreteProblem:
    """The inside of what a user has given as a Problem."""
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a parhopf.Problem, not {type(problem).__name__}. Check the order of the arguments.")
    discrete = problem._discrete  # noqa: SLF001
    if discrete.ranks.space == MPI.COMM_NULL:
        raise InputError("The mesh's communicator was freed with its Ensemble. Pass the ensemble to the Problem.")
    return discrete


def _discretised(public: Problem, statement: Statement, ranks: Ranks) -> DiscreteProblem:
    with failing_together(ranks.world):
        definition = Definition(statement)
    _report_frozen(definition, ranks)
    _report_misfit(definition, ranks)
    problem = DiscreteProblem(public, CompiledEquation(definition), ranks)
    if problem.space.unknowns.size.dynamic == 0:
        raise InputError(
            "No unknown evolves in time: the mass form is zero, or Dirichlet conditions fix every node. "
            "Check mass(u, v, p) at the starting parameters, or refine the mesh."
        )
    _check_equations(problem)
    floating = floating_unknowns(problem)
    if floating is not None:
        problem = replace(problem, equation=CompiledEquation(definition, held=floating))
    return replace(problem, conserved=ranks.replicated(conserved_constraints(problem)))


def _check_equations(problem: DiscreteProblem) -> None:
    """A part without any equation would only show as a singular matrix, in the first Newton step."""
    unknowns = problem.space.unknowns
    definition = problem.definition
    if len(definition.space) == 1:
        return
    algebraic = unknowns.component_sums(~(unknowns.fixed | unknowns.dynamic))
    for part in sorted({unknowns.layout[component].part for component in np.flatnonzero(algebraic)}):
        if not (has_equations_for(definition.residual, part) or has_equations_for(definition.inertia, part)):
            raise InputError(
                f"V.sub({part}) has no equation: neither residual(u, v, p) nor mass(u, v, p) uses that part of v."
            )


def _report_frozen(definition: Definition, ranks: Ranks) -> None:
    """A parameter that is never changed does no harm as a number, but the time always changes."""
    for name in definition.frozen:
        message = (
            f"A form or a boundary value turns p.{name} into a plain number, which keeps its starting value. "
            "Leave it in a UFL expression: use fd.sin and the like, and no math function, float, fd.Constant or "
            "interpolate on it."
        )
        if definition.forcing_period and name == TIME:
            raise InputError(message)
        ranks.warn(message)


def _report_misfit(definition: Definition, ranks: Ranks) -> None:
    distance = misfit(definition.residual)
    if distance > ROUNDING * abs(bounding_box(main_mesh(definition.space))).max():
        ranks.warn(
            f"The residual couples two meshes that lie {distance:.2g} apart. A Submesh has straight cells, and "
            "does not follow coordinates that were moved. Move its own in the same way, and take a mesh of first order."
        )


def _check_space(V: object) -> None:
    if not isinstance(V, WithGeometry):
        raise InputError(f"V must be a Firedrake function space, not {type(V).__name__}.")
    if all(map(is_real, V)):
        raise InputError("V has only parts in the Real space. Pose an ODE in the space DG 0 on a mesh of one cell.")
    if any(is_real(part) and part.shape for part in V):
        raise InputError("Firedrake has no test functions in a vector-valued Real space. Write it as R * R.")


def _ranks(V: fd.FunctionSpace, ensemble: fd.Ensemble | None) -> Ranks:
    mesh = main_mesh(V)
    if ensemble is None:
        return Ranks(mesh.comm, mesh.comm, MPI.COMM_SELF)
    if not isinstance(ensemble, fd.Ensemble):
        raise InputError(f"ensemble must come from parhopf.make_ensemble(), and not be a {type(ensemble).__name__}.")
    ranks = Ranks(ensemble.global_comm, mesh.comm, ensemble.ensemble_comm)
    on_ensemble = MPI.Comm.Compare(mesh.comm, ensemble.comm) in (MPI.IDENT, MPI.CONGRUENT)
    if not ranks.world.allreduce(on_ensemble, MPI.LAND):
        raise InputError(
            f"The mesh is on the wrong communicator: it has {mesh.comm.size} ranks, and the ensemble has "
            f"{ensemble.comm.size} in space. Build the mesh with comm=ensemble.comm."
        )
    checksum = zlib.crc32(mesh.coordinates.dat.data_ro.tobytes())
    if not ranks.world.allreduce(checksum == ranks.replicated(checksum), MPI.LAND):
        raise InputError(
            "The time groups hold different meshes, or differently partitioned ones. Build the same mesh in each, "
            "with seeded random numbers, after make_ensemble() and before any solve. Or use time_ranks=1."
        )
    return ranks
