"""One whole job of equations.py, in a process of its own. Usage: job.py JOB JSON; it prints JSON.

In the case, `orbits` ends the job after so many steps, and `step` sets the first of them. With `plain`, the orbits are
found again without stability. With `simulate`, a period of the last one is also simulated. With `count`, PETSc
counts operations, and `traffic` names a step whose messages are counted too.
"""

import json
import resource
import sys
import time

name = sys.argv[1]
case = json.loads(sys.argv[2])
del sys.argv[1:3]  # PETSc reads the command line

from equations import JOBS  # noqa: E402
from petsc4py import PETSc  # noqa: E402

import parhopf as ph  # noqa: E402

ensemble = ph.make_ensemble(case.get("time_ranks"))
world = ensemble.global_comm


def summary(branch):
    def value(point):
        return point.parameters[branch.parameter_name]

    return {
        "events": [(event.kind, value(event)) for event in branch.events()],
        "indices": [point.index for point in branch],
        "reliable": all(point.reliable for point in branch),
        "iterations": [(point.cost.newton, point.cost.krylov) for point in branch if point.cost.newton],
        "end": value(branch[-1]),
        "steps": [point.cost.seconds for point in branch if point.cost.seconds],
    }


def clock():
    world.Barrier()
    return time.perf_counter()


def measured():
    options = {"verbose": case.get("verbose", False)}
    started = clock()
    found = JOBS[name](ensemble, case, options)
    result = {"steady_seconds": clock() - started, "branches": [summary(branch) for branch in found.branches]}
    result["steady_flops"] = world.allgather(PETSc.Log.getFlops())
    if case.get("orbits") == 0:
        return result

    options |= {"bounds": found.bounds, "step": case.get("step"), "max_steps": case.get("orbits", 500)}
    if "traffic" in case:
        from traffic import StepCounter

        options["callback"] = StepCounter(case["traffic"])
    started = clock()
    orbits = ph.continue_orbits(found.hopf, stability=case.get("stability", True), **options)
    result["orbit_seconds"] = clock() - started
    result["flops"] = world.allgather(PETSc.Log.getFlops())
    result["sweep_flops"] = world.allgather(PETSc.Log.Event("ParhopfSweep").getPerfInfo()["flops"])
    result["branches"].append(summary(orbits))
    result["period"] = orbits[-1].period
    result["field_unknowns"] = found.hopf.problem.V.dim()
    result["unknowns"] = orbits[-1].scheme.slices * result["field_unknowns"]
    result["megabytes"] = world.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    if "traffic" in case:
        result["traffic"] = world.allgather(options["callback"].counts())
        result["krylov"] = orbits[-1].cost.krylov
    if case.get("plain"):
        started = clock()
        ph.continue_orbits(found.hopf, stability=False, **options)
        result["plain_seconds"] = clock() - started
    if case.get("simulate"):
        from stepper import fastest_period

        result["simulation"] = fastest_period(orbits[-1])
    return result


if case.get("count"):
    PETSc.Log.begin()
result = measured()
if world.rank == 0:
    print("result", json.dumps(result), flush=True)
