"""Which constraints fix a quantity that the equation conserves."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.definition import Definition
from parhopf.linear.solvers.shifted import shifted_inverse
from parhopf.parallel import summed
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.sizing import trial_states


@numerical_failures()
def conserved_constraints(problem: DiscreteProblem) -> frozenset[str]:
    """Those whose rate of change, -gradient · M⁻¹ G, is zero at the problem's parameters for every trial state."""
    definition = problem.definition
    conserved = set(definition.constraints)
    if not conserved:
        return frozenset()
    determined = set()  # those whose freed parameter changes that rate
    tried = False
    for equation, u, p in trial_states(problem, problem.parameters):
        tried = True
        pencil = equation.pencil(u, p)
        forces = equation.residual(u, p)
        terms = abs(forces) + pencil.jacobian.absolute() @ abs(u)
        # So large a shift leaves of the Jacobian only the algebraic equations.
        inverse = shifted_inverse(pencil.transposed(), 1e14 * pencil.stiffness, "conservation_")
        for name in sorted(conserved):
            weights = inverse(equation.constraints[name].gradient(u, p))
            if _share(equation.comm, weights, forces, terms) > 1e-12:
                conserved.remove(name)
            by_freed = equation.derivative(u, p, by=[definition.frees[name]])
            if _share(equation.comm, weights, by_freed, abs(by_freed)) > 1e-6:
                determined.add(name)
    if not tried:
        conserved.clear()
    _check_freed(definition, conserved, determined)
    return frozenset(conserved)


def _check_freed(definition: Definition, conserved: set[str], determined: set[str]) -> None:
    for name, freed in definition.frees.items():
        if name in conserved - determined:
            raise InputError(
                f"The equation conserves {name!r} whatever {freed} is, so the constraint cannot determine "
                f"{freed}. Leave out frees=, and parhopf adds a source that it can determine."
            )
        if name in definition.sources and name not in conserved:
            raise InputError(
                f"The equation does not conserve {name!r}, so a source would change it. "
                "Say with frees= which parameter adjusts to meet this constraint."
            )


def _share(comm: MPI.Intracomm, weights: Array, forces: Array, terms: Array) -> float:
    """The weighted sum of the forces, relative to that of the terms in them; 0 where it is not defined."""
    net, gross = summed(comm, np.array([weights @ forces, abs(weights) @ terms]))
    if not 0 < gross < np.inf:
        return 0.0
    return float(abs(net) / gross)
