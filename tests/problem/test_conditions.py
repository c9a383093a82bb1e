"""Constraints and symmetries, on problems whose solutions are known."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, index_sequence, oscillator, reaction, ring, ring_hopf, trivial_branch, values_of
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import parhopf as ph
from parhopf.results.points import fields_of, with_fields
from parhopf.steady.modes import chosen_modes


def mean_square(u, p):
    return (fd.inner(u, u) - p.size) * fd.dx


@cache
def exchanging(cells):
    """Stuart-Landau with the growth rate p + w, where w trades with a store: w + store is conserved."""

    def rates(u, p):
        trade = u[3] - u[2]
        return [*oscillator(u[0], u[1], p.p + u[2]), trade, -trade]

    total = ph.Constraint(lambda u, p: (u[2] + u[3] - p.total) * fd.dx)
    return reaction(rates, {"p": -0.5, "total": 0.4}, 4, cells=cells, constraints={"total": total})


@pytest.mark.parametrize("cells", [2, 80], ids=["dense", "Arnoldi"])
def test_conserved_quantity_leaves_no_eigenvalue_and_no_multiplier(cells):
    problem = exchanging(cells)
    steady = trivial_branch(problem, (-0.5, 0.0), step=0.4)
    (hopf,) = steady.events()
    assert hopf.parameters == approx({"p": -0.2, "total": 0.4, "total_source": 0.0})
    assert steady[0].eigenvalues[:3] == approx([-0.3 + 1j, -0.3 - 1j, -2])
    orbit = ph.continue_orbits(hopf, bounds=(-0.5, -0.15), step=0.2, **QUIET)[-1]
    assert orbit.multipliers[:2] == approx([1, np.exp(-0.2 * np.pi)], abs=1e-6)
    assert (orbit.index, orbit.reliable, orbit.conditions) == (0, True, ("total",))


def test_constraint_gives_a_size_to_components_that_start_from_zero():
    (start,) = trivial_branch(exchanging(80), (-0.5, 0.0), max_steps=0)
    assert fields_of(start).scales.sizes[2:] == approx([0.2, 0.2], rel=0.05)


def test_hopf_curve_keeps_a_conserved_quantity():
    hopf = trivial_branch(exchanging(2), (-0.5, 0.0), step=0.4).events()[0]
    curve = ph.continue_curve(hopf, "total", bounds=(0.4, 1.0), step=0.3, **QUIET)
    assert values_of(curve, "p") == approx(-np.array(values_of(curve, "total")) / 2)


def test_freed_parameter_that_cannot_change_a_conserved_quantity_is_refused():
    total = ph.Constraint(lambda u, p: (u[0] + u[1]) * fd.dx, frees="k")
    with pytest.raises(ph.InputError, match="conserves 'total' whatever k is"):
        reaction(lambda u, p: [p.k * u[1] - u[0], u[0] - p.k * u[1]], {"k": 1.0}, 2, constraints={"total": total})


def test_quantity_that_is_not_conserved_gets_no_silent_source():
    def pose(decay):
        total = {"total": ph.Constraint(lambda u, p: (u[0] + u[1] - 1) * fd.dx)}
        return reaction(
            lambda u, p: [u[1] - u[0] - p.decay * u[0], u[0] - u[1]], {"decay": decay}, 2, constraints=total
        )

    with pytest.raises(ph.InputError, match="does not conserve 'total'"):
        pose(0.1)
    with pytest.warns(ph.ParhopfWarning, match="conservation laws"):
        branch = trivial_branch(pose(0.0), (0, 1), "decay", max_steps=1)
    assert [point.reliable for point in branch] == [True, False]


def test_wave_ends_where_it_shrinks_into_another_hopf_point():
    problem = reaction(lambda u, p: oscillator(*u, p.p * (1 - p.p)), {"p": -0.1}, 2, symmetries={"turn": ph.Gauge()})
    wave = ph.continue_waves(trivial_branch(problem, (-0.1, 0.1), step=0.15).events()[0], bounds=(-1, 2), **QUIET)
    assert (wave.stop_reason, wave[-1].parameters["p"], wave.events()) == ("hopf", approx(1, abs=1e-3), [])


def test_constraint_carries_over_as_a_mean_and_switches_off_and_on():
    """With a |z|^2 in place of |z|^2, a mean square `size` needs a = p / size."""
    values, constraints = {"p": 0.5, "a": 1.0, "size": 0.5}, {"size": ph.Constraint(mean_square, frees="a")}
    problem = reaction(
        lambda u, p: oscillator(*u, p.p + (1 - p.a) * fd.inner(u, u)), values, 2, constraints=constraints
    )
    guess = ph.Guess(problem, lambda t: 0.7 * fd.as_vector([fd.cos(t), fd.sin(t)]), 6.0)
    held = ph.continue_orbits(guess, name="p", bounds=(0.5, 0.7), step=0.1, **QUIET)
    assert values_of(held, "a") == approx(2 * np.array(values_of(held, "p")), rel=1e-6)
    assert held[-1].multipliers[1] == approx(np.exp(-2 * 0.7 * 2 * np.pi), rel=1e-2)  # of the equation at a fixed a
    loose = ph.continue_orbits(held[-1], bounds=(0.7, 0.8), step=0.1, without=["size"], **QUIET)
    assert (loose[-1].parameters["a"], loose[-1].norm ** 2) == approx((1.4, 0.8 / 1.4), rel=1e-6)
    assert ph.continue_orbits(loose[-1], bounds=(0, 1), max_steps=0, **QUIET)[0].without == ("size",)
    again = ph.continue_orbits(loose[-1], bounds=(0, 1), max_steps=0, without=(), **QUIET)[0]
    assert again.parameters["a"] == approx(1.6, rel=1e-6)


def test_steered_branch_reports_the_fold_of_the_equation_and_not_its_own_turn():
    """For the rate a + size - u^2 on the path u = size, the branch does not turn, but the equation folds at u = 0."""
    at_size = ph.Constraint(lambda u, p: (u[0] - p.size) * fd.dx, frees="a")
    problem = reaction(
        lambda u, p: [p.a + p.size - u[0] ** 2, -u[1]], {"a": 0.0, "size": 1.0}, 2, constraints={"c": at_size}
    )
    branch = ph.continue_steady(problem, constant(problem, 1.0, 0.0), "size", bounds=(-0.7, 1.0), **QUIET)
    (event,) = branch.events()
    assert (event.kind, event.parameters["size"], index_sequence(branch)) == ("fold", approx(0, abs=1e-8), [0, 1])


@pytest.mark.parametrize("direction", [1, -1])
def test_travelling_wave_is_the_same_as_an_orbit_and_in_its_frame(direction):
    options = {"bounds": (0.9, 1.1), "step": 0.1 * direction, **QUIET}
    orbit, wave = (
        ph.continue_orbits(ring_hopf(), mode="travelling", **options)[-1],
        ph.continue_waves(ring_hopf(), **options)[-1],
    )
    square, frame = 0.5 - np.sqrt(0.15), ph.lab_frame(wave)
    assert (wave.norm**2, wave.parameters["speed"]) == approx((square, direction * (1 - square / 10)), rel=1e-4)
    assert (orbit.conditions, wave.conditions, orbit.index, wave.index) == ((), ("speed",), 5, 5)
    assert (orbit.period, orbit.norm) == approx((frame.period, wave.norm), rel=1e-5)
    assert abs(orbit.multipliers[:6]) == approx(abs(frame.multipliers[:6]), rel=1e-3)
    for moving in orbit, frame:  # u_t = -speed u_x
        early, late = moving.state_at(1.0), moving.state_at(1.01)
        drift = fd.assemble(fd.inner(early - late, early.dx(0)) * fd.dx) / fd.norm(early.dx(0)) ** 2 / 0.01
        assert drift == approx(wave.parameters["speed"], rel=1e-3)


def test_standing_wave_loses_the_multiplier_of_its_symmetry():
    orbit = ph.continue_orbits(ring_hopf(), mode="standing", bounds=(0.95, 1.1), step=0.1, **QUIET)[-1]
    assert (orbit.conditions, orbit.index, orbit.reliable) == (("speed",), 3, True)
    assert (orbit.parameters["speed"], np.sum(abs(orbit.multipliers - 1) < 1e-3)) == approx((0, 1), abs=1e-9)
    assert abs(ph.floquet(orbit, method="schur").multipliers[:5]) == approx(abs(orbit.multipliers[:5]), rel=1e-6)


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_waves_by_name_do_not_depend_on_the_basis(seed):
    hopf = ring_hopf()
    mixing = np.random.default_rng(seed).standard_normal((2, 4)).view(complex)
    fields = replace(fields_of(hopf), modes=mixing @ fields_of(hopf).modes)
    for name in "standing", "travelling":
        first, second = (chosen_modes(event, name)[0] for event in (hopf, with_fields(hopf, fields)))
        assert abs(fields.problem.space.inner(first, second)) == approx(1)


@pytest.mark.parametrize("angle", [0.0, np.pi / 2, 1e-9])
def test_wave_with_a_real_profile_is_reliable(angle):
    """The other component holds only rounding, which must not pass for its size."""
    problem = reaction(lambda u, p: oscillator(*u, p.p), {"p": 1.0}, 2, symmetries={"speed": ph.Gauge()})
    guess = constant(problem, np.cos(angle), np.sin(angle))
    (wave,) = ph.continue_steady(problem, guess, "p", bounds=(1, 13), max_steps=0, **QUIET)
    assert (wave.eigenvalues[0], wave.reliable) == (approx(-2), True)
    assert fields_of(wave).scales.sizes == approx([1, 1], rel=0.01)


def test_mesh_that_splits_a_double_point_and_pins_a_wave_changes_no_verdict():
    mesh = fd.PeriodicIntervalMesh(10, 2 * np.pi)
    x = mesh.coordinates.dat.data
    x += 0.2 * np.sin(2 * x + 1)
    problem = ph.models.cgl(mesh, degree=3, mu=0.5, r=0.9, symmetries={"speed": ph.Translation()})
    (hopf,) = trivial_branch(problem, (0.9, 1.1), "r", step=0.15).events()
    assert (hopf.multiplicity, hopf.parameters["r"]) == (2, approx(1, abs=2e-4))
    split = trivial_branch(problem, (0.9, 1.1), "r", step=0.15, without=["speed"]).events()
    assert [event.multiplicity for event in split] == [1, 1]
    wave = ph.continue_waves(hopf, bounds=(0.7, 1.3), **QUIET)
    assert index_sequence(wave) == [5, 4, 2, 0]
    assert values_of(wave.events(), "r") == approx([0.75, 0.750062, 1.211624], abs=2e-3)


@pytest.mark.parametrize("symmetry", [ph.Gauge(), ph.Symmetry(lambda u: -fd.perp(u))], ids=["gauge", "own"])
def test_uniform_oscillation_is_steady_in_a_turning_frame(symmetry):
    """It does not move along the other symmetry, whose condition is dropped."""
    problem = ph.models.cgl(
        fd.PeriodicIntervalMesh(3, 1.0), r=-0.1, symmetries={"shift": ph.Translation(), "turn": symmetry}
    )
    wave = ph.continue_waves(
        trivial_branch(problem, (-0.1, 0.1), "r", step=0.15).events()[0], bounds=(-0.3, 0.2), **QUIET
    )
    square = np.array([point.norm**2 for point in wave])
    assert (wave[-1].conditions, index_sequence(wave)) == (("turn",), [1, 0])
    assert values_of(wave, "turn") == approx(1 - square / 10)
    curve = ph.continue_curve(wave.events("fold")[0], "c5", bounds=(1, 2), step=0.5, **QUIET)
    assert values_of(curve, "r") == approx(-0.25 / np.array(values_of(curve, "c5")))
    rest = ph.continue_steady(problem, constant(problem, 1e-3, 0.0), "r", bounds=(-0.1, 0), max_steps=0, **QUIET)[0]
    assert (rest.norm, rest.conditions) == (approx(0, abs=1e-9), ())


def test_square_box_takes_a_shape_or_coefficients():
    """u_t = Δu + p u - u^3: stripes and squares have mean squares in the ratio 2/3 to 4/9."""
    mesh = fd.SquareMesh(3, 3, np.pi, quadrilateral=True)
    V, (x, y) = fd.FunctionSpace(mesh, "CG", 3), fd.SpatialCoordinate(mesh)
    problem = ph.Problem(
        V, lambda u, v, p: (fd.inner(fd.grad(u), fd.grad(v)) - (p.p * u - u**3) * v) * fd.dx, {"p": 0.9}
    )
    (event,) = trivial_branch(problem, (0.9, 1.1), step=0.15).events()
    weights = [fd.assemble(real * fd.cos(x) * fd.dx) for real, _ in event.eigenvectors]
    products = [[fd.assemble(a * b * fd.dx) for a, _ in event.eigenvectors] for b, _ in event.eigenvectors]
    for mode, expected in (
        (fd.cos(x), 2 / 3),
        (fd.cos(x) + fd.cos(y), 4 / 9),
        (np.linalg.solve(products, weights), 2 / 3),
    ):
        end = ph.switch_branch(event, mode=mode, bounds=(0.99, 1.01), step=0.01, **QUIET)[-1]
        assert end.norm**2 / (1.01 - event.parameters["p"]) == approx(expected, rel=5e-3)
    for mode, message in (
        (None, "multiplicity 2"),
        ("standing", "Name the symmetry"),
        ([1], "2 finite"),
        (fd.cos(2 * x), "no part"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.switch_branch(event, mode=mode, bounds=(0.99, 1.01))


def test_bad_conditions_are_named():
    mesh = fd.UnitIntervalMesh(2)
    for symmetries, message in [
        ([ph.Translation()], "must be a dict"),
        ({"s": ph.Translation(1)}, "axes 0 to 0"),
        ({"s": ph.Rotation()}, "2D or 3D"),
        ({"s": ph.Gauge((0, 2))}, "distinct components"),
        ({"s": ph.Symmetry(lambda u: u[0])}, "shape"),
    ]:
        with pytest.raises(ph.InputError, match=message):
            ph.models.cgl(mesh, symmetries=symmetries)
    with pytest.raises(ph.InputError, match="without= names 'sped'"):
        trivial_branch(ring(), (0.9, 1.0), "r", without=["sped"])
    with pytest.raises(ph.InputError, match="already freed"):
        trivial_branch(exchanging(2), (-1, 1), "total_source")
