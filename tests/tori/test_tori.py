"""Tori against closed forms, against orbits in a moving frame, and against time integration."""

import shutil
from functools import cache

import firedrake as fd
import numpy as np
import pytest
from cases import (
    COMM,
    ENSEMBLE,
    QUIET,
    ROOT,
    coupled_oscillators,
    coupled_rates,
    coupled_squares,
    coupled_torus_point,
    first_hopf,
    first_torus_point,
    index_sequence,
    oscillator,
    petsc_options,
    reaction,
    values_of,
)
from pytest import approx

import parhopf as ph
from parhopf.tori import system
from parhopf.tori.exponents import stability

LONG_STEPS = {"step": 0.2, "max_step": 0.4, **QUIET}


def coupled_exponents(p):
    return np.sort(np.linalg.eigvals(-2 * np.diag(coupled_squares(p)) @ [[1, 1 / 2], [1 / 4, 1]]))[::-1]


def means(state):
    """Of each component of a uniform state."""
    return np.array([fd.assemble(component * fd.dx) for component in state])


@cache
def coupled_tori():
    return ph.continue_tori(coupled_torus_point(), bounds=(0, 1), targets=[0.6], **QUIET)


def test_coupled_oscillators_from_one_torus_point_to_the_next():
    tori = coupled_tori()
    for torus in tori:
        p = torus.parameters["p"]
        first, second = coupled_squares(p)
        assert (torus.norm**2, torus.modulation**2) == approx((first + second, second), abs=1e-7)
        assert torus.frequencies == approx((1 - first / 10, 2.12 - second / 20), abs=1e-7)
        assert torus.exponents[0] == approx(coupled_exponents(p)[0], rel=1e-3, abs=1e-6)
        assert (torus.index, torus.reliable) == (0, True)
    assert tori.stop_reason == "torus"
    assert float(tori.stop_message.split()[-1][:-1]) == approx(8 / 9, abs=1e-5)


def test_bounds_on_the_wrong_side_of_the_start_are_pointed_out():
    event = coupled_torus_point()
    tori = ph.continue_tori(event, bounds=(0, event.parameters["p"]), **QUIET)
    assert (len(tori), tori.stop_reason) == (0, "bounds")
    assert "Widen the bounds" in tori.stop_message
    assert "Widen" not in ph.continue_tori(event, bounds=(0, 0.501), **QUIET).stop_message


def test_state_at_turns_each_oscillator_at_its_frequency():
    (torus,) = coupled_tori().at(p=0.6)
    start = means(torus.state_at(0.0)).view(complex)
    assert abs(start) ** 2 == approx(coupled_squares(0.6))
    assert means(torus.state_at(123.4)).view(complex) == approx(start * np.exp(123.4j * np.array(torus.frequencies)))
    assert means(torus.state_on(1.0, 2.0)).view(complex) == approx(start * np.exp([1j, 2j]))
    assert torus.maximum == approx(np.repeat(abs(start), 2), rel=2e-3)


def test_torus_goes_on_in_another_parameter_and_on_another_mesh():
    (torus,) = coupled_tori().at(p=0.6)
    last = ph.continue_tori(torus, name="c", bounds=(0.05, 0.07), scheme=torus.scheme, **LONG_STEPS)[-1]
    assert last.frequencies[1] == approx(2.12 - 0.07 * coupled_squares(0.6)[1])
    moved = ph.transfer(torus, coupled_oscillators(cells=3))
    assert (*moved.frequencies, moved.norm, moved.index) == approx((*torus.frequencies, torus.norm, 0))


