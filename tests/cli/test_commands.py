import csv
import io
import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from cases import ROOT, complaints, environment
from pytest import approx

import parhopf as ph
from parhopf.cli.main import main

STORED = ROOT / "tests/data/version1"


def parhopf(*arguments, launcher=(), **options):
    line = [*launcher, sys.executable, "-m", "parhopf", *map(str, arguments)]
    return subprocess.run(line, env=environment() | options.pop("env", {}), capture_output=True, text=True, **options)


@pytest.fixture
def here(capsys, monkeypatch):
    """Call the command in this process; return its status and what it printed."""
    monkeypatch.setattr(sys, "argv", list(sys.argv))

    def call(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        return status, "".join(capsys.readouterr())

    return call


def test_run_then_show_plot_and_export_under_an_awkward_name(here, tmp_path):
    output = tmp_path / "=été $1 $2"
    line = ["run", "cgl1d", "--cells", 4, "--set", "c3=1", "--bounds", "-1e-1", 0.1, "--step", 0.05, "--output", output]
    result = parhopf(*line, "--time-ranks", 2, launcher=["mpiexec", "--bind-to", "none", "-n", "2"])
    assert (result.returncode, complaints(result)) == (0, [])
    folder = (output / "orbits1").rename(output / "=1+1 é $x$")
    square = np.sqrt(0.35) - 0.5

    rows = list(csv.DictReader(io.StringIO(here("show", output, "--format", "csv")[1])))
    last = [row for row in rows if row["branch"] == "'=1+1 é $x$"][-1]
    assert (float(last["r"]), float(last["norm"]) ** 2, rows[0]["period"] != "") == (0.1, approx(square), True)
    assert float(rows[-1]["mu"]) == 0.1
    assert [float(last[name]) ** 2 for name in ("amplitude", "minimum 1")] == approx([square, square], rel=1e-3)
    orbits, steady = json.loads(here("show", output, "--format", "json", "--events")[1])
    assert (orbits["branch"], orbits["points"], steady["points"][0]["frequency"]) == (folder.name, [], approx(1))
    assert "hopf, frequency 1" in here("show", output)[1]

    for kind in "diagram", "multipliers", "space-time":
        assert here("plot", folder, "--kind", kind, "--output", tmp_path / f"{kind}.svg")[0] == 0
    assert "=1+1 é $x$" in (tmp_path / "diagram.svg").read_text().replace("\\", "")
    assert here("export", folder, "--frames", 3, "--output", tmp_path / "é x.pvd")[0] == 0
    assert (tmp_path / "é x.pvd").read_text().count("<DataSet") == 3
    with h5py.File(folder / "branch.h5") as file:
        assert file["norm"][-1] ** 2 == approx(square)
        assert {"firedrake", "petsc4py"} < json.loads(file.attrs["versions"]).keys()


def test_brusselator3d_resumes_a_folder_with_the_box_of_release_0_3(here, tmp_path):
    line = ["run", "brusselator3d", "--cells", 8, 1, 1, "--output", tmp_path]
    assert here(*line, "--size", "pi", "pi/4", "pi/4", "--wall-time", 0)[0] == 75
    assert here(*line, "--max-steps", 1)[0] == 0
    assert ph.load_branch(tmp_path / "orbits1")[0].period == approx(2 * np.pi / 1.059571, rel=0.01)


@pytest.mark.slow
def test_run_takes_a_gmsh_file_and_stops_at_its_wall_time(here, tmp_path):
    line = ["run", "cgl2d", "--mesh", ROOT / "tests/data/gmsh/text41.msh", "--dirichlet", 11, 12, "--output", tmp_path]
    assert here(*line, "--bounds", 2.4, 2.5, "--wall-time", 0)[0] == 75
    assert here(*line, "--bounds", 2.4, 2.5, "--max-steps", 7)[0] == 0
    assert ph.load_branch(tmp_path / "steady").events()[0].parameters["r"] == approx(np.pi**2 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "cgl1d", "--set", "R=1,5"], "has a comma. Write one number with a decimal point, as in 1.5"),
        (["run", "cgl1d", "--set", "r"], "NAME=VALUE"),
        (["run", "cgl1d", "--set", "r=nan"], "not a finite number"),
        (["run", "cgl1d", "--set", "r=1,mu=2"], "once for each"),
        (["run", "cgl1d", "--set", "R=1.5"], "no parameter 'R'. The problem has r, nu"),
        (["run", "cgl2d", "--cells", "4x4"], "spaces between several"),
        (["run", "cgl2d", "--cells", 4], "takes 2 positive numbers"),
        (["run", "cgl1d", "--vary", "mu"], "needs --bounds"),
        (["run", "cgl3d", "--cells", 900, 900, 900], "GB on a machine that allows"),
        (["run", "cgl3d", "--cells", 2000, 2000, 2000], "64-bit"),
        (["show", ROOT / "docs"], "There is no branch"),
        (["plot", STORED / "orbits", "--kind", "multipliers", "--point", 9], "no point 9"),
        (["plot", STORED, "--output", "picture"], "which format"),
        (["report", STORED, "--output", "page.png"], "End the name in .html"),
        (["export", STORED / "orbits"], "holds no mesh"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(here, arguments, cause):
    status, text = here(*arguments)
    assert status in (1, 2)
    assert cause in text


def test_tables_and_diagrams_start_neither_firedrake_nor_mpi(tmp_path):
    code = (
        "import sys; from parhopf.cli.main import main; folder = sys.argv[1];"
        "assert main(['show', folder]) == main(['plot', folder]) == 0;"
        "assert not {'firedrake', 'petsc4py', 'mpi4py.MPI'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code, STORED], check=True, env=environment(), cwd=tmp_path)


def test_branch_shows_as_a_table_in_a_notebook():
    branch = ph.load_branch(STORED / "steady")
    branch.stop_message = "<b> & co"
    assert branch._repr_html_().count("<tr>") == len(branch) + 1
    assert "&lt;b&gt; &amp; co" in branch._repr_html_()


def test_doctor_passes_what_works_and_says_how_to_mend_the_rest(tmp_path):
    (tmp_path / "slepc4py.py").write_text("raise ImportError('libslepc.so is missing')")
    result = parhopf("doctor", env={"PYTHONPATH": f"{tmp_path}:{ROOT}"})
    assert result.returncode == 1
    for words in (
        "ok     MPI",
        "ok     PETSc",
        "ok     parallel HDF5",
        "FAILED SLEPc: libslepc.so is missing",
        "pip install",
    ):
        assert words in result.stdout
