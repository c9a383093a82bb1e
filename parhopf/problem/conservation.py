"""Which constraints fix a quantity that the equation conserves."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from parhopf.errors import InputError
from parhopf.linear.matrix import Matrix
from parhopf.parallel import summed
from parhopf.problem.equation import Equation


def conserved_constraints(equation: Equation, values: Mapping[str, float]) -> frozenset[str]:
    """Those that are conserved while their freed parameter has its starting value."""
    conserved = set()
    for name in equation.constraints:
        freed = equation.definition.frees[name]
        if _is_conserved(equation, name, values):
            conserved.add(name)
            if _is_conserved(equation, name, {**values, freed: 1.1 * values[freed] + 0.1}):
                raise InputError(
                    f"The equation conserves {name!r} whatever {freed} is, so the constraint cannot determine "
                    f"{freed}. Leave out frees=, and parhopf adds a source that it can determine."
                )
        elif name in equation.definition.sources:
            raise InputError(
                f"The equation does not conserve {name!r}, so a source would change it. "
                "Say with frees= which parameter adjusts to meet this constraint."
            )
    return frozenset(conserved)


def _is_conserved(equation: Equation, name: str, values: Mapping[str, float]) -> bool:
    """Is the quantity's rate of change, -gradient . M^-1 G, zero at two unrelated states?"""
    equation.set_parameters(values)
    for roughness in 1e-3, 0.1:
        equation.set_time(roughness * values.get(equation.definition.forcing_period or "", 0.0))
        u = equation.with_boundary_values(0.6 + roughness * equation.probes.field(1))
        pencil, forces = equation.pencil(u), equation.residual(u)
        if not np.isfinite(summed(equation.comm, forces.sum())):
            return False
        # So large a shift leaves of the Jacobian only the algebraic equations.
        weights = pencil.transposed().inverse(1e14 * pencil.stiffness, "conservation_")(
            equation.constraints[name].gradient(u)
        )
        terms = abs(forces) + Matrix.from_rows(abs(pencil.rows[0]), equation.comm) @ abs(u)
        rate, size = summed(equation.comm, np.array([weights @ forces, abs(weights) @ terms]))
        if not abs(rate) <= 1e-12 * size:
            return False
    return True