@pytest.mark.parametrize("preconditioner", ["circulant", "sweep"])
def test_radau_in_the_first_angle_has_its_order(preconditioner):
    errors = []
    for intervals in 6, 12:
        scheme = (ph.Radau(intervals, 2), ph.Fourier(6))
        with petsc_options(parhopf_preconditioner=preconditioner):
            (torus,) = coupled_tori().at(p=0.6)
            (torus,) = ph.continue_tori(torus, bounds=(0, 1), scheme=scheme, max_steps=0, stability=False, **QUIET)
        errors.append(torus.norm**2 - coupled_squares(0.6).sum())
    assert np.log2(errors[0] / errors[1]) == approx(3, abs=0.2)


@pytest.mark.filterwarnings("ignore:The index or the events are uncertain")
@pytest.mark.parametrize(("twin", "reliable"), [(ph.Radau(16, 2), False), (ph.Radau(10, 3), True)])
def test_exponent_error_covers_a_twin_that_stays_too_coarse(monkeypatch, twin, reliable):
    (start,) = coupled_tori().at(p=0.6)
    monkeypatch.setattr(stability, "_first_twin", lambda system: twin)
    monkeypatch.setattr(stability, "fitness_at", lambda system, x, last, needs_modes: last)
    monkeypatch.setattr(stability, "MOST_REFINEMENT", 0)
    (torus,) = ph.continue_tori(start, bounds=(0, 1), max_steps=0, **QUIET)
    assert 1e-4 < abs(torus.exponents[0] - coupled_exponents(0.6)[0]) < torus.exponent_error
    assert torus.reliable == reliable


@pytest.mark.slow
def test_forced_oscillator_needs_more_harmonics_and_gets_them():
    """y follows a forcing, and z' = (p + i (0.77 + 3 y)) z - |z|^2 z. So |z|^2 = p, and its phase is known."""

    def rates(u, p):
        return [fd.cos(2 * np.pi * p.t / p.T) - u[0], *oscillator(u[1], u[2], p.p, frequency=0.77 + 3 * u[0])]

    problem = reaction(rates, {"p": -0.1, "T": 2 * np.pi}, 3, forcing_period="T")
    guess = ph.Guess(problem, lambda t: fd.as_vector([fd.cos(t), 0, 0]))
    (event,) = ph.continue_orbits(guess, name="p", bounds=(-0.1, 0.13), **QUIET).events("torus")
    tori = ph.continue_tori(event, bounds=(-0.1, 0.13), **LONG_STEPS | {"step": 0.05})
    torus = tori[-1]
    assert torus.parameters["p"] == 0.13
    assert torus.frequencies[0] == approx(1)
    assert min(torus.rotation_number % 1, -torus.rotation_number % 1) == approx(0.23, abs=1e-6)
    assert torus.exponents[:2] == approx([-0.26, -1], rel=1e-3)
    assert torus.scheme.first.slices > 12
    assert torus.time_error < 1e-4

    def z(time):
        return means(torus.state_at(time))[1:].view(complex)[0]

    phase = 0.77 * 20 + 1.5 * (np.sin(20) - np.cos(20) + 1)
    assert z(20.0) == approx(z(0.0) * np.exp(1j * phase), abs=1e-4)
    assert abs(z(0.0)) ** 2 == approx(0.13, rel=1e-4)


