"""One measurement for run.py, in a process of its own. Usage: measure.py TASK JSON; it prints JSON."""

import json
import resource
import sys
import time
from dataclasses import replace

task, case = sys.argv[1], json.loads(sys.argv[2])
del sys.argv[1:]  # PETSc reads the command line

import firedrake as fd  # noqa: E402
import numpy as np  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import parhopf as ph  # noqa: E402
from parhopf.continuation.stepper import Stepper  # noqa: E402
from parhopf.orbits.resampling import family_of, orbit_node, standalone  # noqa: E402
from parhopf.orbits.starts import go_on  # noqa: E402
from parhopf.results.points import fields_of, value_of  # noqa: E402

ensemble = ph.make_ensemble(case.get("time_ranks", 1), unknowns=2 * np.prod(np.add(case["cells"], 1)))
world, name = ensemble.global_comm, "r" if case["model"] == "cgl" else "b"
scheme = ph.Trapezoid(case["intervals"]) if "intervals" in case else ph.Radau(*case.get("radau", (5, 4)))
options = {"bounds": case["bounds"], "scheme": scheme, "tolerance": case["tolerance"], "verbose": False}


def posed(cells, ensemble=ensemble):
    build = [fd.IntervalMesh, fd.RectangleMesh, fd.BoxMesh][len(cells) - 1]
    shape = [{}, {"quadrilateral": True}, {"hexahedral": True}][len(cells) - 1]
    mesh, start = build(*cells, *case["size"], comm=ensemble.comm, **shape), {name: case["search"][0]}
    if case["model"] == "cgl":
        return ph.models.cgl(mesh, dirichlet=True, ensemble=ensemble, **start)
    return ph.models.brusselator(mesh, ensemble=ensemble, **start)


def hopf_point(problem):
    guess = fd.Function(problem.V) if case["model"] == "cgl" else ph.models.brusselator_equilibrium(problem)
    low, high = case["search"]
    steady = ph.continue_steady(problem, guess, name, bounds=(low, high), step=high - low, verbose=False)
    return steady.events("hopf")[0]


def timed(work):
    world.Barrier()
    started = time.perf_counter()
    result = work()
    return result, world.allreduce(time.perf_counter() - started, max)


def megabytes():
    return world.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def onset():
    """What the peer needs to leave the Hopf point."""
    hopf = hopf_point(posed(case["cells"]))
    form = ph.normal_form(hopf)
    offset = 0.01 if form.supercritical else -0.01
    return {"near_hopf": form.value, "first_offset": offset, "first_amplitude": form.amplitude(form.value + offset)}


def stretch():
    """From the peer's first orbit to its last, in as many steps. The period rises all along, so it marks the end."""
    (first, _), (_, last_period), steps = case["points"][0], case["points"][-1], case["steps"]
    hopf, fixed = hopf_point(posed(case["cells"])), options | {"stability": False}
    start = ph.continue_orbits(hopf, targets=[first], callback=lambda orbit: value_of(orbit) == first, **fixed).at(
        **{name: first}
    )[0]
    sign, step = np.sign(first - hopf.parameters[name]), np.ptp(case["bounds"]) / 16

    def follow(step, **more):
        return ph.continue_orbits(start, step=sign * step, max_step=step, **fixed | more)

    for _ in range(2):  # the solver shortens steps where the branch bends, so one trial does not tell
        periods = [
            orbit.period for orbit in follow(step, callback=lambda orbit: orbit.period > last_period) if not orbit.kind
        ]
        step *= np.interp(last_period, periods, np.arange(len(periods))) / steps
    branch = follow(step, max_steps=steps)
    cost, last = sum(orbit.cost.seconds for orbit in branch[1:]) / steps, branch[-1]
    result = {"step_seconds": cost, "end": (value_of(last), last.period), "megabytes": sum(megabytes())}
    result["median_seconds"] = np.median([orbit.cost.seconds for orbit in branch[1:] if orbit.cost.seconds])
    node = standalone(last)
    residual = node.system.equations.residual
    _, seconds = timed(lambda: [residual(node.ahead(1e-9 * k)).border for k in range(200)])
    result["residual_seconds"] = seconds / 200
    if case["multipliers"]:
        ph.floquet(start, 2)  # compiles
        floquet, result["floquet_seconds"] = timed(lambda: ph.floquet(last, 10))
        result["moduli"] = abs(floquet.multipliers).tolist()
    return result


def coarse_orbit():
    """The last orbit within the bounds, on a small mesh."""
    return ph.continue_orbits(hopf_point(posed(case["coarse"])), stability=False, step=0.2, max_step=0.4, **options)[-1]


def guessed_node(problem):
    """Near the stable cGL orbit at r = 6.2."""
    x, sides = fd.SpatialCoordinate(problem.V.mesh()), case["size"]
    bump = 1.45 * np.prod([fd.sin(np.pi * x[k] / side) for k, side in enumerate(sides)])
    guess = ph.Guess(
        problem, lambda t: bump * fd.as_vector([fd.cos(t * np.pi / 3.6), fd.sin(t * np.pi / 3.6)]), 7.2, {"r": 6.2}
    )
    values = options | {"bounds": (5.0, 7.0), "tolerance": 1e-5}
    orbit = ph.continue_orbits(guess, name="r", max_steps=0, stability=False, **values)[0]
    family = family_of(orbit)
    controls = replace(family.controls, low=5.0, high=7.0, span=2.0, tolerance=case["tolerance"])
    controls = replace(controls, stability=case.get("stability", False))
    return go_on(orbit_node(replace(family, controls=controls), scheme, fields_of(orbit).state), None, at_fold=False)


def steps():
    """The mean time of a few steps of length 0.1 from that orbit."""
    problem = posed(case["cells"])
    stepper = Stepper(guessed_node(problem), 0.1)
    if case.get("stability"):
        stepper.advance()  # Later steps carry the multipliers along, as on a branch.
    effort = stepper.here.system.corrector.effort
    effort.krylov = 0
    repeats = case.get("repeats", 1)

    def advance():
        for _ in range(repeats):
            stepper.length = 0.1
            stepper.advance()

    _, seconds = timed(advance)
    return {
        "unknowns": problem.V.dim() * scheme.slices,
        "seconds": seconds / repeats,
        "krylov": round(effort.krylov / repeats),
        "megabytes": megabytes(),
    }


def largest():
    coarse, problem = coarse_orbit(), posed(case["cells"])
    orbit, seconds = timed(lambda: ph.transfer(coarse, problem))
    verdict = {"period": orbit.period, "norm": orbit.norm, "index": orbit.index, "reliable": orbit.reliable}
    sizes = {"unknowns": problem.V.dim() * scheme.slices, "seconds": seconds, "megabytes": sum(megabytes())}
    return verdict | sizes | {"moduli": abs(orbit.multipliers[:3]).tolist()}


result = globals()[task]()
if __name__ == "__main__":
    PETSc.Sys.Print("result", json.dumps(result))
