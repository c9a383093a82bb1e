"""Solutions that no branch from the start leads to, against closed forms."""

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, constant, oscillator, reaction, stuart_landau
from pytest import approx
from scipy.optimize import brentq

import parhopf as ph


def bratu(unit=1.0):
    V = fd.FunctionSpace(fd.UnitIntervalMesh(16, comm=COMM), "CG", 3)

    def residual(u, v, p):
        return (u.dx(0) * v.dx(0) - p.p * fd.Constant(unit) * fd.exp(u / fd.Constant(unit)) * v) * fd.dx(degree=8)

    return ph.Problem(V, residual, {"p": 1.0}, bcs=[fd.DirichletBC(V, 0, "on_boundary")], ensemble=ENSEMBLE)


def bratu_peaks(p):
    """u(1/2) = 2 log cosh(t / 4), where t = sqrt(2 p) cosh(t / 4)."""
    roots = [brentq(lambda t: t - np.sqrt(2 * p) * np.cosh(t / 4), *ends) for ends in ((0, 4.8), (4.8, 40))]
    return 2 * np.log(np.cosh(np.array(roots) / 4))


@pytest.mark.parametrize(("p", "unit"), [(1.0, 1.0), (0.2, 1.0), (3.4, 1.0), (2.0, 1e-8), (2.0, 1e8)])
def test_both_bratu_solutions_come_from_zero(p, unit):
    problem = bratu(unit)
    found = ph.deflate(problem, fd.Function(problem.V), {"p": p}, **QUIET)
    assert [point.maximum[0] / unit for point in found] == approx(bratu_peaks(p), rel=1e-4)
    assert [(point.index, point.reliable) for point in found] == [(0, True), (1, True)]


def test_known_solution_is_its_own_guess_and_the_result_starts_a_branch():
    problem = bratu()
    lower = ph.continue_steady(problem, fd.Function(problem.V), "p", bounds=(1, 2), **QUIET)[-1]
    (upper,) = ph.deflate(problem, lower, known=[lower], **QUIET)
    assert upper.maximum[0] == approx(bratu_peaks(2.0)[1], rel=1e-4)
    (fold,) = ph.continue_steady(problem, upper, "p", bounds=(2, 4), **QUIET).events()
    assert fold.parameters["p"] == approx(3.513830719, rel=1e-6)
    assert ph.deflate(problem, lower, {"p": 3.6}, **QUIET) == []


def gray_scott():
    def rates(u, p):
        return [p.F * (1 - u[0]) - u[0] * u[1] ** 2, u[0] * u[1] ** 2 - (p.F + p.k) * u[1]]

    return reaction(rates, {"F": 0.05, "k": 0.05}, 2)


# The isola is F = 4 (F + k)^2 at its ends.
ISOLA_ENDS = np.sort(np.roots([4, 8 * 0.05 - 1, 4 * 0.05**2]))


def test_gray_scott_isola():
    problem = gray_scott()
    found = ph.deflate(problem, [constant(problem, 1, 0), constant(problem, 0.5, 0.5)], **QUIET)
    assert sorted(point.maximum[0] for point in found) == approx([0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1])
    isola = ph.continue_steady(problem, found[-1], "F", bounds=(0, 0.2), **QUIET)
    assert isola.stop_reason == "closed"
    assert sorted(fold.parameters["F"] for fold in isola.events("fold")) == approx(ISOLA_ENDS)


@pytest.mark.slow
def test_explore_finds_the_isola_once_and_resumes(tmp_path):
    problem = gray_scott()
    options = {
        "bounds": (0.005, 0.2),
        "depth": 0,
        "guesses": [constant(problem, 0.5, 0.5)],
        "output": tmp_path,
        **QUIET,
    }
    for _ in range(2):
        diagram = ph.explore(problem, constant(problem, 1, 0), "F", **options)
        assert list(diagram) == ["steady", "steady-down", "found1"]
        assert sorted(fold.parameters["F"] for fold in diagram["found1"].events("fold")) == approx(ISOLA_ENDS)