@pytest.mark.slow
def test_fold_and_third_frequency_are_located():
    """|z2|^2 = s solves p = 1/2 - s + s^2. A third oscillator grows at the rate s - 0.7."""

    def rates(u, p):
        square = u[2] ** 2 + u[3] ** 2
        second = oscillator(u[2], u[3], p.p - 0.5 + 2 * square - square**2, frequency=1.62)
        return [*oscillator(u[0], u[1], p.p), *second, *oscillator(u[4], u[5], square - 0.7, frequency=0.37)]

    event = first_torus_point(reaction(rates, {"p": -0.1}, 6))
    tori = ph.continue_tori(event, bounds=(0.1, 0.55), callback=lambda torus: torus.index == 2, **QUIET)
    assert index_sequence(tori) == [1, 0, 2]
    assert [(event.kind, event.multiplicity) for event in tori.events()] == [("fold", 1), ("branch", 2)]
    assert values_of(tori.events(), "p") == approx([0.25, 0.29], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("flat_slope", [system.FLAT_SLOPE, 1.0])
def test_steep_branch_tells_a_fold_from_a_branch_point(monkeypatch, flat_slope):
    """|z2|^2 = s solves p = 1/2 + (s^2 - s) / 200. A mode grows at the rate s - 0.3. A flat slope hides the turn."""

    def rates(u, p):
        square = u[2] ** 2 + u[3] ** 2
        second = oscillator(u[2], u[3], p.p - 0.5 + square + (square - square**2) / 200, frequency=1.62)
        return [*oscillator(u[0], u[1], p.p), *second, (square - 0.3) * u[4]]

    monkeypatch.setattr(system, "FLAT_SLOPE", flat_slope)
    event = first_torus_point(reaction(rates, {"p": -0.1}, 5))
    tori = ph.continue_tori(event, bounds=(0, 1), callback=lambda torus: torus.modulation**2 > 0.55, **QUIET)
    assert [event.kind for event in tori.events()] == ["branch", "fold"]
    assert [event.modulation**2 for event in tori.events()] == approx([0.3, 0.5], abs=2e-3)


def torus_with_a_mode(p, rate, **values):
    """The coupled oscillators at p, with a fifth component that rests and has this growth rate."""

    def rates(u, p):
        return [*coupled_rates(u, p), rate(u, p) * u[4]]

    problem = reaction(rates, {"p": -0.1, "omega": 2.12, "c": 0.05} | values, 5, diffusion=1e5)
    return ph.continue_tori(first_torus_point(problem), bounds=(0, p), stability=False, **LONG_STEPS)[-1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The index or the events are uncertain")
@pytest.mark.parametrize(("swing", "reliable"), [(3, True), (5, True), (9, False), (30, False)])
def test_growth_that_swings_with_the_second_angle_is_right_or_flagged(swing, reliable):
    """The beat has the mean 0, and changes little within a period."""

    def rate(u, p):
        beat = u[2] * (u[0] ** 2 - u[1] ** 2) + 2 * u[3] * u[0] * u[1]
        return p.swing * beat - 0.3

    (torus,) = ph.continue_tori(torus_with_a_mode(0.55, rate, swing=swing), bounds=(0, 1), max_steps=0, **QUIET)
    assert torus.reliable == reliable
    assert not reliable or torus.exponents[0] == approx(-0.3, rel=1e-4)


@pytest.mark.slow
def test_stiff_mode_that_turns_unstable_leaves_no_torus_stable():
    start = torus_with_a_mode(0.55, lambda u, p: 1e4 * (p.p - 0.56))
    with pytest.warns(ph.ParhopfWarning, match="hides the others|fast mode"):
        tori = ph.continue_tori(start, bounds=(0, 0.7), step=0.03, **QUIET)
    assert {torus.reliable for torus in tori if torus.parameters["p"] > 0.56} == {False}


@pytest.mark.slow
def test_tori_leave_a_strongly_unstable_orbit():
    torus = torus_with_a_mode(0.51, lambda u, p: 10)
    assert torus.modulation**2 == approx(coupled_squares(0.51)[1])


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-7, 1e9])
def test_units_do_not_matter(scale):
    """The second oscillator is measured in other units, and so is the time."""
    sizes = [1, 1, scale, scale]

    def rates(u, p):
        pure = coupled_rates([each / size for each, size in zip(u, sizes, strict=True)], p)
        return [rate * size for rate, size in zip(pure, sizes, strict=True)]

    problem = reaction(rates, {"p": -0.1, "omega": 2.12, "c": 0.05}, 4, capacities=[scale] * 4, diffusion=1 / scale)
    torus = ph.continue_tori(first_torus_point(problem), bounds=(0.4, 0.52), **QUIET)[-1]
    first, second = coupled_squares(0.52)
    assert scale * np.array(torus.frequencies) == approx([1 - first / 10, 2.12 - second / 20])
    assert torus.modulation == approx(scale * np.sqrt(second), rel=1e-6)
    assert scale * torus.exponents[0] == approx(coupled_exponents(0.52)[0], rel=1e-3)


