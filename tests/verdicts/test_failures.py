"""A library that fails costs a verdict or the rest of a branch, but never the points that were found."""

from itertools import count

import numpy as np
import pytest
from cases import QUIET, reaction, stuart_landau, stuart_landau_hopf, trivial_branch
from petsc4py import PETSc
from pytest import approx

import parhopf as ph
from parhopf.linear.eigen import dense
from parhopf.linear.matrix import Action, Matrix
from parhopf.multipliers import spectra

ERRORS = [np.linalg.LinAlgError("injected"), SystemError("injected"), PETSc.Error(76), FloatingPointError("injected")]


def failing(monkeypatch, owner, name, error, calls):
    """Make these calls of a function raise."""
    original, counter = getattr(owner, name), count()

    def function(*arguments, **options):
        if next(counter) in calls:
            raise error
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, function)


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_failed_spectrum_names_its_interval_and_the_branch_goes_on(monkeypatch, error):
    failing(monkeypatch, dense._Problem, "all_pairs", error, [4])
    with pytest.warns(ph.ParhopfWarning, match=r"uncertain for p in \[-1, -0\.\d+\] \(a numerical library failed"):
        branch = trivial_branch(stuart_landau(p=-1.0), (-1, 1))
    assert (branch.stop_reason, branch.events("hopf")[0].parameters["p"]) == ("bounds", approx(0, abs=1e-9))
    assert 2 <= sum(not point.reliable for point in branch) <= 3


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_solver_that_fails_for_good_leaves_the_points_so_far(monkeypatch, error):
    problem = reaction(lambda u, p: [p.p - u[0] - u[0] ** 3], {"p": 0.0}, 1)

    def break_solver(point):
        if point.parameters["p"] > 1:
            failing(monkeypatch, Matrix, "multiply", error, range(10**9))

    with pytest.warns(ph.ParhopfWarning, match="Stalled"):
        branch = trivial_branch(problem, (0, 5), callback=break_solver)
    assert (branch.stop_reason, branch[-1].parameters["p"] > 1) == ("stalled", True)


def test_mistake_in_a_callback_of_petsc_is_not_taken_for_a_failed_step(monkeypatch):
    problem = stuart_landau(p=-1.0)
    failing(monkeypatch, Action, "mult", AttributeError("injected"), range(10**9))
    with pytest.raises(AttributeError, match="injected"):
        trivial_branch(problem, (-1, 1))


def test_failed_multipliers_leave_the_orbit(monkeypatch):
    hopf = stuart_landau_hopf()
    failing(monkeypatch, spectra, "without_neutral", ERRORS[0], range(10**9))
    with pytest.warns(ph.ParhopfWarning, match="uncertain"):
        orbit = ph.continue_orbits(hopf, bounds=(0, 0.1), **QUIET)[-1]
    assert (orbit.norm**2, orbit.reliable) == (approx(0.1, rel=1e-5), False)
    with pytest.raises(ph.ConvergenceError, match="LinAlgError"):
        ph.floquet(orbit)


def test_exception_of_the_users_callback_is_left_as_it_is():
    with pytest.raises(np.linalg.LinAlgError):
        trivial_branch(stuart_landau(), (-0.2, 0.2), callback=lambda point: np.linalg.inv(np.zeros((2, 2))))


def test_strict_numpy_settings_do_no_harm():
    with np.errstate(all="raise"):
        (hopf,) = trivial_branch(stuart_landau(), (-0.2, 0.2)).events()
        assert ph.continue_orbits(hopf, bounds=(0, 0.1), **QUIET)[-1].index == 0
