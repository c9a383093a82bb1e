"""Each option of docs/solver-options.md does what it says, and leaves the result as it is."""

import re
import subprocess
import sys
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, ROOT, constant, environment, first_hopf, petsc_options, reaction
from pytest import approx

import parhopf as ph
from parhopf import choices
from parhopf.steady.states import SteadyStates

CELLS = 20
SPACING = np.pi / CELLS
# The eigenvalues of -d²/dx² on linear elements. The cGL's are r - those of x - those of y ± i.
WAVES = 6 / SPACING**2 * (1 - np.cos(SPACING * np.arange(1, 3))) / (2 + np.cos(SPACING * np.arange(1, 3)))
ONSET = 2 * WAVES[0]


@cache
def problem():
    """Its 722 free unknowns take SLEPc, and the shared multigrid cycle."""
    return ph.models.cgl(fd.SquareMesh(CELLS, CELLS, np.pi, quadrilateral=True), dirichlet=True, r=1.9)


@cache
def hopf():
    return first_hopf(problem(), (1.9, 2.1), "r")


def rest(**options):
    with petsc_options(**options):
        return ph.continue_steady(problem(), fd.Function(problem().V), "r", bounds=(1, 3), max_steps=0, **QUIET)[0]


def first_orbit(stability=False, **options):
    start = hopf()
    with petsc_options(**options):
        return ph.continue_orbits(
            start, bounds=(1, 3), scheme=ph.Radau(2, 4), step=0.2, max_steps=1, stability=stability, **QUIET
        )[-1]


@cache
def usual_orbit():
    return first_orbit()


def assert_usual(orbit):
    assert (orbit.parameters["r"], orbit.period) == approx((usual_orbit().parameters["r"], usual_orbit().period), 1e-7)


@pytest.fixture
def view(tmp_path):
    return tmp_path / "view.txt"


def test_shift_invert_is_slepcs(view):
    state = rest(stability_eps_view=f"ascii:{view}")
    for words in "krylovschur", "generalized non-symmetric", "type: sinvert", "(stability_st_)", "type: lu":
        assert words in view.read_text()
    assert state.eigenvalues[0] == approx(1.9 - ONSET + 1j, abs=1e-10)


def test_slepc_shows_the_eigenvalues_of_the_equation(view):
    rest(stability_eps_view_values=f"ascii:{view}")
    assert f"{1.9 - ONSET:.5f}+1.00000i" in view.read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stability_st_pc_factor_mat_solver_type": "mumps"}, "mumps"),
        ({"stability_st_ksp_type": "bcgs", "stability_st_pc_type": "ilu"}, "type: bcgs"),
        ({"stability_st_pc_type": "gamg"}, "type: gamg"),
        ({"stability_pc_type": "ilu"}, "type: ilu"),
        ({"stability_eps_ncv": 44}, "(ncv): 44"),
    ],
    ids=str,
)
def test_options_reach_the_eigensolver(view, options, words):
    state = rest(stability_eps_view=f"ascii:{view}", parhopf_eigensolver="arnoldi", **options)
    assert words in view.read_text()
    assert state.reliable
    assert state.eigenvalues[0] == approx(1.9 - ONSET + 1j, abs=1e-9)


def test_slepcs_region_hides_no_eigenvalue():
    state = rest(stability_rg_type="interval", stability_rg_interval_endpoints="-9,-1,-9,9")
    assert state.reliable
    assert state.eigenvalues[0] == approx(1.9 - ONSET + 1j, abs=1e-10)


def test_slepc_can_be_asked_for_more_eigenvalues():
    assert len(rest(stability_eps_nev=30).eigenvalues) > 20 > len(rest().eigenvalues)


@pytest.mark.parametrize("name", ["stability_st_pc_type", "steady_ksp_type"])
def test_unknown_solver_is_refused(name):
    with pytest.raises(ph.InputError, match="nonesuch"):
        rest(**{name: "nonesuch"})


def test_time_steps_can_be_watched(view):
    decay = reaction(lambda u, p: [-p.p * u[0]], {"p": 1.0}, 1)
    with petsc_options(integrate_ts_view=f"ascii:{view}", integrate_ts_monitor=f"ascii:{view}.steps"):
        ph.integrate(decay, constant(decay, 1.0), 1.0)
    assert "ra34pw2" in view.read_text()
    assert re.search(r"^2 TS (\(integrate_\) )?dt", view.with_suffix(".txt.steps").read_text(), re.MULTILINE)


def test_newtons_vectors_are_nests_with_the_block_size(view):
    first_orbit(orbit_snes_view_solution=f"ascii:{view}", orbit_ksp_view=f"ascii:{view}::append")
    text = view.read_text()
    assert "VecNest" in text
    assert re.search(rf"rows={8 * problem().V.dim()}, cols={8 * problem().V.dim()}, bs=2", text)
    assert "shared circulant" in text


