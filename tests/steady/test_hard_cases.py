"""Small steady cases that continuation tools have got wrong."""

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, index_sequence, oscillator, reaction, stuart_landau, trivial_branch, values_of
from pytest import approx

import parhopf as ph


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_criticality_does_not_depend_on_the_direction_of_the_parameter(sign):
    (hopf,) = trivial_branch(stuart_landau(a=sign), (-0.2, 0.2)).events()
    form = ph.normal_form(hopf)
    assert form.supercritical
    assert (form.lyapunov_coefficient, form.slope) == approx((-2.0, sign))
    with pytest.raises(ph.InputError, match="other side"):
        form.period(-0.1 * sign)


def test_pitchfork_is_found_from_its_side_branch():
    problem = reaction(lambda u, p: [-p.p * u[0] - u[0] ** 3], {"p": -1.0}, 1)
    branch = ph.continue_steady(problem, constant(problem, 1.0), "p", bounds=(-1.0, 1.0), **QUIET)
    (event,) = branch.events()
    assert (event.kind, event.parameters["p"], event.norm) == ("branch", approx(0, abs=1e-9), approx(0, abs=1e-9))
    assert branch[-1].state.dat.data_ro == approx(-1.0)
    trunk = ph.switch_branch(event, bounds=(-1.0, 1.0), step=-0.1, **QUIET)
    assert (trunk[-1].parameters["p"], trunk[-1].norm, trunk[-1].index) == (-1.0, approx(0, abs=1e-9), 1)


def test_hopf_curve_stops_at_the_bogdanov_takens_point():
    problem = reaction(lambda u, p: [u[1], p.a + p.b * u[1] + u[0] ** 2 + u[0] * u[1]], {"a": -2.0, "b": 1.0}, 2)
    steady = ph.continue_steady(problem, constant(problem, -1.4, 0.0), "a", bounds=(-2.0, -0.5), **QUIET)
    curve = ph.continue_curve(steady.events("hopf")[0], "b", bounds=(-1.0, 1.0), step=-0.1, **QUIET)
    a, b = (np.array(values_of(curve, name)) for name in "ab")
    assert curve.stop_reason == "bogdanov_takens"
    assert a == approx(-(b**2), abs=1e-9)
    assert [point.frequency for point in curve] == approx(np.sqrt(2 * b), abs=1e-6)
    assert 0 < b[-1] < 1e-5


@pytest.mark.parametrize("cells", [40, 200], ids=["dense", "arnoldi"])
def test_dirichlet_rows_add_no_eigenvalue(cells):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(cells), "CG", 1)
    problem = ph.Problem(
        V,
        lambda u, v, p: (u.dx(0) * v.dx(0) - p.p * u * v) * fd.dx,
        {"p": 0.0},
        bcs=[fd.DirichletBC(V, 0, "on_boundary")],
    )
    branch = trivial_branch(problem, (0.0, 50.0))
    angles = np.pi * np.arange(1, cells) / cells
    laplacian = 6 * cells**2 * (1 - np.cos(angles)) / (2 + np.cos(angles))  # k^2 pi^2 on this mesh
    for point in branch:
        assert len(point.eigenvalues) >= 5
        assert point.eigenvalues == approx(point.parameters["p"] - laplacian[: len(point.eigenvalues)], abs=1e-7)
    assert values_of(branch.events("branch"), "p") == approx(laplacian[:2], rel=1e-10)


@pytest.mark.parametrize("frequency", [1.0, 2.0])
@pytest.mark.parametrize("cells", [2, 50], ids=["dense", "arnoldi"])
def test_one_pair_enters_while_another_leaves_in_the_same_step(cells, frequency):
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p - 0.5), *oscillator(u[2], u[3], 0.51 - p.p, frequency=p.w)]

    branch = trivial_branch(reaction(rates, {"p": 0.0, "w": frequency}, 4, cells=cells), (0.0, 1.0), step=0.9)
    assert values_of(branch.events("hopf"), "p") == approx([0.5, 0.51])
    assert [event.frequency for event in branch.events()] == approx([1.0, frequency])


def test_pair_that_enters_and_leaves_within_one_step():
    problem = reaction(lambda u, p: oscillator(*u, 1e-4 - (p.p - 0.53) ** 2), {"p": 0.0}, 2)
    assert values_of(trivial_branch(problem, (0.0, 1.0)).events("hopf"), "p") == approx([0.52, 0.54])


@pytest.mark.parametrize("cells", [2, 50], ids=["dense", "arnoldi"])
def test_multiple_and_coinciding_crossings(cells):
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p), *oscillator(u[2], u[3], p.p), p.p * u[4], (p.p - 0.01) * u[5]]

    branch = trivial_branch(reaction(rates, {"p": -0.33}, 6, cells=cells), (-0.33, 1.0), step=0.7)
    found = sorted((round(event.parameters["p"], 7), event.kind, event.multiplicity) for event in branch.events())
    assert found == [(0.0, "branch", 1), (0.0, "hopf", 2), (0.01, "branch", 1)]
    assert branch[-1].index == 6


def test_fast_hopf_pair_behind_hundreds_of_real_eigenvalues():
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(300), "CG", 1, dim=3)

    def residual(u, v, p):
        flux = fd.diag(fd.as_vector([1, 1, 1e-6])) * fd.grad(u)
        rates = fd.as_vector([*oscillator(u[0], u[1], p.p, frequency=200.0), -0.01 * u[2]])
        return (fd.inner(flux, fd.grad(v)) - fd.inner(rates, v)) * fd.dx(degree=2)

    (hopf,) = trivial_branch(ph.Problem(V, residual, {"p": -1.0}), (-1.0, 1.0), step=0.7).events()
    assert (hopf.parameters["p"], hopf.frequency) == (approx(0, abs=1e-8), approx(200.0))


def test_conserved_quantity_makes_the_index_uncertain_but_hides_no_crossing():
    problem = reaction(lambda u, p: [*oscillator(u[0], u[1], p.p), 0 * u[2]], {"p": -0.3}, 3)
    with pytest.warns(ph.ParhopfWarning, match="uncertain"):
        branch = trivial_branch(problem, (-0.3, 0.5))
    assert [(event.kind, round(event.parameters["p"], 6)) for event in branch.events()] == [("hopf", 0.0)]
    assert index_sequence(branch) == [0, 2]
    assert not any(point.reliable for point in branch)


def test_eigenvalues_that_act_only_through_a_constraint_are_found():
    """u' = -w with w = -u_xx - p u: the dynamic rows alone show nothing of the spectrum's size."""
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(100), "CG", 1, dim=2)

    def residual(u, v, p):
        return (u[1] * v[0] + (u[1] + p.p * u[0]) * v[1] - u[0].dx(0) * v[1].dx(0)) * fd.dx

    problem = ph.Problem(V, residual, {"p": 45.0}, mass=lambda u, v, p: u[0] * v[0] * fd.dx)
    (point,) = trivial_branch(problem, (45, 46), max_steps=0)
    assert (point.index, point.reliable, point.eigenvalues[0]) == (3, True, approx(45))
