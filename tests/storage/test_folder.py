import shutil

import firedrake as fd
import h5py
import numpy as np
import pytest
from cases import QUIET, ROOT, constant, stuart_landau, stuart_landau_hopf, trivial_branch
from pytest import approx

import parhopf as ph


def test_everything_about_a_point_survives(tmp_path):
    hopf, folder = stuart_landau_hopf(), tmp_path / "=ein Ordner é"
    scheme = ph.Gauss(4, 3).refined_near(0.3)
    orbits = ph.continue_orbits(hopf, bounds=(0, 0.1), step=0.04, scheme=scheme, output=folder, **QUIET)
    loaded = ph.load_branch(folder, hopf.problem)
    assert (loaded.stop_reason, loaded.stop_message) == (orbits.stop_reason, orbits.stop_message)
    for before, after in zip(orbits, loaded, strict=True):
        for name in [name for name in vars(before) if name != "_fields"]:
            assert np.all(getattr(before, name) == getattr(after, name)), name
    assert fd.errornorm(orbits[-1].state_at(2.0), loaded[-1].state_at(2.0)) == 0
    assert ph.floquet(loaded[-1]).multipliers[:2] == approx(orbits[-1].multipliers[:2])


@pytest.mark.parametrize("kind", ["periodic", "discontinuous", "mixed", "edge", "extruded"])
def test_fields_are_found_again_under_another_numbering(tmp_path, kind):
    def pose(reorder):
        if kind == "extruded":
            mesh = fd.ExtrudedMesh(fd.UnitIntervalMesh(4, reorder=reorder), 3)
        else:
            mesh = (fd.PeriodicUnitSquareMesh if kind == "periodic" else fd.UnitSquareMesh)(3, 4, reorder=reorder)
        family = {"discontinuous": "DG", "edge": "N1curl"}.get(kind, "CG")
        V = fd.FunctionSpace(mesh, family, 2)
        V = V * fd.VectorFunctionSpace(mesh, "CG", 1) if kind == "mixed" else V
        x, y = fd.SpatialCoordinate(mesh)
        shapes = [fd.sin(5 * x + k) * fd.cos(3 * y) for k in range(V.value_size)]
        source = fd.as_vector(shapes) if V.value_shape else shapes[0]
        return ph.Problem(V, lambda u, v, p: fd.inner(u - p.p * source, v) * fd.dx(degree=6), {"p": 1.0})

    trivial_branch(pose(True), (1, 2), max_steps=0, stability=False, output=tmp_path)
    problem = pose(False)
    expected = trivial_branch(problem, (1, 2), max_steps=0, stability=False)[0].state
    assert fd.errornorm(expected, ph.load_branch(tmp_path, problem)[0].state) < 1e-9


def test_rerun_resumes_and_never_overwrites_another_branch(tmp_path):
    problem, seen = stuart_landau(), []
    whole = trivial_branch(problem, (-0.2, 0.2))
    trivial_branch(problem, (-0.2, 0.2), max_steps=3, output=tmp_path)
    resumed = trivial_branch(problem, (-0.2, 0.2), output=tmp_path, callback=seen.append)
    assert [point.parameters["p"] for point in resumed] == approx([point.parameters["p"] for point in whole])
    assert len(seen) == len(whole) - 4

    table = (tmp_path / "branch.h5").read_bytes()
    changed = ph.Problem(problem.V, lambda u, v, p: p.p * fd.inner(u, v) * fd.dx, problem.parameters)
    for other, bounds, cause in [(problem, (-0.2, 0.3), "bounds"), (changed, (-0.2, 0.2), "equation, mesh")]:
        with pytest.raises(ph.StorageError, match=cause):
            trivial_branch(other, bounds, output=tmp_path)
    with pytest.raises(ph.StorageError, match="start_state"):
        ph.continue_steady(problem, constant(problem, 0.1, 0.0), "p", bounds=(-0.2, 0.2), output=tmp_path)
    with pytest.raises(ph.StorageError, match="another equation"):
        ph.load_branch(tmp_path, changed)
    assert (tmp_path / "branch.h5").read_bytes() == table


