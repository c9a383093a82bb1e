import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, oscillator, reaction, ring, stuart_landau
from pytest import approx

import parhopf as ph


def test_branch_between_two_hopf_points_is_followed_once(tmp_path):
    problem = stuart_landau(b=-1.0)
    diagram = ph.explore(problem, fd.Function(problem.V), "p", bounds=(-0.2, 1.2), output=tmp_path, **QUIET)
    assert (list(diagram), diagram.skipped, diagram.failures) == (["steady", "hopf1"], {"hopf2": "hopf1"}, {})
    assert (tmp_path / "diagram.png").stat().st_size > 10_000
    seen = []
    again = ph.explore(
        problem, fd.Function(problem.V), "p", bounds=(-0.2, 1.2), output=tmp_path, callback=seen.append, **QUIET
    )
    assert (len(again["hopf1"]), seen) == (len(diagram["hopf1"]), [])


@pytest.mark.parametrize("odd_output", [False, True])
def test_mirror_images_are_not_repeated(odd_output):
    """A pitchfork and a Hopf point, of separate unknowns."""
    outputs = {"w": lambda u, p: u[2] * fd.dx} if odd_output else {}
    problem = reaction(
        lambda u, p: [*oscillator(u[0], u[1], p.p - 0.4), p.p * u[2] - u[2] ** 3], {"p": -0.2}, 3, outputs=outputs
    )
    diagram = ph.explore(problem, fd.Function(problem.V), "p", bounds=(-0.2, 0.6), **QUIET)
    assert list(diagram) == ["steady", "branch1", *["branch1b"] * odd_output, "hopf1", "branch1.hopf1"]
    assert diagram.skipped == ({"branch1b.hopf1": "branch1.hopf1"} if odd_output else {"branch1b": "branch1"})
    assert diagram["branch1.hopf1"][-1].norm ** 2 == approx(0.8, rel=1e-6)


def test_side_branch_ends_in_its_pitchfork_and_says_so():
    problem = reaction(lambda u, p: [p.p * u[0] - u[0] ** 3, -u[1]], {"p": 1.0}, 2)
    (side,) = ph.explore(problem, constant(problem, 1.0, 0.0), "p", bounds=(-1, 1), depth=0, **QUIET).values()
    assert "pitchfork" in side.stop_message
    assert side.events("branch")[0].parameters["p"] == approx(0, abs=1e-6)


def test_failing_branch_is_reported_and_the_rest_go_on():
    def rates(u, p):
        """Beyond |z|^2 = 0.01 the first oscillator's equation is not defined."""
        limit = fd.sqrt(0.01 - u[0] ** 2 - u[1] ** 2)
        return [*oscillator(u[0], u[1], p.p + 1e-3 * (limit - 0.1)), *oscillator(u[2], u[3], p.p - 0.3, frequency=1.3)]

    problem = reaction(rates, {"p": -0.2}, 4)
    with pytest.warns(ph.ParhopfWarning):
        diagram = ph.explore(problem, fd.Function(problem.V), "p", bounds=(-0.2, 0.4), depth=1, **QUIET)
    assert (list(diagram.failures), diagram["hopf2"].stop_reason) == (["hopf1"], "bounds")
    assert "hopf1: FAILED" in str(diagram)


def test_double_hopf_point_gives_both_waves():
    diagram = ph.explore(
        ring(), fd.Function(ring().V), "r", bounds=(0.9, 1.1), depth=1, max_steps=5, max_step=0.1, **QUIET
    )
    assert [type(branch[-1]) for branch in diagram.values()] == [ph.SteadyState, ph.Orbit, ph.SteadyState]
    assert diagram["hopf1b"][-1].parameters["speed"] > 0.9


@pytest.mark.slow
def test_brusselator_diagram_comes_unaided():
    problem = ph.models.brusselator(fd.IntervalMesh(16, 2 * np.pi / 1.4), degree=3)
    diagram = ph.explore(problem, ph.models.brusselator_equilibrium(problem), "b", bounds=(2.75, 3.2), **QUIET)
    assert {"hopf1", "hopf2", "hopf3", "branch1", "branch1.hopf1", "hopf1.branch1", "hopf1.branch2"} <= diagram.keys()
    assert len({"branch4.hopf1", "branch5.hopf1"} & diagram.keys()) == 1  # a Hopf point on a stretch that they share
    assert [event.parameters["b"] for event in diagram["hopf1"].events()[:2]] == approx(
        [3.007, 3.144],
        abs=6e-3,  # the demo's values, on 24 cells
    )