def circle(problem, radius, period):
    return ph.Guess(
        problem,
        lambda t: radius * fd.as_vector([fd.cos(2 * np.pi * t / period), fd.sin(2 * np.pi * t / period)]),
        period,
    )


@pytest.mark.parametrize(
    ("radius", "period"),
    [(0.1, 6.0), pytest.param(0.4, 7.5, marks=pytest.mark.slow), pytest.param(1.5, 5.5, marks=pytest.mark.slow)],
)
def test_cgl_has_a_small_and_a_large_orbit_below_its_hopf_point(radius, period):
    problem = ph.models.cgl(fd.IntervalMesh(4, np.pi, comm=COMM), r=-0.1, ensemble=ENSEMBLE)
    found = sorted(ph.deflate(problem, circle(problem, radius, period), most=2, **QUIET), key=lambda orbit: orbit.norm)
    squares = 0.5 + np.array([-1, 1]) * np.sqrt(0.15)
    assert [orbit.norm**2 for orbit in found] == approx(squares, rel=1e-5)
    assert [orbit.period for orbit in found] == approx(2 * np.pi / (1 - squares / 10), rel=1e-5)
    assert [orbit.index for orbit in found] == [1, 0]
    assert ph.continue_orbits(found[1], name="r", bounds=(-0.1, 0), **QUIET)[-1].norm == approx(1, rel=1e-5)


@pytest.mark.slow
def test_shifted_or_repeated_orbit_is_no_new_one():
    problem = stuart_landau(p=0.5)
    twice = ph.Guess(problem, lambda t: 0.7 * fd.as_vector([fd.cos(t + 1), fd.sin(t + 1)]), 4 * np.pi)
    (orbit,) = ph.deflate(problem, [twice, circle(problem, 0.6, 6.0)], **QUIET)
    assert (orbit.period, orbit.norm**2) == approx((2 * np.pi, 0.5), rel=1e-5)
    assert ph.deflate(problem, orbit, known=orbit, **QUIET) == []


def gauged(symmetry, unit=1.0):
    """|z|^2 = p turns at the frequency 1. Its imaginary part is measured in this unit."""

    def rates(u, p):
        real, imaginary = oscillator(u[0], u[1] / unit, p.p)
        return [real, unit * imaginary]

    return reaction(rates, {"p": 0.25}, 2, symmetries={"speed": symmetry})


@pytest.mark.parametrize("unit", [1.0, pytest.param(1e4, marks=pytest.mark.slow)])
def test_turned_wave_is_no_new_one(unit):
    symmetry = ph.Symmetry(lambda u: fd.as_vector([u[1] / unit, -unit * u[0]]))
    problem = gauged(symmetry, unit)
    guesses = [constant(problem, 0.5 * np.cos(angle), 0.5 * unit * np.sin(angle)) for angle in (0, 0.3, np.pi / 2)]
    (wave,) = [point for point in ph.deflate(problem, guesses, **QUIET) if point.conditions]
    assert (wave.parameters["speed"], wave.eigenvalues[0], wave.reliable) == (approx(1), approx(-0.5), True)


@pytest.mark.slow
def test_known_wave_is_no_new_orbit():
    problem = gauged(ph.Gauge())
    known = ph.deflate(problem, constant(problem, 0.5, 0), most=1, **QUIET)
    assert len(ph.deflate(problem, circle(problem, 0.6, 6.0), most=1, **QUIET)) == 1
    assert ph.deflate(problem, circle(problem, 0.6, 6.0), known=known, **QUIET) == []


@pytest.mark.slow
def test_uniform_orbit_keeps_no_speed_of_its_guess():
    mesh = fd.PeriodicIntervalMesh(4, np.pi, comm=COMM)
    problem = ph.models.cgl(mesh, degree=2, r=0.5, symmetries={"speed": ph.Translation()}, ensemble=ENSEMBLE)
    (x,) = fd.SpatialCoordinate(mesh)

    def shape(t):
        return (1.1 + 0.2 * fd.cos(2 * x)) * fd.as_vector([fd.cos(2 * np.pi * t / 7), fd.sin(2 * np.pi * t / 7)])

    (orbit,) = ph.deflate(problem, ph.Guess(problem, shape, 7.0, parameters={"speed": 0.3}), most=1, **QUIET)
    assert (orbit.norm**2, orbit.parameters["speed"]) == (approx(0.5 + 0.75**0.5), 0)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "degree", "rate", "patterns"), [(12, 3, 2.0, 1), (16, 1, 5.0, 2)])
