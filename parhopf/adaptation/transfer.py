"""Solutions on another mesh or function space."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import firedrake as fd
import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.controls import Controls
from parhopf.continuation.scaling import typical_change
from parhopf.errors import InputError
from parhopf.mesh.fields import fill, to_array
from parhopf.mesh.ordering import is_real
from parhopf.orbits.resampling import family_of, finished, orbit_node, scaled_for_slices
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.problem import Problem, discrete_of
from parhopf.problem.sizing import scaled_near
from parhopf.progress import reported
from parhopf.results.orbit import Orbit
from parhopf.results.points import P, Point, fields_of
from parhopf.results.torus import Torus
from parhopf.steady.starts import settled_state
from parhopf.tori.starts import torus_node


@reported
def transfer(point: P, problem: Problem) -> P:
    """A steady state, orbit or torus carried to another mesh or element, and converged there at the same parameters.

    `problem` poses the same equation on the new mesh, with the same ensemble. Branches can go on
    from the result. An event arrives as a plain point, since the new mesh moves it.
    """
    new = discrete_of(problem)
    if not isinstance(point, Point):
        raise InputError(f"transfer needs a steady state, an orbit or a torus, not {type(point).__name__}.")
    fields = fields_of(point)
    old = fields.problem
    if _shapes(old) != _shapes(new) or new.parameters.keys() != point.parameters.keys():
        raise InputError("The new problem has other components or parameters. Pose the same equation on the new mesh.")
    if new.ranks.time.size != old.ranks.time.size or new.ranks.space.size != old.ranks.space.size:
        raise InputError("The new problem splits the ranks differently. Give it the same ensemble.")

    slices = _interpolated(fields.state, old.space.V, new.space.V)
    if isinstance(point, Orbit):
        family = scaled_for_slices(family_of(point), point.scheme, slices, new)
        return cast(P, finished(orbit_node(family, point.scheme, slices), None))
    if isinstance(point, Torus):
        family = scaled_for_slices(family_of(point), point.scheme, slices, new)
        return cast(P, finished(torus_node(family, point.scheme, slices), None))
    name = point.parameter_name
    controls = Controls.unbounded(typical_change(point, name))
    scaled = scaled_near(new, slices[0], point.parameters, {name: controls.span})
    conditions = Conditions.chosen(scaled, None, point)
    return cast(P, settled_state(conditions, slices[0], point.parameters, name, controls))


def _shapes(problem: DiscreteProblem) -> list[tuple[int, ...]]:
    return [part.value_shape for part in problem.space.V]


def _interpolated(stack: Array, old: fd.FunctionSpace, new: fd.FunctionSpace) -> Array:
    source = fd.Function(old)
    target = fd.Function(new)
    try:
        parts = [
            _transfer(given, wanted) for given, wanted in zip(source.subfunctions, target.subfunctions, strict=True)
        ]
        result = np.empty((len(stack), len(to_array(target))))
        for values, row in zip(stack, result, strict=True):
            fill(source, values)
            for transfer_part in parts:
                transfer_part()
            row[:] = to_array(target)
    except fd.DofNotDefinedError:
        raise InputError("The new mesh reaches outside the old one. Raise the old mesh's `tolerance`.") from None
    return result


def _transfer(given: fd.Function, wanted: fd.Function) -> Callable[[], object]:
    """What sets one part to the present values of the other."""
    if is_real(given.function_space()):
        return lambda: np.copyto(wanted.dat.data_wo, given.dat.data_ro)
    return partial(fd.get_interpolator(fd.interpolate(given, wanted.function_space())).assemble, tensor=wanted)
