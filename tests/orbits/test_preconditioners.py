from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, first_hopf, petsc_options
from pytest import approx

import parhopf as ph
from parhopf.continuation.newton.preconditioning import Candidate
from parhopf.spacetime.preconditioners import circulant


@cache
def hopf_on(cells):
    mesh = fd.RectangleMesh(2 * cells, cells, 2 * np.pi, np.pi, quadrilateral=True)
    return first_hopf(ph.models.cgl(mesh, dirichlet=True, r=1.2), (1.2, 1.4), "r")


def first_steps(cells, scheme, **options):
    with petsc_options(**options):
        return ph.continue_orbits(
            hopf_on(cells), bounds=(1, 2), scheme=scheme, step=0.2, max_steps=1, stability=False, **QUIET
        )


@pytest.mark.parametrize("scheme", [ph.Trapezoid(8), ph.Radau(3, 3).refined_near(0.1), ph.Gauss(4, 2)], ids=str)
def test_all_preconditioners_give_the_same_orbit(scheme):
    direct = first_steps(5, scheme, parhopf_preconditioner="direct")[-1]
    assert direct.cost.krylov <= 3 * (direct.cost.newton + 1) + 12
    for outer in "circulant", "sweep":
        for inner in "direct", "multigrid":
            orbit = first_steps(5, scheme, parhopf_preconditioner=outer, parhopf_inner_solver=inner)[-1]
            assert (orbit.period, orbit.norm) == approx((direct.period, direct.norm), abs=1e-8)


@pytest.mark.parametrize("outer", ["circulant", "sweep"])
def test_krylov_counts_stay_level_when_the_mesh_is_halved(outer):
    options = {"parhopf_preconditioner": outer, "parhopf_inner_solver": "multigrid"}
    coarse, fine = (sum(orbit.cost.krylov for orbit in first_steps(n, ph.Radau(4, 2), **options)) for n in (14, 28))
    assert fine <= 1.3 * coarse


def test_trial_of_a_useless_preconditioner_ends_early_and_costs_no_step(monkeypatch):
    expected = first_steps(5, ph.Radau(4, 2))[-1]
    applications = []

    def useless(stack):
        applications[-1] += 1
        return stack

    def build(*_):
        applications.append(0)
        return useless

    kinds = [Candidate("circulant", circulant), Candidate("useless", build)]
    monkeypatch.setattr("parhopf.spacetime.equations.candidates", lambda _: kinds)
    monkeypatch.setattr("parhopf.continuation.newton.preconditioning.SLOW", 0.0)
    monkeypatch.setattr("parhopf.continuation.newton.preconditioning.TOLERATED_DECAY", -np.inf)
    found = first_steps(5, ph.Radau(4, 2))[-1]
    assert found.parameters == approx(expected.parameters, abs=1e-7)
    assert 0 < max(applications) < 50


def test_solver_is_snes_on_a_nest_with_a_schur_fieldsplit(tmp_path):
    view = tmp_path / "view.txt"
    first_steps(5, ph.Trapezoid(8), orbit_snes_view=f"ascii:{view}", orbit_ksp_gmres_restart=77)
    for words in "type: newtonls", "restart=77", "Schur preconditioner", "type: nest":
        assert words in view.read_text()


def test_unknown_choice_is_refused():
    with pytest.raises(ph.InputError, match="circulant, sweep, direct"):
        first_steps(5, ph.Trapezoid(8), parhopf_preconditioner="fast")
