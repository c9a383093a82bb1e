"""Multiple events of orbits, and curves of branch points. `test_parallel.py` runs these on two ranks too."""

from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, first_hopf, oscillator, reaction, values_of
from pytest import approx

import parhopf as ph

CELLS = 4
FIRST_MODE = 6 * (CELLS / np.pi) ** 2 * (1 - np.cos(np.pi / CELLS)) / (2 + np.cos(np.pi / CELLS))
ONSET = 0.25
BOUNDS = (-0.1, 0.27)


@cache
def square(turning):
    """A uniform oscillator z drives a pair w of zero mean, whose first modes are cos x and cos y.

    The pair turns `turning` times as fast as z. In that frame it obeys w' = Δw + γ w + |z| conj(w) - |w|² w, with
    γ = FIRST_MODE - 0.5. So its real part grows once |z|² = p exceeds 0.25.
    """
    mesh = fd.SquareMesh(CELLS, CELLS, np.pi, quadrilateral=True, comm=COMM)
    R = fd.FunctionSpace(mesh, "R", 0)
    V = fd.VectorFunctionSpace(mesh, "CG", 1) * R * R * R * R
    x, y = fd.SpatialCoordinate(mesh)

    def residual(state, test, p):
        a, b, real, imaginary, *multipliers = state
        pump = (real, imaginary)
        if turning == 1:
            pump = (2 * (real**2 - imaginary**2), 4 * real * imaginary)
        growth = FIRST_MODE - 0.5 - a**2 - b**2
        rates = [
            growth * a - turning * b + pump[0] * a + pump[1] * b - multipliers[0],
            growth * b + turning * a + pump[1] * a - pump[0] * b - multipliers[1],
            *oscillator(real, imaginary, p.p),
            a,
            b,
        ]
        diffusion = sum(fd.inner(fd.grad(state[k]), fd.grad(test[k])) for k in range(2))
        return (diffusion - fd.inner(fd.as_vector(rates), test)) * fd.dx(degree=5)

    def mass(state, test, p):
        return sum(state[k] * test[k] for k in range(4)) * fd.dx

    def slope(axis):
        return lambda state, p: (state[0].dx(axis) ** 2 + state[1].dx(axis) ** 2) / np.pi**2 * fd.dx

    outputs = {"along_x": slope(0), "along_y": slope(1)}
    return ph.Problem(V, residual, {"p": -0.1}, mass=mass, outputs=outputs, ensemble=ENSEMBLE), x, y


@cache
def event(turning):
    (found,) = ph.continue_orbits(first_hopf(square(turning)[0], (-0.1, 0.1)), bounds=BOUNDS, **QUIET).events()
    return found


def expected_slopes(turning, p, diagonal):
    """The mean squares of w_x and w_y to first order in the growth rate, from the mean fourth power of the mode."""
    growth = 2 * p - 0.5 if turning == 1 else np.sqrt(p) - 0.5
    nodes = np.cos(np.linspace(0, np.pi, CELLS + 1))
    line = np.interp((np.arange(4000) + 0.5) / 4000 * CELLS, np.arange(CELLS + 1), nodes)
    kurtosis = np.mean(line**4) / np.mean(line**2) ** 2
    if diagonal:
        return [FIRST_MODE * growth / (kurtosis + 3)] * 2
    return [FIRST_MODE * growth / kurtosis, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("turning", "kind"), [(1, "branch"), (0.5, "period_doubling")])
