import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, constant, reaction, stuart_landau, stuart_landau_hopf
from pytest import approx

import parhopf as ph


def test_singular_mass_from_an_inconsistent_start():
    """2 u' = -w and w = u^2 give u = 2 / (2 + t)."""
    problem = reaction(lambda u, p: [-u[1], u[0] ** 2 - u[1]], {"p": 0.0}, 2, capacities=[2.0, 0.0])
    states = []
    ph.integrate(
        problem, constant(problem, 1, 5), 4.0, samples=4, callback=lambda t, u: states.append(u.dat.data_ro[0])
    )
    u = 2 / (2 + np.arange(1, 5))
    assert np.array(states[1:]) == approx(np.transpose([u, u**2]), rel=1e-4)


def test_distance_from_an_orbit_decays_by_its_multiplier():
    orbit = ph.continue_orbits(stuart_landau_hopf(c=2.0), bounds=(0, 0.1), step=0.05, **QUIET)[-1]
    run = ph.integrate(orbit.problem, orbit, 2 * orbit.period, perturbation=3e-3, samples=2, tolerance=1e-8)
    assert run.distances[2] / run.distances[1] == approx(orbit.multipliers[1].real, rel=0.03)
    assert run.outputs["square"] == approx(run.norms**2)


def test_end_state_starts_a_branch_of_orbits_or_of_steady_states():
    problem = stuart_landau(p=0.3, c=1.0)
    run = ph.integrate(problem, constant(problem, 0.1, 0.0), 25.0, samples=1)
    assert run.distances is None
    orbits = ph.continue_orbits(run, name="p", bounds=(0.3, 0.4), step=0.1, **QUIET)
    assert [orbits[0].period, orbits[-1].period] == approx(2 * np.pi / np.array([0.7, 0.6]), rel=1e-5)

    problem = stuart_landau(p=-1.0)
    run = ph.integrate(problem, constant(problem, 0.1, 0.0), 10.0, samples=1)
    assert ph.continue_steady(problem, run, "p", bounds=(-1, -0.5), **QUIET)[-1].norm < 1e-9
    with pytest.raises(ph.ConvergenceError, match="does not recur"):
        ph.continue_orbits(run, name="p", bounds=(-1, 0))


def test_blow_up_and_backward_diffusion_are_named():
    problem = reaction(lambda u, p: [u[0] ** 2], {"p": 0.0}, 1)
    with pytest.raises(ph.ConvergenceError, match=r"breaks down at t = (0\.99|1\.00)"):
        ph.integrate(problem, constant(problem, 1.0), 2.0, tolerance=1e-3)
    problem = ph.models.pollution(fd.UnitIntervalMesh(10))
    with pytest.raises(ph.InputError, match="backward"):
        ph.integrate(problem, ph.models.pollution_equilibrium(problem), 1.0)
    with pytest.raises(ph.InputError, match="duration"):
        ph.integrate(problem, fd.Function(problem.V), -1.0)
