"""What the equation returns depends on its arguments alone, and stays as it is."""

from functools import cache

import firedrake as fd
import numpy as np
from cases import QUIET, stuart_landau_hopf
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import parhopf as ph
from parhopf.orbits.resampling import standalone
from parhopf.problem.problem import discrete_of
from parhopf.spacetime.equations import spacetime_of


@cache
def equation():
    """The parameters enter its residual, mass, boundary values, output and forcing."""
    V = fd.FunctionSpace(fd.UnitIntervalMesh(3), "CG", 1)

    def residual(u, v, p):
        return (u.dx(0) * v.dx(0) + (p.a * u**3 + fd.sin(2 * fd.pi * p.t / p.T) * u) * v) * fd.dx

    problem = ph.Problem(
        V,
        residual,
        {"a": 1.0, "T": 1.0},
        mass=lambda u, v, p: p.a * u * v * fd.dx,
        bcs=lambda p: [fd.DirichletBC(V, p.a**2, 1)],
        outputs={"moment": lambda u, p: p.a * p.t * u**2 * fd.dx},
        forcing_period="T",
    )
    return discrete_of(problem).equation


EVALUATIONS = [
    lambda u, p: equation().residual(u, p),
    lambda u, p: equation().jacobian(u, p),
    lambda u, p: equation().mass(u, p),
    lambda u, p: equation().inertia(u, p, by=["a"]),
    lambda u, p: equation().derivative(u, p, u, by=["a"]),
    lambda u, p: equation().outputs(u, p),
    lambda u, p: equation().with_boundary_values(u, p),
]


def numbers(result):
    if isinstance(result, np.ndarray):
        return result.tolist()
    return result.rows().toarray().tolist()


def arguments(seed):
    rng = np.random.default_rng(seed)
    p = {"a": rng.uniform(1, 2), "T": rng.uniform(1, 2)}
    if seed % 2:
        p = equation().definition.at_time(p, rng.uniform(0, 5))
    return rng.standard_normal(4), p


calls = st.tuples(st.sampled_from(EVALUATIONS), st.integers(0, 100))


@given(calls, st.lists(calls, min_size=1, max_size=4))
def test_other_calls_change_neither_a_result_nor_its_repetition(call, others):
    evaluate, seed = call
    result = evaluate(*arguments(seed))
    before = numbers(result)
    for other, other_seed in others:
        other(*arguments(other_seed))
    assert numbers(result) == before
    assert numbers(evaluate(*arguments(seed))) == before


@cache
def orbit():
    return ph.continue_orbits(stuart_landau_hopf(), bounds=(0, 0.2), stability=False, **QUIET)[-1]


def test_space_time_operator_outlives_later_ones():
    node = standalone(orbit())
    system = spacetime_of(node)
    first = system.operator(node.x).twisted(-1.0)
    before = first(node.x.fields)
    later = system.operator(2 * node.x).twisted(-1.0)
    assert np.array_equal(first(node.x.fields), before)
    assert later(node.x.fields) != approx(before, rel=1e-3)


def test_jacobians_that_nothing_holds_lend_their_memory():
    node = standalone(orbit())
    system = spacetime_of(node)
    mats = [jacobian.mat for jacobian in system.operator(node.x).jacobians]
    assert [jacobian.mat for jacobian in system.operator(2 * node.x).jacobians] == mats