@pytest.mark.slow
def test_algebraic_equation_and_conserved_quantity_add_no_exponent():
    """The fifth component equals x1 x2, and the sixth only diffuses."""

    def rates(u, p):
        return [*coupled_rates(u, p), u[0] * u[2] - u[4], 0 * u[5]]

    total = {"total": ph.Constraint(lambda u, p: (u[5] - 1) * fd.dx)}
    problem = reaction(
        rates, {"p": -0.1, "omega": 2.12, "c": 0.05}, 6, capacities=[1, 1, 1, 1, 0, 1], constraints=total
    )
    torus = ph.continue_tori(first_torus_point(problem), bounds=(0.4, 0.52), **QUIET)[-1]
    assert torus.exponents[:2] == approx(coupled_exponents(0.52), rel=1e-3)
    assert (torus.index, torus.reliable) == (0, True)


def generic_coupling(omega, strength):
    """Terms that break both phase symmetries, and so make every resonance real."""

    def rates(u, p):
        x1, y1, x2, y2 = coupled_rates(u, p)
        return [x1 + strength * u[2] ** 2, y1, x2 + strength * (u[0] * u[2] + u[1] * u[3] ** 2), y2]

    return reaction(rates, {"p": -0.1, "omega": omega, "c": 0.05}, 4)


@pytest.mark.slow
def test_generic_torus_agrees_with_time_integration():
    problem = generic_coupling(1.7, 0.3)
    torus = ph.continue_tori(first_torus_point(problem), bounds=(0.4, 0.53), **QUIET)[-1]
    assert torus.scheme.second.points > 8
    run = ph.integrate(problem, torus, 30.0, tolerance=1e-8, samples=3)
    assert means(run.state) == approx(means(torus.state_at(30.0)), abs=1e-4)
    # A perturbation decays at the rate of the leading exponent.
    run = ph.integrate(problem, torus, 25.0, perturbation=0.02, tolerance=1e-7, samples=25)
    assert np.polyfit(run.times[8:], np.log(run.distances[8:]), 1)[0] == approx(torus.exponents[0], rel=0.1)


def test_branch_ends_before_a_strong_resonance():
    tori = ph.continue_tori(first_torus_point(coupled_oscillators(omega=1.44)), bounds=(0.4, 1), **QUIET)
    assert tori.stop_reason == "resonance"
    assert "3:2" in tori.stop_message
    assert 1.5 < tori[-1].rotation_number < 1.505


def test_torus_point_at_a_strong_resonance_gives_no_torus():
    tori = ph.continue_tori(first_torus_point(coupled_oscillators(omega=0.95 * 4 / 3)), bounds=(0.4, 1), **QUIET)
    assert (len(tori), tori.stop_reason) == (0, "resonance")
    assert "4:3" in tori.stop_message


def langford(eps):
    def rates(u, p):
        x, y, z = u
        rising = 0.6 + z - z**3 / 3 - (x**2 + y**2) * (1 + p.rho * z) + eps * z * x**3
        return [(z - 0.7) * x - 3.5 * y, 3.5 * x + (z - 0.7) * y, rising]

    problem = reaction(rates, {"rho": 0.7}, 3)
    guess = ph.Guess(problem, lambda t: fd.as_vector([0.9 * fd.cos(3.5 * t), 0.9 * fd.sin(3.5 * t), 0.7]), 1.8)
    return ph.continue_orbits(guess, name="rho", bounds=(0.6, 0.7), **QUIET).events("torus")[0]


