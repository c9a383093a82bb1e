"""Which constraints fix a quantity that the equation conserves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parhopf.arrays import Array
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.parallel import summed
from parhopf.problem.scaled import ScaledEquation
from parhopf.problem.sizing import trial_states

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem


@numerical_failures()
def conserved_constraints(problem: Problem) -> frozenset[str]:
    """Those whose rate of change, -gradient . M^-1 G, is zero at the problem's parameters for every trial state."""
    definition = problem._equation.definition
    conserved = set(definition.constraints)
    determined = set()  # those whose freed parameter changes that rate
    tried = False
    for equation, u in trial_states(problem, problem.parameters) if conserved else ():
        tried = True
        pencil = equation.pencil(u)
        forces = equation.residual(u)
        terms = abs(forces) + pencil.jacobian.absolute() @ abs(u)
        # So large a shift leaves of the Jacobian only the algebraic equations.
        inverse = pencil.transposed().inverse(1e14 * pencil.stiffness, "conservation_")
        for name in sorted(conserved):
            weights = inverse(equation.constraints[name].gradient(u))
            if _share(equation, weights, forces, terms) > 1e-12:
                conserved.remove(name)
            by_freed = equation.derivative(u, by=[definition.frees[name]])
            if _share(equation, weights, by_freed, abs(by_freed)) > 1e-6:
                determined.add(name)
    if not tried:
        conserved.clear()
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
    return frozenset(conserved)


def _share(equation: ScaledEquation, weights: Array, forces: Array, terms: Array) -> float:
    """The weighted sum of the forces, relative to that of the terms in them; 0 where it is not defined."""
    net, gross = summed(equation.comm, np.array([weights @ forces, abs(weights) @ terms]))
    return float(abs(net) / gross) if 0 < gross < np.inf else 0.0
