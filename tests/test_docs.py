"""The manual's samples run, its API is complete, and its formulas are those of the code. CI builds the site itself."""

import re
import shlex
import sys
from functools import cache

import numpy as np
import pytest
from cases import QUIET, ROOT, constant, reaction
from numpy.polynomial import Legendre, Polynomial
from pytest import approx
from scipy.linalg import block_diag, svdvals

import parhopf as ph
from parhopf.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RESULT_CLASSES = {
    "Floquet",
    "FloquetMode",
    "HopfNormalForm",
    "LabFrame",
    "PhysicalGroups",
    "PhaseResponse",
    "Report",
    "Trajectory",
}


def code_blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def samples():
    """Each Python block is a program, but for the tutorial's, which are one together."""
    programs = {}
    for page in PAGES:
        blocks = code_blocks(page, "python")
        if page.stem == "tutorial":
            blocks = ["\n".join(blocks)]
        for number, block in enumerate(blocks, start=1):
            programs[f"{page.stem}-{number}"] = block
    return programs


@pytest.mark.parametrize("name", samples())
def test_sample_runs_by_itself(name, tmp_path, monkeypatch):
    """In a fresh namespace and folder, but in this process, where the forms of other samples are compiled already."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "demos").symlink_to(ROOT / "demos")
    program = samples()[name]
    names = {"__name__": "__main__"}
    exec(compile(program, name, "exec"), names)
    for picture in re.findall(r'savefig\("(.*?)"\)', program):
        assert (tmp_path / picture).stat().st_size > 10_000
    if name == "README-1":
        assert names["orbit"].index == 0
        assert names["orbit"].period == approx(2 * np.pi, abs=1e-6)


def test_commands_run(tmp_path, monkeypatch):
    """In this process and on one rank; `doctor` and mpiexec have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    (block,) = code_blocks(ROOT / "docs/command-line.md", "sh")
    for line in block.splitlines()[1:]:
        assert main(shlex.split(line.split("parhopf ")[1])) == 0
    assert {"diagram.pdf", "space-time.png", "report.html", "orbit.pvd"} < {path.name for path in tmp_path.iterdir()}


def test_links_lead_somewhere_in_the_repository_too():
    for page in PAGES:
        prose = re.sub(r"\$\$.*?\$\$", "", page.read_text(), flags=re.DOTALL)
        links = re.findall(r"]\((?!http)([^)#]+)", prose)
        assert [link for link in links if not (page.parent / link).exists()] == []


def test_api_has_every_public_name():
    main_part, models_part = (ROOT / "docs/api.md").read_text().split(".. module:: parhopf.models")
    entry = re.compile(r"^\.\. auto(?:class|exception|function):: (?:\S+\.)?(\w+)$", re.MULTILINE)
    assert set(entry.findall(main_part)) == {*ph.__all__, *RESULT_CLASSES}
    assert set(entry.findall(models_part)) == set(ph.models.__all__)


def test_every_demo_has_an_entry_with_its_equation():
    entries = dict(re.findall(r"^## (\w+)\n(.*?)(?=^## |\Z)", (ROOT / "docs/demos.md").read_text(), re.S | re.M))
    demos = {path.stem for path in (ROOT / "demos").glob("*.py")} - {"common", "pictures"}
    assert {name for name, text in entries.items() if "$$" in text} == demos


# The formulas of docs/methods.md, in its notation.

MESH = (0.0, 0.1, 0.45, 0.7, 1.0)
H = np.diag(np.diff(MESH))
TWISTS = [1.0, 0.7 * np.exp(2j)]


def shift(sigma):
    """Z."""
    return np.eye(4, k=-1) + np.eye(4, k=3) / sigma


def butcher(roots):
    """A and b, for nodes in [-1, 1]."""
    nodes = (roots + 1) / 2
    integrals = []
    for j, node in enumerate(nodes):
        lagrange = Polynomial.fromroots(np.delete(nodes, j))
        integrals.append(lagrange.integ() / lagrange(node))
    return np.array([each(nodes) for each in integrals]).T, np.array([each(1.0) for each in integrals])


def assert_matrices(scheme, sigma, D, B):
    assert np.array(scheme.matrices(sigma)) == approx(np.array([D, B]), abs=1e-12)


@pytest.mark.parametrize("sigma", TWISTS)
def test_matrices_of_the_trapezoid_rule(sigma):
    Z = shift(sigma)
    assert_matrices(ph.Trapezoid(4, mesh=MESH), sigma, np.eye(4) - Z, H @ (np.eye(4) + Z) / 2)


@pytest.mark.parametrize("sigma", TWISTS)
def test_matrices_of_radau(sigma):
    A, b = butcher(Legendre([0, 0, -1, 1]).roots().real)
    D0 = np.diag(b) @ np.linalg.inv(A)
    D = np.kron(np.eye(4), D0) - np.kron(shift(sigma), np.outer(D0 @ np.ones(3), [0, 0, 1]))
    assert_matrices(ph.Radau(4, 3, mesh=MESH), sigma, D, np.kron(H, np.diag(b)))