@pytest.mark.slow
def test_wrinkles_end_the_branch_at_a_weak_resonance():
    tori = ph.continue_tori(langford(0.04), bounds=(0.1, 1), stability=False, **QUIET)
    assert tori.stop_reason == "resonance"
    assert "2:5" in tori.stop_message
    assert tori[-1].rotation_number == approx(0.4, abs=1e-3)


def test_fixed_scheme_that_no_longer_resolves_ends_the_branch():
    scheme = (ph.Fourier(8), ph.Fourier(8))
    with pytest.warns(ph.ParhopfWarning, match="uncertain"):
        tori = ph.continue_tori(langford(0.0), bounds=(0.1, 1), scheme=scheme, stability=False, **QUIET)
    assert tori.stop_reason == "break_up"
    assert [torus.time_error > 0.01 for torus in tori] == [not torus.reliable for torus in tori]


@pytest.mark.slow
def test_modulated_wave_is_an_orbit_in_its_frame():
    """Without a frame the travelling wave is an orbit, and the modulated one a torus."""
    mesh = fd.PeriodicIntervalMesh(10, 2 * np.pi, comm=COMM)
    problem = ph.models.cgl(mesh, degree=3, mu=-0.5, r=0.9, symmetries={"speed": ph.Translation()}, ensemble=ENSEMBLE)
    hopf = first_hopf(problem, (0.9, 1.1), "r")
    wave = ph.continue_waves(hopf, bounds=(0.7, 1.3), stability=True, **QUIET)
    in_frame = ph.continue_orbits(wave.events("hopf")[-1], bounds=(1.19, 1.23), **QUIET)[-1]

    travelling = ph.continue_orbits(hopf, mode="travelling", bounds=(0.7, 1.3), **QUIET)
    torus = ph.continue_tori(travelling.events("torus")[-1], bounds=(1.19, 1.23), **QUIET)[-1]
    assert torus.parameters["r"] == in_frame.parameters["r"]
    assert torus.norm == approx(in_frame.norm, rel=1e-5)
    speed = abs(in_frame.parameters["speed"])
    assert torus.frequencies[0] == approx(speed, rel=1e-4)
    ratio = 2 * np.pi / in_frame.period / speed
    assert np.cos(2 * np.pi * torus.rotation_number) == approx(np.cos(2 * np.pi * ratio), abs=5e-4)
    assert torus.index == in_frame.index


@pytest.mark.slow
def test_plane_uses_the_circulant_and_the_block_solvers():
    """Nonuniform modes decay too slowly to be left out of the exponents."""
    V = fd.VectorFunctionSpace(fd.UnitSquareMesh(4, 4, quadrilateral=True, comm=COMM), "CG", 1, dim=4)

    def residual(u, v, p):
        return (0.05 * fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(fd.as_vector(coupled_rates(u, p)), v)) * fd.dx(
            degree=2
        )

    problem = ph.Problem(V, residual, {"p": -0.1, "omega": 2.12, "c": 0.05}, ensemble=ENSEMBLE)
    torus = ph.continue_tori(first_torus_point(problem), bounds=(0.4, 0.6), max_steps=2, **LONG_STEPS | {"step": 0.02})[
        -1
    ]
    p = torus.parameters["p"]
    assert torus.norm**2 == approx(coupled_squares(p).sum())
    decay = 0.05 * 6 * 16 * (1 - np.cos(np.pi / 4)) / (2 + np.cos(np.pi / 4))
    assert torus.exponents[:3] == approx([coupled_exponents(p)[0], -decay, -decay], rel=3e-3)
    assert torus.reliable