@pytest.mark.parametrize("given", ["shape", "diagonal"])
def test_stripes_and_squares_leave_a_double_event(turning, kind, given):
    double = event(turning)
    assert (double.kind, double.multiplicity, double.parameters["p"]) == (kind, 2, approx(ONSET, abs=1e-5))
    mode = [1, 1]
    if given == "shape":
        mode = fd.as_vector([fd.cos(square(turning)[1]), 0, 0, 0, 0, 0])
    last = ph.continue_orbits(double, bounds=BOUNDS, mode=mode, **QUIET)[-1]
    expected = expected_slopes(turning, BOUNDS[1], given == "diagonal")
    assert list(last.outputs.values()) == approx(expected, rel=0.02, abs=1e-9)
    assert (last.period, last.index, last.reliable) == (approx(2 * np.pi / turning), int(given == "diagonal"), True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "message"),
    [(None, "multiplicity 2"), ("standing", "symmetry"), ([1], "2 real"), ([1, 1j], "2 real"), ([0, 0], "2 real")],
)
def test_bad_mode_is_refused(mode, message):
    with pytest.raises(ph.InputError, match=message):
        ph.continue_orbits(event(1), bounds=BOUNDS, mode=mode, **QUIET)


@pytest.mark.slow
def test_branch_resumes_only_in_its_own_direction(tmp_path):
    options = {"bounds": BOUNDS, "output": tmp_path, "max_steps": 1, **QUIET}
    assert ph.continue_orbits(event(1), mode=[1, 0], **options)[0].outputs["along_y"] == approx(0, abs=1e-9)
    assert len(ph.continue_orbits(event(1), mode=[2, 0], **options | {"max_steps": 2})) == 2
    with pytest.raises(ph.StorageError, match="differs in mode"):
        ph.continue_orbits(event(1), mode=[0, 1], **options)


@pytest.mark.slow
def test_explore_finds_stripes_and_squares():
    """The outputs tell the two kinds of stripes apart. All squares are images of one."""
    problem = square(1)[0]
    diagram = ph.explore(problem, fd.Function(problem.V), "p", bounds=BOUNDS, **QUIET)
    ends = [branch[-1] for label, branch in diagram.items() if label.startswith("hopf1.branch1")]
    assert [end.index for end in ends] == [0, 0, 1]
    assert not diagram.failures


@pytest.mark.usefixtures("checked_jacobians")
@pytest.mark.parametrize("power", [2, 3], ids=["transcritical", "pitchfork"])
def test_curve_of_branch_points(power, tmp_path):
    """The old branch is w = q x, and the distance from it grows at the mean rate |z|² - q²."""

    def rates(u, p):
        x, y, w = u
        turning = oscillator(x, y, p.p, shear=0.5)
        distance = w - p.q * x
        return [*turning, p.q * turning[0] + (x**2 + y**2 + x - p.q**2) * distance - distance**power]

    hopf = first_hopf(reaction(rates, {"p": -0.1, "q": 0.4}, 3), (-0.1, 0.1))
    (found,) = ph.continue_orbits(hopf, bounds=(0, 0.3), **QUIET).events()
    options = {"bounds": (0.4, 0.6), "output": tmp_path, **QUIET}
    ph.continue_curve(found, "q", max_steps=1, **options)
    curve = ph.continue_curve(found, "q", **options)
    assert values_of(curve, "p") == approx(np.array(values_of(curve, "q")) ** 2, abs=1e-6)
    assert {(orbit.kind, orbit.index, orbit.reliable) for orbit in curve} == {("branch", 0, True)}
    assert curve[-1].parameters["q"] == 0.6
    beside = ph.continue_orbits(curve[-1], name="p", bounds=(0.3, 0.4), max_steps=1, **QUIET)[-1]
    assert beside.index == int(beside.parameters["p"] < 0.36)


@pytest.mark.slow
def test_branch_point_that_does_not_persist_has_no_curve():
    def rates(u, p):
        return [*oscillator(u[0], u[1], p.p), (u[0] ** 2 + u[1] ** 2 - 0.2) * u[2] - u[2] ** 3 + p.q]

    hopf = first_hopf(reaction(rates, {"p": -0.1, "q": 0.0}, 3), (-0.1, 0.1))
    (found,) = ph.continue_orbits(hopf, bounds=(0, 0.3), **QUIET).events()
    with pytest.raises(ph.InputError, match="does not persist"):
        ph.continue_curve(found, "q", bounds=(0, 0.1), **QUIET)