def test_shifted_pattern_is_no_new_one(cells, degree, rate, patterns):
    """u'' + r u - u^3 = 0 on a ring has three uniform solutions, and a pattern for each wave number below sqrt(r)."""
    mesh = fd.PeriodicIntervalMesh(cells, 2 * np.pi, comm=COMM)
    V = fd.FunctionSpace(mesh, "CG", degree)
    (x,) = fd.SpatialCoordinate(mesh)

    def residual(u, v, p):
        return (u.dx(0) * v.dx(0) - (p.r - u**2) * u * v) * fd.dx

    problem = ph.Problem(V, residual, {"r": rate}, symmetries={"speed": ph.Translation()}, ensemble=ENSEMBLE)
    shapes = (2 * fd.sin(x + 0.1), 2 * fd.sin(x + 1.3) + 0.2, fd.sin(2 * x + 0.3), 0 * x + 0.3)
    found = ph.deflate(problem, [fd.Function(V).interpolate(shape) for shape in shapes], **QUIET)
    uniform = [point for point in found if not point.conditions]
    assert len(found) == patterns + 3
    assert sorted(point.maximum[0] for point in uniform) == approx([-(rate**0.5), 0, rate**0.5], abs=1e-8)
    assert [point.parameters["speed"] for point in uniform] == [0, 0, 0]


@pytest.mark.slow
def test_forced_duffing_has_three_responses():
    def rates(u, p):
        return [u[1], 0.1 * fd.cos(2 * np.pi * p.t / p.T) - 0.04 * u[1] - u[0] - p.p * u[0] ** 3]

    problem = reaction(rates, {"p": 0.2, "T": 2 * np.pi / 1.15}, 2, forcing_period="T")

    def guess(lag):
        return ph.Guess(problem, lambda t: fd.as_vector([fd.sin(1.15 * t - lag), 1.15 * fd.cos(1.15 * t - lag)]))

    # The first guess alone leads to the two stable responses only.
    found = sorted(ph.deflate(problem, [guess(0.0), guess(2.0)], **QUIET), key=lambda orbit: orbit.norm)
    # By harmonic balance, s ((1 - w^2 + 3 p s / 4)^2 + (0.04 w)^2) = 0.01 for the squared amplitude s.
    squares = np.sort(np.roots([0.15**2, 0.3 * (1 - 1.15**2), (1 - 1.15**2) ** 2 + 0.046**2, -0.01]))
    assert [orbit.maximum[0] for orbit in found] == approx(np.sqrt(squares), rel=0.02)
    assert [orbit.index for orbit in found] == [0, 1, 0]


def test_guess_that_overflows_is_named():
    problem = stuart_landau(p=0.5)
    guesses = [ph.Guess(problem, lambda t, r=r: r * fd.as_vector([fd.cos(t), fd.sin(t)]), 6.0) for r in (1, 1e160)]
    with pytest.raises(ph.InputError, match="guess 2"):
        ph.deflate(problem, guesses)


def test_bad_input():
    problem = bratu()
    zero = fd.Function(problem.V)
    (lower,) = ph.deflate(problem, zero, most=1, **QUIET)
    for arguments, options, words in [
        (([],), {}, "at least one guess"),
        (([1.0],), {}, "A guess is"),
        ((zero, {"q": 1.0}), {}, "q"),
        ((zero, {"p": 2.0}), {"known": [lower]}, "A known solution has p = 1"),
        ((zero,), {"known": [zero]}, "known must hold"),
        ((zero,), {"most": 0}, "most"),
    ]:
        with pytest.raises(ph.InputError, match=words):
            ph.deflate(problem, *arguments, **options)
