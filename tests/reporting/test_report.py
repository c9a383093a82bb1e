"""Reports, clicked in Chromium. The orbits are Stuart-Landau's: |z|^2 = p, with the multiplier exp(-2 p T)."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, ROOT, environment, oscillator, reaction, stuart_landau, stuart_landau_hopf, trivial_branch
from pytest import approx

import parhopf as ph
from parhopf.cli.main import main
from parhopf.mesh.fields import to_array
from parhopf.mesh.parts import product
from parhopf.problem.problem import discrete_of
from parhopf.results.branch import UNFINISHED
from parhopf.results.fields import Fields
from parhopf.results.points import with_fields

AWKWARD = "<img src=x onerror=alert(1)> é $x$ &amp; %{y} <!--<script>"


@pytest.fixture(scope="module")
def branches():
    problem = stuart_landau()
    steady = trivial_branch(problem, (-0.2, 0.3))
    return {"rest": steady, "cycle": ph.continue_orbits(steady.events()[0], bounds=(0, 0.25), **QUIET)}


def saved(source, folder, **options):
    ph.report(source, **options).save(folder / "report.html")
    return folder / "report.html"


def data_of(report):
    return json.loads(re.search(r'id="data">(.*?)</script>', report.html)[1])


def made_up_orbit(template, V, field, scheme):
    """An orbit on any space, whose state at the angle a is field(a)."""
    blank = discrete_of(ph.Problem(V, lambda u, v, _: product(V, u, v), {}))
    state = np.array([to_array(field(2 * np.pi * phase)) for phase in scheme.phases])
    fields = Fields(blank, state, state, np.zeros(2), state[:0], scheme=scheme)
    return with_fields(replace(template, scheme=scheme, minimum=(), maximum=()), fields)


def test_click_shows_a_point_with_its_spectrum_and_its_motion(branches, reading, tmp_path):
    reader = reading(saved(branches, tmp_path))
    for orbit in branches["cycle"][4], branches["cycle"][7]:
        p = orbit.parameters["p"]
        reader.click_at(p, np.sqrt(p))
        facts = reader.facts()
        assert facts["verdict"] == "stable, index 0"
        assert [float(facts[name]) for name in ("p", "square", "period")] == approx([p, p, 2 * np.pi], rel=1e-4)
        assert reader.read("spectrum.data[0].x")[:2] == approx([1, np.exp(-4 * np.pi * p)], abs=1e-3)

    start = reader.read("solution.data[0].y[0]")
    reader.frame.wait_for_function(f"Math.abs(solution.data[0].y[0] - {start}) > 0.02")
    for component in 0, 1:
        reader.choose("component", f"u[{component}]")
        for frame in 5, 30:
            reader.go_to_frame(frame)
            expected = orbit.state_at(frame / 48 * orbit.period).dat.data_ro[0, component]
            assert np.array(reader.read("solution.data[0].y")) == approx(expected, abs=1e-4)

    reader.click_at(0, 0)
    assert (reader.facts()["event"], reader.facts()["frequency"]) == ("Hopf", "1")
    assert reader.read("spectrum.data[0].y")[:2] == approx([1, -1])
    assert not reader.frame.is_visible("#play")
    reader.read("document.activeElement.blur()")
    reader.page.keyboard.press("ArrowRight")
    assert reader.facts()["verdict"] == "unstable, index 2"


def test_torus_shows_its_frequencies_its_section_and_four_periods(reading, tmp_path):
    folder = ROOT / "tests/data/version4/tori"
    (torus,) = ph.load_branch(folder)
    ph.report(folder).save(tmp_path / "report.html")
    reader = reading(tmp_path / "report.html")
    assert reader.facts()["frequencies"] == "{:.8g} and {:.8g}".format(*torus.frequencies)
    x, y = (np.array(reader.read(f"spectrum.data[0].{axis}")) for axis in "xy")
    assert np.hypot(x, y) == approx(torus.modulation, rel=1e-4)
    reader.go_to_frame(3 * 48)
    assert float(reader.read("time.textContent")[4:]) == approx(3 * torus.period, rel=1e-3)


def test_axes_can_be_chosen(branches, reading, tmp_path):
    reader = reading(saved(branches, tmp_path))
    reader.choose("across", "minimum of u[1]")
    reader.choose("up", "square")
    line = reader.read("diagram.data.find(trace => trace.legendgroup == 'branch 1' && trace.x.length > 50)")
    assert np.square(line["x"]) == approx(line["y"], abs=1e-4)
    p = branches["cycle"][6].parameters["p"]
    reader.click_at(-np.sqrt(p), p)
    assert float(reader.facts()["p"]) == approx(p)
    reader.choose("up", "period")
    assert reader.frame.inner_text("#missing") == "No point on these axes: rest."


def test_notebook_shows_the_same_and_names_stay_text(reading, tmp_path):
    name = AWKWARD + "</script></iframe>\"'"
    outputs = {name: lambda u, p: fd.inner(u, u) * fd.dx}
    problem = reaction(lambda u, p: oscillator(*u, p.amplitude), {"amplitude": -0.2}, 2, outputs=outputs)
    report = ph.report({name: trivial_branch(problem, (-0.2, 0.2), "amplitude")}, title=name)
    (tmp_path / "cell.html").write_text(f'<meta charset="utf-8"><h1>A notebook</h1>{report._repr_html_()}')

    reader = reading(tmp_path / "cell.html")
    reader.choose("up", name)
    reader.click_at(0, 0)
    assert (reader.facts()["event"], reader.facts()[name]) == ("Hopf", "0")
    for place in "h1", "#branch option", "#diagram .ytitle":
        assert reader.frame.locator(place).first.text_content() == name
    assert reader.frame.locator("#diagram .legendtext").first.text_content() == name[:24] + "..."
    assert reader.frame.locator("#diagram .xtitle").text_content() == "parameter amplitude"


@pytest.mark.parametrize("shape", ["disk", "box"])
def test_fields_move_on_their_mesh(branches, reading, tmp_path, shape):
    mesh = ph.models.disk_mesh(3) if shape == "disk" else fd.UnitCubeMesh(2, 2, 2, hexahedral=True)
    V = fd.FunctionSpace(mesh, "CG", 1 + (shape == "disk"))
    x, y = (fd.Function(V).interpolate(fd.SpatialCoordinate(mesh)[axis]) for axis in (0, 1))
    orbit = made_up_orbit(
        branches["cycle"][-1], V, lambda a: fd.Function(V).assign(np.cos(a) * x + np.sin(a) * y), ph.Fourier(4)
    )
    reader = reading(saved(ph.Branch([orbit], "p", UNFINISHED), tmp_path))
    reader.go_to_frame(12)
    if shape == "box":
        assert reader.read("solution.data[0].intensity") == approx(reader.read("solution.data[0].y"), abs=0.02)
        assert reader.frame.locator("#solution canvas").is_visible()
        return
    pixels = np.array(reader.read("solution.data[0].z"), float)
    heights = np.linspace(-1, 1, 2 * len(pixels) + 1)[1::2, None]
    assert np.isfinite(pixels).mean() == approx(np.pi / 4, abs=0.01)
    assert np.nanmax(abs(pixels - heights)) < 0.02


def test_folder_is_reported_while_its_job_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    pages = []

    def look(orbit):
        if orbit.norm > 0.1:
            pages.append(data_of(ph.report(tmp_path)))
        return bool(pages)

    orbits = ph.continue_orbits(
        stuart_landau_hopf(), bounds=(0, 1), output=tmp_path / "a", keep=1, callback=look, **QUIET
    )
    ((branch,),) = (page["branches"] for page in pages)
    assert "has not finished" in branch["stop"]
    assert len(branch["points"]) == len(orbits) > 1
    assert "were not kept" in branch["points"][0]["films"]
    assert branch["points"][-1]["films"][0]["range"] == approx([-orbits[-1].norm, orbits[-1].norm], rel=5e-3)

    # The job may remove a point's file after the table has been read.
    next((tmp_path / "a/points").iterdir()).unlink()
    assert main(["report", str(tmp_path), "--output", str(tmp_path / "new/page.html")]) == 0
    assert "may be missing" in (tmp_path / "new/page.html").read_text()


def test_older_folders_are_reported(reading, tmp_path):
    old = [ROOT / "tests/data/version1", ROOT / "tests/data/version2/wave"]
    reader = reading(saved(old, tmp_path))
    assert "holds no mesh" in reader.frame.inner_text("#solution-note")
    assert float(reader.facts()["period"]) == approx(ph.load_branch(old[0] / "orbits")[-1].period)
    reader.choose("branch", "wave")
    assert np.ptp(reader.read("solution.data[0].y")) > 0


def test_report_without_fields_starts_neither_firedrake_nor_mpi(tmp_path):
    code = (
        "import sys; from parhopf.cli.main import main;"
        "assert main(['report', sys.argv[1], '--no-fields']) == 0;"
        "assert not {'firedrake', 'petsc4py', 'mpi4py.MPI'} & sys.modules.keys()"
    )
    folder = shutil.copytree(ROOT / "tests/data/version2/wave", tmp_path / AWKWARD)
    subprocess.run([sys.executable, "-c", code, folder], check=True, env=environment(), cwd=tmp_path)
    assert (tmp_path / "report.html").read_text().count("<img src=x") == 0


@pytest.mark.parametrize(
    ("cells", "orbits", "limit"), [(8, 30, 5.8e6), pytest.param(79, 200, 20e6, marks=pytest.mark.slow)]
)
def test_size_is_bounded_even_for_noise(branches, monkeypatch, cells, orbits, limit):
    """The larger mesh has 1,024,000 unknowns a slice."""
    if limit < 20e6:
        monkeypatch.setattr("parhopf.reporting.page.LARGEST_SIZE", limit - 1e5)
    V = fd.VectorFunctionSpace(fd.UnitCubeMesh(cells, cells, cells, hexahedral=True), "CG", 1, dim=2)
    noise = fd.RandomGenerator(fd.PCG64(seed=0))
    orbit = made_up_orbit(branches["cycle"][-1], V, lambda _: noise.normal(V), ph.Fourier(12))
    report = ph.report(ph.Branch([orbit] * orbits, "p", UNFINISHED))
    assert 0.8 * limit < len(report.html.encode()) < limit
    films = [point["films"] for point in data_of(report)["branches"][0]["points"]]
    assert [len(own) for own in films] == [2] * orbits
    # Noise does not compress, and the page says what it has lost.
    assert np.median([film["error"] for own in films for film in own]) > 0.02
