"""Diagrams of the uniform cGL orbits, on which r = R^4 - R^2 and T = 2 pi / (1 - R^2 / 10)."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, QUIET, ROOT, constant, oscillator, reaction, stuart_landau, trivial_branch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytest import approx

import parhopf as ph
from parhopf.results.branch import UNFINISHED


@pytest.fixture(scope="module")
def branches():
    problem = ph.models.cgl(fd.UnitIntervalMesh(4, comm=COMM), r=-0.1, ensemble=ENSEMBLE)
    steady = trivial_branch(problem, (-0.1, 0.1), "r")
    return {"steady": steady, "orbits": ph.continue_orbits(steady.events()[0], bounds=(-0.5, 0.5), **QUIET)}


def curve_of(ax):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_linestyle() != "None"]).T


def test_line_style_changes_at_the_marked_event():
    branch = trivial_branch(stuart_landau(), (-0.2, 0.2))
    stable, unstable, marker = ph.plot_diagram({"zero": branch}, y="square").lines
    assert (stable.get_linestyle(), unstable.get_linestyle(), marker.get_marker()) == ("-", "--", "o")
    assert [stable.get_xdata()[-1], unstable.get_xdata()[0], *marker.get_xdata()] == approx([0, 0, 0])
    with pytest.raises(ph.InputError, match="norm, amplitude, frequency, minimum, maximum, square, p"):
        ph.plot_diagram(branch, y="period")
    with pytest.raises(ph.InputError, match="0 to 1"):
        ph.plot_diagram(branch, y="maximum", component=2)


@pytest.mark.parametrize("y", ["norm", "amplitude", "maximum"])
def test_branch_starts_at_its_hopf_point_and_is_right_between_its_points(branches, y):
    r, radius = curve_of(ph.plot_diagram(branches["orbits"], y=y))
    assert (r[0], radius[0]) == approx((0, 0), abs=1e-9)
    assert r == approx(radius**4 - radius**2, abs=3e-4)

    # Straight lines between the same points would be far worse.
    ends = np.array([(orbit.parameters["r"], orbit.norm) for orbit in branches["orbits"]])
    r, radius = (ends[1:] + ends[:-1]).T / 2
    assert abs(r - radius**4 + radius**2).max() > 5e-3


def test_any_two_quantities_make_a_smooth_curve(branches):
    lowest, period = curve_of(ph.plot_diagram(branches["orbits"], x="minimum", y="period", component=1))
    assert period == approx(2 * np.pi / (1 - lowest**2 / 10), abs=3e-4)


def test_stored_and_resumed_branch_has_the_same_curve(branches, tmp_path):
    hopf = branches["steady"].events()[0]
    for steps in 2, 4:
        fresh = ph.continue_orbits(hopf, bounds=(-0.5, 0.5), max_steps=steps, output=tmp_path, **QUIET)
    stored = curve_of(ph.plot_diagram(ph.load_branch(tmp_path), y="maximum"))
    assert np.array_equal(stored, curve_of(ph.plot_diagram(fresh, y="maximum")))
    r, radius = stored
    assert r[0] == approx(0, abs=1e-9)
    assert r == approx(radius**4 - radius**2, abs=1e-5)


def test_older_folder_is_drawn_with_straight_lines():
    orbits = ph.load_branch(ROOT / "tests/data/version1/orbits")
    _, norms = curve_of(ph.plot_diagram(orbits))
    assert norms == approx(np.linspace(orbits[0].norm, orbits[1].norm, len(norms)))
    assert (orbits[0].amplitude, orbits[0].minimum) == (None, ())
    with pytest.raises(ph.InputError, match="no quantity 'amplitude'"):
        ph.plot_diagram(orbits, y="amplitude")


def test_norm_has_a_corner_where_a_branch_passes_through_zero():
    problem = reaction(lambda u, p: [p.p - u[0]], {"p": -0.33}, 1)
    p, norm = curve_of(ph.plot_diagram(trivial_branch(problem, (-0.33, 1), targets=[0.0])))
    assert norm == approx(abs(p), abs=1e-6)


def test_orbit_about_a_large_state_records_its_own_size():
    def ellipse(u, p):
        across, up = oscillator(u[0] - 100, u[1] / 3, p.p)
        return [across, 3 * up]

    problem = reaction(ellipse, {"p": -0.1}, 2)
    steady = ph.continue_steady(problem, constant(problem, 100, 0), "p", bounds=(-0.1, 0.1), **QUIET)
    assert (steady[0].amplitude, *steady[0].minimum, *steady[0].maximum) == approx((0, 100, 0, 100, 0))
    for scheme in None, ph.Gauss(5, 4):
        orbit = ph.continue_orbits(steady.events()[0], bounds=(0, 0.04), step=0.1, scheme=scheme, **QUIET)[-1]
        assert orbit.amplitude == approx(0.2 * np.sqrt((1 + 9) / 2), rel=1e-4)
        assert (*orbit.minimum, *orbit.maximum) == approx((99.8, -0.6, 100.2, 0.6), abs=2e-4)


def test_stretch_between_two_events_is_drawn_by_the_books(branches):
    """Each event has the lower index of its two sides, which is 0 for both."""
    first, hopf = branches["steady"][0], branches["steady"].events()[0]
    later = [replace(point, parameters={**point.parameters, "r": r}) for point, r in ((hopf, 0.1), (first, 0.2))]
    lines = ph.plot_diagram(ph.Branch([first, hopf, *later], "r", UNFINISHED)).lines
    assert [line.get_linestyle() for line in lines[:3]] == ["-", "--", "-"]


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_labels_and_legend_cover_no_data(branches, layout):
    """Even after a zoom, no pixel of a line or a marker lies under any of them."""
    figure = Figure(figsize=(6, 4), layout=layout)
    canvas = FigureCanvasAgg(figure)
    ax = ph.plot_diagram(dict.fromkeys("abc", branches["orbits"]) | branches, labels=True, ax=figure.add_subplot())
    ax.set(xlim=(-0.3, 0.05))
    canvas.draw()
    boxes = [label.get_bbox_patch().get_window_extent() for label in ax.texts if label.get_visible()]
    assert [label.get_text() for label in ax.texts if label.get_visible()] == ["F -0.25"] * 3 + ["H 0", "F -0.25"]
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 < legend.x0 < legend.x1 <= figure.bbox.x1

    for label in ax.texts:
        label.set(alpha=0.0)
        label.arrow_patch.set(alpha=0.0)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1]
    for box in boxes:
        assert box.count_overlaps(boxes) == 1
        assert pixels[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)].min() == 255


def test_constant_output_is_no_wave_and_steady_states_have_no_period():
    outputs = {"one": lambda u, p: (fd.cos(u[0]) ** 2 + fd.sin(u[0]) ** 2) * fd.dx(degree=2)}
    problem = reaction(lambda u, p: oscillator(*u, p.p), {"p": -0.2}, 2, outputs=outputs)
    steady = trivial_branch(problem, (-0.2, 0.2))
    orbits = ph.continue_orbits(steady.events()[0], bounds=(0, 0.2), **QUIET)
    drawn = ph.plot_diagram(orbits, y="one").lines[0].get_ydata()
    assert np.ptp(drawn) <= 3 * np.ptp([orbit.outputs["one"] for orbit in orbits]) + 1e-14
    (line,) = ph.plot_diagram([steady, orbits], y="period").lines
    assert line.get_ydata() == approx(2 * np.pi)
    with pytest.warns(ph.ParhopfWarning, match="no effect"):
        ph.plot_diagram(orbits, y="amplitude", component=1)
    with pytest.raises(ph.InputError, match="whole branches, not Orbit"):
        ph.plot_diagram(orbits[0])