def test_rerun_stops_where_the_same_callback_stopped(tmp_path):
    problem, options = stuart_landau(), {"output": tmp_path, "callback": lambda point: point.kind == "hopf"}
    first, again = (trivial_branch(problem, (-0.2, 0.2), **options) for _ in range(2))
    assert (len(again), again.stop_reason) == (len(first), "callback")
    assert trivial_branch(problem, (-0.2, 0.2), output=tmp_path).stop_reason == "bounds"


def test_version_1_opens_whole():
    """The files hold the uniform cGL orbit with c3 = 1, for which r = R^2 + R^4, and its Hopf point."""
    problem = ph.models.cgl(fd.UnitIntervalMesh(2), r=-0.1, c3=1.0)
    (hopf,) = ph.load_branch(ROOT / "tests/data/version1/steady", problem).events("hopf")
    assert (hopf.parameters["r"], hopf.frequency) == approx((0, 1))
    assert ph.normal_form(hopf).cubic == approx(-2 - 0.2j)
    orbit = ph.load_branch(ROOT / "tests/data/version1/orbits", problem)[-1]
    square = orbit.norm**2
    assert (square + square**2, orbit.period) == approx(
        (orbit.parameters["r"], 2 * np.pi / (1 - square / 10)), abs=1e-5
    )
    assert np.sum(orbit.state_at(1.0).dat.data_ro ** 2, axis=1) == approx(square, rel=1e-3)
    assert ph.floquet(orbit).multipliers[:2] == approx(orbit.multipliers[:2], abs=1e-8)


def test_unreadable_files_are_named(tmp_path):
    with pytest.raises(ph.StorageError, match="no branch"):
        ph.load_branch(tmp_path)
    table = tmp_path / "branch.h5"
    shutil.copy(ROOT / "tests/data/version1/steady/branch.h5", table)
    with pytest.raises(ph.InputError, match="without its fields"):
        ph.load_branch(tmp_path)[0].state  # noqa: B018
    with h5py.File(table, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ph.StorageError, match="version 99"):
        ph.load_branch(tmp_path)
    table.write_bytes(table.read_bytes()[:1000])
    with pytest.raises(ph.StorageError, match="damaged"):
        ph.load_branch(tmp_path)
    h5py.File(table, "w").close()
    with pytest.raises(ph.StorageError, match="not a parhopf"):
        ph.load_branch(tmp_path)


def test_version_2_opens_whole():
    """The files hold the cGL's travelling wave with k = 1 in its frame; only the last point has kept its fields."""
    folder = ROOT / "tests/data/version2/wave"
    problem = ph.models.cgl(ph.load_space(folder).mesh(), degree=3, r=0.9, symmetries={"speed": ph.Translation()})
    branch = ph.load_branch(folder, problem)
    assert [point.has_fields for point in branch] == [False, True]
    wave, square = branch[-1], 0.5 - np.sqrt(0.2)
    assert (wave.conditions, wave.parameters["speed"]) == (("speed",), approx(1 - square / 10, rel=1e-3))
    assert fd.norm(wave.state) ** 2 / (2 * np.pi) == approx(square, rel=1e-2)
    assert ph.eigenvalues(wave, 1) == approx([min(wave.eigenvalues, key=abs)])


def test_version_1_resumes(tmp_path):
    problem, folder = ph.models.cgl(fd.UnitIntervalMesh(2), r=-0.1, c3=1.0), tmp_path / "orbits"
    (hopf,) = ph.load_branch(ROOT / "tests/data/version1/steady", problem).events("hopf")
    before = ph.load_branch(shutil.copytree(ROOT / "tests/data/version1/orbits", folder))
    after = ph.continue_orbits(hopf, bounds=(0, 0.1), max_steps=3, output=folder, **QUIET)
    assert [orbit.norm for orbit in after[:2]] == [orbit.norm for orbit in before]
    assert after[2].norm ** 2 + after[2].norm ** 4 == approx(after[2].parameters["r"], abs=1e-5)
