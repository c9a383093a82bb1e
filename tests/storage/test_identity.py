"""A folder never gives its branch to another equation, and always to its own."""

import shutil

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, ROOT, constant, reaction, trivial_branch, values_of
from pytest import approx

import parhopf as ph


def tube(heat=0.5, temperature=600.0):
    """Its exponential overflows on states of size 1 that change their sign."""
    V = fd.VectorFunctionSpace(fd.UnitIntervalMesh(4), "CG", 2, dim=2)

    def residual(u, v, p):
        rate = p.D * u[0] * fd.exp(25 - 25 * temperature / u[1])
        sinks = fd.as_vector([rate, 2.5 * (u[1] - temperature) - heat * temperature * rate])
        inside = fd.inner(u.dx(0), v.dx(0)) / 5 + fd.inner(u.dx(0) + sinks, v)
        return inside * fd.dx(degree=4) + fd.inner(u - fd.as_vector([1, temperature]), v) * fd.ds(1)

    return ph.Problem(V, residual, {"D": 0.1})


def follow_tube(folder, heat=0.5, temperature=600.0, **options):
    problem = tube(heat, temperature)
    return ph.continue_steady(
        problem, constant(problem, 1, temperature), "D", bounds=(0.1, 0.17), output=folder, **QUIET | options
    )


@pytest.mark.parametrize("temperature", [1.0, 600.0])
@pytest.mark.parametrize("version", [2, 3])
def test_edited_tube_is_refused_and_the_unchanged_one_resumes(tmp_path, temperature, version):
    """The folders of format 2 hold two steps, and fingerprints that are -inf for 600, and 1e81 for 1."""
    folder = tmp_path / "tube"
    if version == 2:
        shutil.copytree(ROOT / f"tests/data/version2/tube{temperature:.0f}", folder)
    else:
        follow_tube(folder, temperature=temperature, max_steps=2)
    before = values_of(ph.load_branch(folder, tube(temperature=temperature)), "D")
    with pytest.raises(ph.StorageError, match="differs in the equation"):
        follow_tube(folder, 0.55, temperature)
    with pytest.raises(ph.StorageError, match="another equation"):
        ph.load_branch(folder, tube(0.55, temperature))
    branch = follow_tube(folder, temperature=temperature)
    assert (values_of(branch, "D")[:3], branch.stop_reason) == (before, "bounds")
    assert values_of(branch.events("hopf"), "D") == approx([0.165], abs=1e-3)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("edit", ["growth", "cubic", "coupling", "late"])
def test_small_edit_of_any_term_is_noticed_in_any_units(tmp_path, size, edit):
    """The state is zero, and so solves every one of these equations."""

    def pose(**changed):
        unit = fd.Constant(size)
        factors = {name: fd.Constant(changed.get(name, 1.0)) for name in ("growth", "cubic", "coupling", "late")}

        def rates(u, p):
            growth = factors["growth"] * p.p + fd.conditional(p.p > 0.9, factors["late"], 0)
            return [growth * u[0] - factors["cubic"] * u[0] ** 3 / unit**2, factors["coupling"] * u[0] / unit - u[1]]

        return reaction(rates, {"p": -0.5}, 2)

    trivial_branch(pose(), (-0.5, 1), max_steps=2, output=tmp_path)
    with pytest.raises(ph.StorageError, match="differs in the equation"):
        trivial_branch(pose(**{edit: 1.001}), (-0.5, 1), output=tmp_path)
    assert len(trivial_branch(pose(), (-0.5, 1), max_steps=3, output=tmp_path)) == 4


def test_edit_that_only_the_stored_points_show(tmp_path):
    def pose(height):
        def rates(u, p):
            distance = ((p.p - 0.6) / 0.05) ** 2 + ((u[0] - p.p) / 1e-4) ** 2  # from a stretch of the branch
            return [p.p + fd.Constant(height) * fd.exp(-distance) - u[0]]

        return reaction(rates, {"p": 0.0}, 1)

    trivial_branch(pose(0.0), (0, 1), output=tmp_path)
    with pytest.raises(ph.StorageError, match="as its points show"):
        trivial_branch(pose(0.01), (0, 1), output=tmp_path)


def test_guess_that_differs_only_in_a_small_component_is_another_start(tmp_path):
    problem = reaction(lambda u, p: [p.p - u[0], u[1] - u[1] ** 3 * 1e18], {"p": 1.0}, 2)
    ph.continue_steady(problem, constant(problem, 1, 1e-9), "p", bounds=(1, 2), max_steps=1, output=tmp_path, **QUIET)
    with pytest.raises(ph.StorageError, match="start_state"):
        ph.continue_steady(problem, constant(problem, 1, -1e-9), "p", bounds=(1, 2), output=tmp_path, **QUIET)


@pytest.mark.parametrize("version", [3, 4])
def test_later_versions_open_whole_and_resume(tmp_path, version):
    """The files hold the uniform cGL orbits with c3 = 1, for which r = R^2 + R^4."""
    problem = ph.models.cgl(fd.UnitIntervalMesh(2), r=-0.1, c3=1.0)
    folder = shutil.copytree(ROOT / f"tests/data/version{version}/orbits", tmp_path / "orbits")
    stored = ph.load_branch(folder, problem)
    assert np.sum(stored[-1].state_at(1.0).dat.data_ro ** 2, axis=1) == approx(stored[-1].norm ** 2, rel=1e-3)
    (hopf,) = trivial_branch(problem, (-0.1, 0.1), "r").events()
    orbits = ph.continue_orbits(hopf, bounds=(0, 0.1), output=folder, **QUIET)
    assert [orbit.norm for orbit in orbits[:1]] == [orbit.norm for orbit in stored]
    assert orbits[-1].norm ** 2 + orbits[-1].norm ** 4 == approx(0.1, abs=1e-5)
    amplitudes = [orbit.amplitude for orbit in ph.load_branch(folder)]
    assert amplitudes[0] == (None if version == 3 else approx(stored[0].norm))
    assert amplitudes[1:] == approx([orbit.norm for orbit in orbits[1:]])


def test_edit_in_a_window_of_the_parameter_is_refused(tmp_path):
    """The state is zero in both equations, but the edit adds two branch points."""

    def follow(depth):
        def residual(u, v, p):
            growth = p.r - depth * fd.max_value(0, 0.08 - abs(p.r - 0.6))
            return (u.dx(0) * v.dx(0) - (growth - u**2) * u * v) * fd.dx

        problem = ph.Problem(fd.FunctionSpace(fd.UnitIntervalMesh(2), "CG", 1), residual, {"r": -1.0})
        return ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-1, 1), output=tmp_path / "a", **QUIET)

    follow(0)
    with pytest.raises(ph.StorageError, match="differs in the equation"):
        follow(20)
