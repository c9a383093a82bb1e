"""Targets, bounds, reasons to stop, and bad arguments."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, reaction, stuart_landau, stuart_landau_hopf, trivial_branch, values_of
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from pytest import approx

import parhopf as ph
from parhopf.continuation.events.tracks import links_between
from parhopf.continuation.newton.preconditioning import Candidate, PreconditionerPolicy
from parhopf.continuation.spectrum import Spectrum


@cache
def circle(size=1.0, span=1.0):
    """The steady states form the ellipse (u / size)^2 + (p / span)^2 = 1."""
    parameters = {"p": 0.0, "size": size, "span": span}
    return reaction(lambda u, p: [p.size * (1 - (u[0] / p.size) ** 2 - (p.p / p.span) ** 2)], parameters, 1)


def follow(problem=None, bounds=(-2, 2), **options):
    problem = problem or circle()
    guess = constant(problem, 0.9 * problem.parameters["size"])
    return ph.continue_steady(problem, guess, "p", bounds=bounds, **QUIET | options)


@settings(max_examples=8)
@given(st.lists(st.floats(0.001, 0.99999), min_size=1, max_size=3, unique=True), st.floats(0.05, 1.0))
def test_every_pass_of_a_target_is_landed_on(targets, step):
    branch = follow(bounds=(0, 2), targets=targets, step=step)
    for target in targets:
        states = [point.state.dat.data_ro[0] for point in branch.at(p=target)]
        assert states == approx(np.sqrt(1 - target**2) * np.array([1, -1]), abs=1e-7)
    assert (branch.stop_reason, branch[-1].parameters["p"]) == ("bounds", 0)


@pytest.mark.parametrize(("size", "span"), [(1.0, 1.0), (1e-5, 1e4), (1e6, 1e-5)])
def test_closed_branch_is_recognised_in_any_units(size, span):
    branch = follow(circle(size, span), bounds=(-2 * span, 2 * span))
    assert branch.stop_reason == "closed"
    assert values_of(branch.events("fold"), "p") == approx([span, -span], rel=1e-9)
    assert len(branch) == len(follow())


def test_closed_branch_repeats_no_target():
    assert len(follow(targets=[1e-3]).at(p=1e-3)) == 2


def test_natural_steps_are_equal_and_stall_at_a_fold():
    with pytest.warns(ph.ParhopfWarning, match="Stalled"):
        branch = follow(natural=True, step=0.125, stability=False)
    assert values_of(branch, "p")[:6] == approx(0.125 * np.arange(6))
    assert (branch.stop_reason, branch[-1].parameters["p"]) == ("stalled", approx(1, abs=1e-5))


def test_branch_that_runs_into_nan_keeps_its_points():
    problem = reaction(lambda u, p: [fd.sqrt(1 - p.p) * 1e-9 + p.p - u[0]], {"p": 0.0}, 1)
    with pytest.warns(ph.ParhopfWarning, match="NaN"):
        branch = trivial_branch(problem, (0, 2))
    assert (branch.stop_reason, branch[-1].parameters["p"]) == ("stalled", approx(1, abs=1e-5))


def test_callback_sees_every_point_and_can_stop():
    seen = []
    assert list(follow(max_steps=3, callback=seen.append)) == seen
    assert len(seen) == 4
    branch = follow(callback=lambda point: point.kind == "fold")
    assert (branch.stop_reason, len(branch.events())) == ("callback", 1)


def test_progress_line(capsys):
    branch = ph.continue_orbits(stuart_landau_hopf(), bounds=(0, 1), max_steps=1)
    header, line, last = capsys.readouterr().out.splitlines()
    assert header.split() == ["point", "p", "period", "norm", "index", "Newton", "Krylov", "time"]
    orbit = branch[0]
    expected = [0, orbit.parameters["p"], orbit.period, orbit.norm, 0, orbit.cost.newton, orbit.cost.krylov]
    assert list(map(float, line.split()[:-1])) == approx(expected)
    assert last == branch.stop_message
    assert str(branch) == "\n".join([header, line, last])


def test_a_resumed_branch_shows_where_the_stored_points_end(tmp_path, capsys):
    hopf = stuart_landau_hopf()
    for steps in 2, 3:
        capsys.readouterr()
        ph.continue_orbits(hopf, bounds=(0, 1), max_steps=steps, output=tmp_path)
    first_words = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert first_words == ["point", "0", "1", "Resuming", "2", "Took"]


def test_target_right_on_a_bifurcation_is_that_event():
    branch = trivial_branch(stuart_landau(p=-0.23), (-0.23, 0.3), targets=[0.0])
    assert branch.at(p=0.0) == branch.events("hopf") != []
    assert trivial_branch(stuart_landau(p=-0.5), (-0.5, 0), natural=True, step=0.25)[-1].kind == "hopf"


def test_asking_for_a_value_that_was_no_target_says_so():
    branch = follow(bounds=(0, 0.5))
    assert branch.at(p=0.7) == []
    with pytest.warns(ph.ParhopfWarning, match=r"targets=\[0.333\]"):
        assert branch.at(p=0.333) == []
    with pytest.raises(ph.InputError, match="p, size, span"):
        branch.at(q=1.0)
    with pytest.raises(ph.InputError, match="period_doubling"):
        branch.events("Hopf")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": (1, -1)}, "reversed"),
        ({"bounds": (0, float("nan"))}, "NaN"),
        ({"bounds": 1}, "two numbers"),
        ({"bounds": (1, 2)}, "starts at p = 0"),
        ({"targets": [5.0]}, "outside the bounds"),
        ({"targets": 0.5}, "list"),
        ({"step": 0}, "step"),
        ({"max_steps": 2.5}, "whole number"),
        ({"max_stepz": 2}, "max_stepz"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ph.InputError, match=cause):
        follow(**options)


def test_bad_starts_are_refused():
    problem = circle()
    for guess, name, cause in [
        (constant(problem, 1.0), "q", "no parameter 'q'"),
        (constant(problem, np.nan), "p", "NaN"),
        (fd.Function(stuart_landau().V), "p", "problem's space"),
    ]:
        with pytest.raises(ph.InputError, match=cause):
            ph.continue_steady(problem, guess, name, bounds=(0, 1))
    with pytest.raises(ph.InputError, match="not a Hopf point"):
        ph.continue_orbits(follow(max_steps=0)[0], bounds=(0, 1))
    without_solution = reaction(lambda u, p: [1 + p.p + u[0] ** 2], {"p": 0.0}, 1)
    with pytest.raises(ph.ConvergenceError, match=r"does not converge.*closer guess"):
        ph.continue_steady(without_solution, constant(without_solution, 0.3), "p", bounds=(0, 1))


def test_unstable_pair_that_meets_on_the_negative_axis_stays_on_its_tracks():
    def spectrum(first, second):
        return Spectrum(np.array([first, second, -1 + 3j, -1 - 3j]), (), np.empty((0, 1)), np.full(4, 1e-9))

    apart, met = spectrum(0.6 + 3.14j, 0.6 - 3.14j), spectrum(0.61 + np.pi * 1j, 0.59 + np.pi * 1j)
    assert sorted(links_between(apart, met, MPI.COMM_SELF)[:2]) == [0, 1]


def test_trial_of_a_worse_preconditioner_is_cut_short_and_remains_a_remedy():
    candidates = [Candidate("slow", lambda *_: "slow"), Candidate("worse", lambda *_: "worse")]
    policy = PreconditionerPolicy(lambda block: candidates, "test_")
    policy.for_block(None)
    policy.record(iterations=30, digits=3)
    assert policy.for_block(None) == "worse"
    assert not policy.abandons(iterations=90, digits=3)
    assert policy.abandons(iterations=90, digits=1)
    assert policy.has_remedy(attempts=1)
    assert policy.for_block(None) == "slow"
    assert not policy.is_on_trial
    assert policy.has_remedy(attempts=2)
    assert policy.for_block(None) == "worse"
    assert not policy.is_on_trial


def test_preconditioner_that_fails_only_after_a_first_success_is_given_up():
    candidates = [Candidate("first", lambda *_: "first"), Candidate("second", lambda *_: "second")]
    policy = PreconditionerPolicy(lambda block: candidates, "test_")
    kinds = []
    for attempts in range(1, 10):
        kinds.append(policy.for_block(None))
        policy.record(iterations=6, digits=3)
        if not policy.has_remedy(attempts):
            break
    assert kinds == ["first", "first", "second"]