def test_snes_max_it_is_kept():
    cubic = reaction(lambda u, p: [p.p - u[0] ** 3], {"p": 1.0}, 1)

    def start(**options):
        with petsc_options(**options):
            return ph.continue_steady(cubic, constant(cubic, 2.0), "p", bounds=(1, 2), max_steps=0, **QUIET)[0]

    with pytest.raises(ph.ConvergenceError, match="after 2 iterations"):
        start(steady_snes_max_it=2)
    assert start(steady_snes_max_it=10).norm == approx(1, abs=1e-9)


def test_snes_asks_for_the_jacobian(monkeypatch):
    """With its own lag set, SNES takes fewer. That works only if they are made in its callback."""
    cubic = reaction(lambda u, p: [p.p - u[0] ** 3], {"p": 1.0}, 1)
    calls = []
    linearise = SteadyStates.linearise
    monkeypatch.setattr(SteadyStates, "linearise", lambda *given: calls.append(None) or linearise(*given))

    def count(**options):
        calls.clear()
        with petsc_options(**options):
            state = ph.continue_steady(cubic, constant(cubic, 1.2), "p", bounds=(1, 2), max_steps=0, **QUIET)[0]
        assert state.norm == approx(1, abs=1e-9)
        return len(calls)

    assert count(steady_snes_lag_jacobian=4) < count()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"orbit_fieldsplit_slices_pc_type": "lu"}, "mumps"),
        ({"orbit_fieldsplit_slices_pc_type": "ilu", "orbit_fieldsplit_slices_pc_factor_levels": 2}, "2 levels of fill"),
        ({"orbit_fieldsplit_border_pc_type": "svd"}, "type: svd"),
        (
            {
                "orbit_ksp_type": "fgmres",
                "orbit_fieldsplit_slices_ksp_type": "richardson",
                "orbit_fieldsplit_slices_ksp_max_it": 2,
            },
            "type: richardson",
        ),
        ({"orbit_snes_linesearch_type": "bt"}, "type: bt"),
        ({"orbit_ksp_rtol": 1e-9}, "relative=1e-09"),
    ],
    ids=str,
)
def test_options_reach_newtons_method(view, options, words):
    assert_usual(first_orbit(orbit_snes_view=f"ascii:{view}", **options))
    assert words in view.read_text()


@pytest.mark.parametrize(
    ("name", "value"), [(name, value) for name, values in choices.OPTIONS.items() for value in values]
)
def test_each_choice_can_be_seen_and_overridden(capsys, name, value):
    small = ph.models.cgl(fd.SquareMesh(8, 8, np.pi, quadrilateral=True), dirichlet=True, r=1.9)
    choices._print_once.cache_clear()
    with petsc_options(parhopf_view=None, **{f"parhopf_{name}": value}):
        start = first_hopf(small, (1.9, 2.2), "r")
        scheme = None if name == "first_scheme" else ph.Radau(4, 4)
        orbit = ph.continue_orbits(start, bounds=(1, 3), scheme=scheme, step=0.2, max_steps=1, **QUIET)[-1]
    printed = capsys.readouterr().out
    assert re.search(rf"-parhopf_{name}: {value}.*, since it is given", printed)
    # The first orbits are subcritical, and have the normal form's period.
    assert orbit.index == 1
    assert orbit.period == approx(ph.normal_form(start).period(orbit.parameters["r"]), rel=1e-4)


def test_default_choices_are_shown_with_their_reasons(capsys):
    choices._print_once.cache_clear()
    first_orbit(stability=True, parhopf_view=None)
    shown = dict(re.findall(r"-parhopf_(\w+): (\w+).*, since ", capsys.readouterr().out))
    assert shown == {
        "backward_diffusion": "false",
        "inner_solver": "direct",
        "shared_multigrid": "true",
        "preconditioner": "shared",
        "eigensolver": "arnoldi",
        "floquet_method": "subspace",
    }


def test_options_for_slepc_bring_the_method_that_has_it(view):
    assert first_orbit(stability=True, floquet_eps_view=f"ascii:{view}").index == 1
    assert "krylovschur" in view.read_text()


def test_multipliers_by_shift_invert_are_slepcs(view):
    orbit = first_orbit(stability=True, floquet_eps_view=f"ascii:{view}", parhopf_floquet_method="shift-invert")
    assert orbit.index == 1
    assert "type: sinvert" in view.read_text()


def test_manual_lists_every_choice():
    page = (ROOT / "docs/solver-options.md").read_text()
    for name, values in choices.OPTIONS.items():
        (row,) = [line for line in page.splitlines() if line.startswith(f"| `-parhopf_{name}`")]
        assert all(f"`{value}`" in row for value in values)


def test_parhopf_may_be_imported_before_firedrake(tmp_path):
    code = (
        "from parhopf import Radau, load_branch, make_ensemble, plot_diagram, continue_orbits;"
        "from petsc4py import PETSc; from pyop2.configuration import configuration;"
        "print(PETSc.Options().getInt('answer', 0), configuration['cache_dir'])"
    )
    variables = {name: value for name, value in environment().items() if name != "PYOP2_CACHE_DIR"}
    variables["FIREDRAKE_CACHE_DIR"] = str(tmp_path)
    output = subprocess.check_output([sys.executable, "-c", code, "-answer", "42"], env=variables, text=True)
    assert output.split()[:2] == ["42", str(tmp_path / "pyop2")]
