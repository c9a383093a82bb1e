"""The short cuts for many slices give what Firedrake assembles."""

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.sparse import csr_array

import parhopf as ph
from parhopf.forms.terms import split_jacobian
from parhopf.problem.problem import discrete_of

MESH = fd.UnitSquareMesh(23, 23)
V = fd.VectorFunctionSpace(MESH, "CG", 1)
X = fd.SpatialCoordinate(MESH)


def residual(u, v, p):
    """Constant terms beside a nonlinear one, a pulse, a source and an integral without a degree."""
    pulse = fd.conditional(p.t < 0.5, 3.0, 0.0)
    inside = p.a * (fd.exp(X[0]) * fd.inner(fd.grad(u), fd.grad(v)) - fd.sin(u[0]) * v[1]) + pulse * u[1] * v[0] - v[0]
    return inside * fd.dx(degree=2) + p.a * u[0] * v[0] * fd.ds(2, degree=1) + fd.cos(3 * X[1]) * u[1] * v[1] * fd.dx


def conditions():
    return [fd.DirichletBC(V, 0, 1), fd.DirichletBC(V.sub(1), 0, 3)]


@pytest.fixture(scope="module")
def equation():
    return discrete_of(ph.Problem(V, residual, {"a": 1.0, "T": 1.0}, bcs=conditions(), forcing_period="T")).equation


def test_slices_share_only_what_is_constant(equation):
    assert len(split_jacobian(equation.definition)[0].integrals()) >= 2
    definition = equation.definition
    states = np.random.default_rng(0).standard_normal((2, V.dim()))
    direction = equation.space.unknowns.random(0) + 1
    jacobians = []
    for a in 1.0, 2.0:
        instants = [definition.at_time({"a": a, "T": 1.0}, time) for time in (0.25, 0.75)]
        jacobians = equation.jacobians(states, instants, jacobians)
        for state, p, jacobian in zip(states, instants, jacobians, strict=True):
            # This leaves the state and the parameters in the forms.
            equation.residual(state, p)
            form = fd.derivative(definition.residual, definition.state)
            values = fd.assemble(form, bcs=conditions(), mat_type="aij").petscmat.getValuesCSR()[::-1]
            assert jacobian @ direction == approx(csr_array(values) @ direction, abs=1e-12)


@given(count=st.integers(0, 20))
def test_mass_multiplies_a_stack_as_it_does_each_field(equation, count):
    stack = np.random.default_rng(count).standard_normal((count, V.dim()))
    mass = equation.mass(np.zeros(V.dim()), {"a": 1.0, "T": 1.0})
    np.testing.assert_allclose(mass @ stack, (mass.rows() @ stack.T).T, atol=1e-15)