def test_stored_tori_load_whole_and_resume(tmp_path):
    event = coupled_torus_point()
    options = {"bounds": (0, 1), "targets": [0.6], "output": tmp_path, **QUIET}
    ph.continue_tori(event, max_steps=2, **options)
    resumed = ph.continue_tori(event, max_steps=4, **options)
    assert values_of(resumed, "p") == approx(values_of(coupled_tori()[:4], "p"), abs=1e-8)
    loaded = ph.load_branch(tmp_path, event.problem)[-1]
    assert isinstance(loaded, ph.Torus)
    assert (loaded.frequencies, loaded.modulation) == (resumed[-1].frequencies, resumed[-1].modulation)
    assert np.array_equal(loaded.exponents, resumed[-1].exponents)
    assert means(loaded.state_at(50.0)) == approx(means(resumed[-1].state_at(50.0)), abs=1e-12)


def test_stored_format_4_opens_and_resumes(tmp_path):
    event = coupled_torus_point()
    folder = shutil.copytree(ROOT / "tests/data/version4/tori", tmp_path / "tori")
    (stored,) = ph.load_branch(folder, event.problem)
    squares = coupled_squares(stored.parameters["p"])
    assert abs(means(stored.state_at(9.0)).view(complex)) ** 2 == approx(squares, rel=1e-5)
    tori = ph.continue_tori(event, bounds=(0, 1), max_steps=2, output=folder, **QUIET)
    assert [torus.norm for torus in tori[:-1]] == [stored.norm]


@pytest.mark.slow
def test_explore_follows_the_tori_between_two_orbits_once():
    problem = coupled_oscillators()
    diagram = ph.explore(problem, fd.Function(problem.V), "p", bounds=(-0.1, 1), tori=True, **QUIET)
    assert list(diagram) == ["steady", "hopf1", "hopf2", "hopf1.torus1"]
    assert diagram.skipped == {"hopf2.torus1": "hopf1.torus1"}


@pytest.mark.slow
def test_double_torus_point_is_left_along_a_shape():
    """Two equal oscillators set in on the orbit of a third."""

    def rates(u, p):
        twins = [rate for k in (2, 4) for rate in oscillator(u[k], u[k + 1], p.p - 0.5, frequency=1.62)]
        return [*oscillator(u[0], u[1], p.p), *twins]

    event = first_torus_point(reaction(rates, {"p": -0.1}, 6))
    with pytest.raises(ph.InputError, match="multiplicity 2"):
        ph.continue_tori(event, bounds=(0.4, 0.52))
    torus = ph.continue_tori(event, bounds=(0.4, 0.52), mode=fd.as_vector([0, 0, 0, 0, 1, 0]), **QUIET)[-1]
    assert torus.maximum[2::2] == approx([0, 0.02**0.5], abs=1e-3)
    assert (torus.index, torus.reliable) == (2, True)


def test_poincare_section_is_the_circle_of_the_second_oscillator():
    (torus,) = coupled_tori().at(p=0.6)
    for names in {}, {"x": "x2", "y": "y2"}:
        (line,) = ph.plot_poincare_section(torus, **names).lines
        assert np.hypot(*line.get_data()) ** 2 == approx(coupled_squares(0.6)[1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda event, torus: ph.continue_tori(first_hopf(event.problem, (-0.1, 0.1)), bounds=(0, 1)), "events"),
        (lambda event, torus: ph.continue_tori(event, bounds=(0, 1), scheme=ph.Fourier(8)), "a pair"),
        (lambda event, torus: ph.continue_tori(event, bounds=(0, 1), scheme=2 * [ph.Radau(4)]), "only the first"),
        (lambda event, torus: ph.continue_tori(event, bounds=(0.6, 1)), "outside the bounds"),
        (lambda event, torus: ph.continue_tori(event, bounds=(0, 1), name="q"), "q"),
        (lambda event, torus: ph.continue_orbits(torus, bounds=(0, 1)), "continue_tori"),
        (lambda event, torus: ph.floquet(torus), "Expected an orbit"),
        (lambda event, torus: ph.plot_poincare_section(event), "needs a torus"),
        (lambda event, torus: ph.plot_poincare_section(torus, x="x1"), "both x and y"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ph.InputError, match=words):
        call(coupled_torus_point(), coupled_tori()[0])
