"""Numbers that change with the forms, the mesh or the space, but not with the partition."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from parhopf.arrays import Array
from parhopf.assembly.equation import CompiledEquation
from parhopf.assembly.space import DiscreteSpace
from parhopf.forms.definition import FORCING_PHASES
from parhopf.forms.parameters import Values, nudged
from parhopf.parallel import summed
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scales import Scales

AMPLITUDES = (1.0, -1.0, 0.03, 30.0)  # of the trial states, relative to the typical sizes
OVERFLOWED = 1e250  # formats 1 and 2 put the largest float in place of infinity


def fingerprint(
    problem: DiscreteProblem, scales: Scales, cases: Sequence[Values], sweep: Sequence[Values]
) -> dict[str, Any]:
    """Weighted sums of each component's G and M, for states of the branch's sizes, at these parameter values.

    An entry is a pair: the sum, and the size against which it is compared. Where the equation is not defined it is
    None. Scales and cases are part of the result, so that another Problem can be tried on the very same states.
    At each of the many values of the `sweep` only one state is tried, for edits that act in a window of the parameter.
    """
    equation = problem.equation
    space = problem.space
    sizes = scales.sizes[space.unknowns.components]
    states = [sizes * space.constant_field, *(amplitude * sizes * space.bump() for amplitude in AMPLITUDES)]
    entries: list[Array] = []
    outputs = []
    constraints = []
    with np.errstate(all="ignore"):
        for values in cases:
            last_instant = problem.definition.sampled_instants(values)[-1]
            for u in states:
                entries.append(_force_sums(equation, values, u))
                outputs.append(equation.outputs(u, last_instant))
                constraints.append([constraint.value(u, last_instant) for constraint in equation.constraints.values()])
            entries += _inertia_sums(equation, values, states)
        for number, values in enumerate(sweep):
            entries.append(_force_sums(equation, values, (-1) ** number * states[1]))
        described = {
            "scales": scales.as_json(),
            "cases": [dict(values) for values in cases],
            "sweep": [dict(values) for values in sweep],
            "unknowns": space.unknowns.size.total,
            "forms": _listed(np.vstack([*entries, _functional_pairs(constraints)])),
            "outputs": _listed(_functional_pairs(outputs)),
        }
    return problem.ranks.replicated(described)


def differing_parts(problem: DiscreteProblem, stored: Mapping[str, Any], tolerance: float) -> set[str]:
    """Of "forms" and "outputs", those in which a problem differs from a stored fingerprint."""
    scales = Scales.from_json(stored["scales"])
    unknowns = problem.space.unknowns
    fits = (unknowns.size.total, unknowns.component_count) == (stored["unknowns"], len(scales.sizes))
    if not fits or stored["cases"][0].keys() != problem.parameters.keys():
        return {"forms"}
    present = fingerprint(problem, scales, stored["cases"], stored.get("sweep", []))
    return {part for part in ("forms", "outputs") if not _agree(stored[part], present[part], tolerance)}


def _agree(first: Sequence[Any], second: Sequence[Any], tolerance: float) -> bool:
    if len(first) != len(second):
        return False
    for old, new in zip(first, second, strict=True):
        if (old is None) != (new is None):
            return False
        if old is not None and abs(old[0] - new[0]) > tolerance * max(old[1], new[1]):
            return False
    return True


def _force_sums(equation: CompiledEquation, values: Values, u: Array) -> Array:
    forces = np.zeros(len(u))
    sizes = np.zeros(len(u))
    for number, p in enumerate(equation.definition.sampled_instants(values), start=1):
        residual = np.where(equation.space.unknowns.fixed, 0.0, equation.residual(u, p))
        forces += number * residual
        sizes += number * abs(residual)
    # Where terms cancel, as diffusion does on a constant, their rounding errors remain. Noise on the state shows them.
    noise = np.random.default_rng(0).uniform(-1e-5, 1e-5, len(u))
    return _sums(equation.space, forces, sizes + abs(equation.residual(u * (1 + noise), p) - residual))


def _inertia_sums(equation: CompiledEquation, values: Values, states: Sequence[Array]) -> list[Array]:
    """One state at one time is enough to tell a matrix."""
    instants = equation.definition.sampled_instants(values)
    if equation.definition.has_plain_inertia:
        states = states[1:2]
        instants = [values]
    sums = []
    for u in states:
        terms = [number * equation.inertia(u, p) for number, p in enumerate(instants, start=1)]
        sums.append(_sums(equation.space, np.sum(terms, axis=0), np.sum(np.abs(terms), axis=0)))
    return sums


def _sums(space: DiscreteSpace, forces: Array, sizes: Array) -> Array:
    """A pair for each component."""
    unknowns = space.unknowns
    weights = ~unknowns.fixed * (space.constant_field + space.probe(2))
    return np.column_stack([unknowns.component_sums(weights * forces), unknowns.component_sums(abs(weights) * sizes)])


def _functional_pairs(values: Sequence[Any]) -> Array:
    """Pairs for the values of some functionals. One that vanishes by symmetry is compared with a usual one."""
    table = np.array(values, float)
    moduli = np.where(np.isfinite(table), abs(table), 0.0)
    sizes = np.maximum(moduli, np.median(moduli, axis=0))
    return np.column_stack([table.ravel(), sizes.ravel()])


def _listed(pairs: Array) -> list[list[float] | None]:
    return [pair.tolist() if np.all(abs(pair) < OVERFLOWED) else None for pair in pairs]


def old_fingerprint(problem: DiscreteProblem, values: Values) -> tuple[list[float], list[float]]:
    """As formats 1 and 2 took it, of the equation and of the outputs: at states of size 1, whatever the units."""
    equation = problem.equation
    definition = problem.definition
    space = problem.space
    instants: list[Values] = [nudged(values)]
    if forcing := definition.forcing_period:
        instants = [definition.at_time(instants[0], phase * values[forcing]) for phase in FORCING_PHASES]
    u = 0.7 * space.probe(1)
    with np.errstate(all="ignore"), definition.powers.marking(steep_only=False):
        vectors = np.array([np.zeros_like(u), np.zeros_like(u), equation.inertia(u, instants[0])])
        for number, p in enumerate(instants, start=1):
            vectors[:2] += number * np.array([equation.residual(u, p), equation.residual(2 * u, p)])
        products = summed(space.comm, np.nan_to_num(vectors) @ space.probe(2))
        constraints = np.nan_to_num([constraint.value(u, instants[-1]) for constraint in equation.constraints.values()])
        outputs = np.nan_to_num(equation.outputs(u, instants[-1]))
    numbers = [float(space.unknowns.size.total), *products.tolist(), *constraints.tolist()]
    return problem.ranks.replicated((numbers, outputs.tolist()))
