"""The eigenvalues of a steady state, without those that its symmetries and conserved quantities hold at zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral, Real

import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array, rightmost_first
from parhopf.choices import LARGEST_DENSE
from parhopf.continuation.scaling import scaled_at
from parhopf.continuation.spectrum import Spectrum
from parhopf.errors import InputError
from parhopf.failures import numerical_failures
from parhopf.forms.parameters import Values
from parhopf.linear.bordered import Border
from parhopf.linear.eigen.dense import dense_eigenvalues
from parhopf.linear.eigen.eigenpairs import Eigenpairs, regular_shift
from parhopf.linear.eigen.rightmost import nearest_eigenvalues, rightmost_eigenvalues
from parhopf.linear.eigen.shift_invert import ShiftInvert
from parhopf.linear.nullvector import BorderedPencil
from parhopf.linear.pencil import Pencil
from parhopf.parallel import summed
from parhopf.problem.conditions import Conditions
from parhopf.problem.scaled import ScaledEquation, ScaledGenerator
from parhopf.progress import doing, reported
from parhopf.results.points import fields_of
from parhopf.results.steady_state import SteadyState
from parhopf.steady.extended import ExtendedEquation

# Relative to the slow eigenvalues: how far a mesh may move a symmetry's eigenvalue, or split a double one.
LARGEST_DEFECT = 0.05
LARGEST_SPLITTING = 0.01


@reported
@numerical_failures()
def eigenvalues(state: SteadyState, count: int = 20, near: float = 0.0) -> Array:
    """The `count` eigenvalues of a steady state nearest a real number, nearest first, by SLEPc's shift-invert.

    Those of a wave are taken in its own frame. The neutral ones of its conditions are left out.
    """
    if not isinstance(state, SteadyState):
        raise InputError(f"eigenvalues needs a steady state, not {state!r}. For an orbit use floquet.")
    if not (isinstance(count, Integral) and count >= 1 and isinstance(near, Real) and math.isfinite(near)):
        raise InputError(f"count must be 1 or more and near a finite real number, not {count!r} and {near!r}.")
    scaled = scaled_at(state)
    equation = ExtendedEquation.at(state, scaled)
    y = equation.extended(scaled.from_user(fields_of(state).state[0]), state.parameters)
    bordered = equation.pencil(y, state.parameters)
    neutral = _neutral_border(bordered, equation.conditions)

    size = scaled.unknowns.size
    if 4 * count + 40 <= size.dynamic:
        values = nearest_eigenvalues(bordered.pencil, neutral, near, count)
    elif size.free <= LARGEST_DENSE:
        values = dense_eigenvalues(bordered.pencil, neutral).values
    else:
        raise InputError(f"count must be under a quarter of the {size.dynamic} unknowns.")
    return scaled.problem.ranks.replicated(values[np.argsort(abs(values - near), kind="stable")][:count])


@doing("eigenvalues")
def steady_spectrum(
    conditions: Conditions,
    bordered: BorderedPencil,
    u: Array,
    p: Values,
    carried: Callable[[Pencil], Eigenpairs] | None = None,
    has_neighbours: bool = False,
) -> Spectrum:
    """For a scaled field and the pencil of its extended equation; see `rightmost_eigenvalues` for the last two."""
    scaled = conditions.equation
    pencil = bordered.pencil
    neutral = _neutral_border(bordered, conditions)
    pairs = rightmost_eigenvalues(pencil, neutral, carried, has_neighbours)
    shift = regular_shift(pairs.values, pairs.scale)
    if neutral is not None and not _symmetry_defect(pencil, neutral, conditions, shift) < LARGEST_DEFECT:
        resting = conditions.resting(p, pairs.scale)
        if resting == conditions.symmetries:
            # The state solves the equation at rest, so the eigenvalues of its broken symmetries are true ones.
            pairs = rightmost_eigenvalues(pencil, _neutral_border(bordered, conditions, resting))
        else:
            pairs = replace(pairs, complete=False)
    for name, generator in scaled.generators.items():
        if name not in conditions.names + conditions.without:
            pairs = _rejoined(pairs, generator, scaled)

    # The matrices are only as exact as the state. A term that cancels inside an entry leaves its rounding too.
    noise = pairs.errors + 10 * _defect(pencil, scaled.residual(u, p)) * pairs.sensitivities + 1e-16 * pencil.rate
    is_real = abs(pairs.values.imag) <= 30 * noise
    kinds = tuple(np.where(is_real, "branch", "hopf").tolist())
    complete = pairs.complete and not scaled.lacks_linearisation(u, p)
    return Spectrum(pairs.values, kinds, pairs.vectors, noise, complete, basis=pairs.basis)


def _defect(pencil: Pencil, residual: Array) -> float:
    """The largest residual relative to the terms of its row."""
    terms = pencil.jacobian.row_sums() + pencil.rate * pencil.mass.row_sums()
    ratios = abs(residual) / np.where(terms > 0, terms, 1.0)
    return pencil.unknowns.comm.allreduce(np.max(ratios, initial=0.0), MPI.MAX)


def _neutral_border(bordered: BorderedPencil, conditions: Conditions, broken: Sequence[str] = ()) -> Border | None:
    """That part of the border which stands for neutral directions."""
    kept = [k for k, name in enumerate(conditions.names) if name not in (*conditions.steering, *broken)]
    if not kept:
        return None
    return bordered.border.selected(kept, kept)


def _symmetry_defect(pencil: Pencil, neutral: Border, conditions: Conditions, scale: float) -> float:
    """How far from zero the removed eigenvalues of symmetries lie, relative to `scale`.

    The columns are -M X u. For an exact symmetry J X u = 0, so the solution v of (J + scale M) v + C f = 0, R v = e_k
    lies along X u, and C f = -scale M v.
    """
    count = len(conditions.symmetries)
    if not count:
        return 0.0
    projector = ShiftInvert(pencil, scale, neutral).projector
    assert projector is not None
    defects = []
    for weights in projector.inverse.T[:count]:
        inertia = pencil.mass @ (weights @ projector.responses)
        force = -weights[:count] @ np.array(neutral.columns[:count])
        along, square = summed(pencil.unknowns.comm, np.array([force @ inertia, inertia @ inertia]))
        defects.append(abs(along / square + scale) / scale)
    return max(defects)


def _rejoined(pairs: Eigenpairs, generator: ScaledGenerator, scaled: ScaledEquation) -> Eigenpairs:
    """A symmetry of the state makes eigenvalues double. Where the mesh has split such a pair, give both their mean."""
    values = pairs.values.copy()
    count = len(pairs.vectors)
    gaps = abs(values[:count, None] - values[:count])
    is_split = (gaps < LARGEST_SPLITTING * pairs.scale) & (gaps > pairs.errors[:count])
    for first, second in np.argwhere(np.triu(is_split)):
        if values[first] == values[second]:
            continue
        if _turns_into(pairs.vectors[first], pairs.vectors[second], generator, scaled):
            values[[first, second]] = values[[first, second]].mean()
    order = rightmost_first(values)
    return replace(
        pairs,
        values=values[order],
        vectors=pairs.vectors[order[order < count]],
        errors=pairs.errors[order],
        sensitivities=pairs.sensitivities[order],
    )


def _turns_into(first: Array, second: Array, generator: ScaledGenerator, scaled: ScaledEquation) -> bool:
    """Is X first parallel to `second`, and a true motion: at least half that of the slowest wave?"""
    moved = generator(first)
    size = scaled.norm(moved)
    moves = size > np.pi / generator.period * scaled.norm(first)
    return moves and abs(scaled.inner(second, moved)) > 0.9 * size * scaled.norm(second)