@pytest.mark.parametrize("sigma", TWISTS)
def test_matrices_of_gauss(sigma):
    A, b = butcher(Legendre([0, 0, 0, 1]).roots().real)
    Z = shift(sigma)
    delta = np.eye(3) - np.eye(3, k=-1)
    first, _, last = np.eye(3)
    D = np.kron(np.eye(4), delta) - np.kron(Z, np.outer(first, last))
    B = np.kron(H, delta @ A) + np.kron(Z @ H, np.outer(first, b - last @ A))
    assert_matrices(ph.Gauss(4, 3, mesh=MESH), sigma, D, B)


@pytest.mark.parametrize("sigma", TWISTS)
@pytest.mark.parametrize("N", [6, 7])
def test_matrices_of_fourier(sigma, N):
    j = np.arange(1, N + 1)
    gaps = j[:, None] - j
    is_even = N % 2 == 0
    with np.errstate(divide="ignore"):
        derivative = np.pi * (-1.0) ** gaps / (np.tan if is_even else np.sin)(np.pi * gaps / N)
    np.fill_diagonal(derivative, 0.0)
    a = is_even * (-1.0) ** j
    envelope = np.diag(sigma ** (j / N))
    D = envelope @ (derivative + np.log(sigma) * np.eye(N) + np.pi * np.outer(a, a)) @ np.linalg.inv(envelope) / N
    assert_matrices(ph.Fourier(N), sigma, D, np.eye(N) / N)


def brusselator(u, b):
    """G of the ODE with a = 1. Its mass is the identity."""
    conversion = u[0] ** 2 * u[1] - b * u[0]
    return [u[0] - 1 - conversion, conversion]


def jacobian(u, b):
    conversion = np.array([2 * u[0] * u[1] - b, u[0] ** 2])
    return np.array([[1, 0] - conversion, conversion])


def uniform_value(function):
    return function.dat.data_ro[0]


@cache
def brusselator_hopf():
    problem = reaction(lambda u, p: [-force for force in brusselator(u, p.b)], {"b": 1.9}, 2)
    return ph.continue_steady(problem, constant(problem, 1, 1.9), "b", bounds=(1.9, 2.1), **QUIET).events("hopf")[0]


def test_space_time_system_and_its_multipliers():
    scheme = ph.Radau(4, 5, mesh=MESH)
    orbit = ph.continue_orbits(brusselator_hopf(), bounds=(1.9, 2.05), scheme=scheme, step=0.1, **QUIET)[-1]
    T = orbit.period
    b = orbit.parameters["b"]
    U = np.array([uniform_value(orbit.state_at(time)) for time in orbit.times])
    D, B = scheme.matrices()
    assert D @ U + T * B @ [brusselator(u, b) for u in U] == approx(0, abs=1e-8)

    jacobians = [jacobian(u, b) for u in U]
    A, weights = butcher(Legendre([0, 0, 0, 0, -1, 1]).roots().real)
    inverse = np.linalg.inv(A)
    monodromy = np.eye(2)
    for k, h in enumerate(H.diagonal()):
        block = np.kron(inverse, np.eye(2)) + T * h * block_diag(*jacobians[5 * k : 5 * k + 5])
        V = np.linalg.solve(block, np.kron(inverse @ np.ones((5, 1)), monodromy))
        monodromy = (1 - np.sum(weights @ inverse)) * monodromy + np.kron(weights @ inverse, np.eye(2)) @ V
    multipliers = np.sort(np.linalg.eigvals(monodromy))[::-1]
    assert orbit.multipliers[:2] == approx(multipliers, abs=1e-7)

    def twisted(sigma):
        D, B = scheme.matrices(sigma)
        return np.kron(D, np.eye(2)) + T * np.kron(B, np.eye(2)) @ block_diag(*jacobians)

    assert svdvals(twisted(multipliers[1]))[-1] < 1e-12
    closing = (twisted(1.0) - twisted(-1.0)) / 2
    images = np.linalg.eigvals(np.linalg.solve(twisted(2.0), closing / 2.0))
    assert np.sort(images.real)[:2] == approx(multipliers / (multipliers - 2.0))


def test_hopf_normal_form():
    hopf = brusselator_hopf()
    J = jacobian([1, 2], 2)
    omega = 1.0
    real, imaginary = map(uniform_value, hopf.eigenvectors[0])
    q = real + 1j * imaginary
    left = np.linalg.svd(J + 1j * omega * np.eye(2))[0][:, -1].conj()
    left /= left @ q
    signs = np.array([-1, 1])

    def second(v, w):
        return signs * (4 * v[0] * w[0] + 2 * v[0] * w[1] + 2 * v[1] * w[0])

    third = signs * 2 * (q[0] ** 2 * q[1].conj() + 2 * abs(q[0]) ** 2 * q[1])
    h11 = -np.linalg.solve(J, second(q, q.conj()))
    h20 = -np.linalg.solve(J + 2j * omega * np.eye(2), second(q, q))
    drift = -np.linalg.solve(J, -signs)
    form = ph.normal_form(hopf)
    assert form.slope == approx(-left @ (-signs * q[0] + second(q, drift)))
    assert form.cubic == approx(-left @ (third / 2 + second(q, h11) + second(q.conj(), h20) / 2))
