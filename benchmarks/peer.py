"""One comparison of run.py, solved by pyoomph 0.2.2. It runs in pyoomph's own environment, and prints JSON.

The settings are the fastest known: compiled with full optimisation, Pardiso reusing its factors, dense multipliers.
"""

import json
import math
import resource
import sys
import tempfile
import time

case = json.loads(sys.argv.pop())

import pyoomph  # noqa: E402  It reads the command line.
from pyoomph.expressions import grad, partial_t, subexpression, var_and_test, weak  # noqa: E402
from pyoomph.meshes import simplemeshes  # noqa: E402


def cgl(r, u, v):
    square = u * u + v * v
    growth, turning = r + square - square * square, 1 - 0.1 * square
    return [(1, growth * u - turning * v), (1, growth * v + turning * u)]


def brusselator(b, u, v, w):
    conversion = u * u * v - b * u
    return [(0.01, 0.95 - 2 * u + w + conversion), (0.1, -conversion), (1, u - w)]


kinetics, names = (cgl, "uv") if case["model"] == "cgl" else (brusselator, "uvw")
cells, size = case["cells"], case["size"]


class ReactionDiffusion(pyoomph.Equations):
    def __init__(self, parameter):
        super().__init__()
        self.parameter = parameter

    def define_fields(self):
        for name in names:
            self.define_scalar_field(name, "C1")

    def define_residuals(self):
        fields, tests = zip(*map(var_and_test, names), strict=True)
        for field, test, (diffusion, rate) in zip(fields, tests, kinetics(self.parameter, *fields), strict=True):
            self.add_residual(
                weak(partial_t(field) - subexpression(rate), test) + diffusion * weak(grad(field), grad(test))
            )


class Box(pyoomph.Problem):
    def define_problem(self):
        self.varied = self.define_global_parameter(varied=case["near_hopf"])
        if len(cells) == 1:
            self.add_mesh(simplemeshes.LineMesh(N=cells[0], size=size[0]))
        else:
            self.add_mesh(
                (simplemeshes.RectangularQuadMesh if len(cells) == 2 else simplemeshes.CuboidBrickMesh)(
                    N=cells, size=size
                )
            )
        if case["model"] == "cgl":
            walls = ["left", "right", "top", "bottom", "front", "back"][: 2 * len(cells)]
            extra = pyoomph.DirichletBC(u=0, v=0) @ walls
        else:
            extra = pyoomph.InitialCondition(u=0.95, v=case["near_hopf"] / 0.95, w=0.95)
        self.add_equations((ReactionDiffusion(self.varied) + extra) @ "domain")


with tempfile.TemporaryDirectory() as folder, Box() as box:
    box.set_output_directory(folder)
    box.set_c_compiler("system").optimize_for_max_speed()
    box.set_linear_solver("pardiso")
    box.setup_for_stability_analysis(analytic_hessian=True)
    box.newton_solver_tolerance = case["tolerance"]
    box.quiet()
    box.set_initial_condition()
    box.solve()
    rates, _ = box.solve_eigenproblem(4) if case["model"] == "cgl" else box.solve_eigenproblem(2, shift=1.06j)
    box.activate_bifurcation_tracking("varied", "hopf", eigenvector=int(abs(rates - 1j).argmin()))
    box.solve()
    hopf = box.varied.value
    box.get_la_solver().try_to_reuse_solver = True
    length = case["first_amplitude"] * (math.prod(count + 1 for count in cells) / 2) ** 0.5
    orbit = box.switch_to_hopf_orbit(
        dparam=case["first_offset"], orbit_amplitude=length, NT=case["intervals"], mode="floquet", order=1
    )
    box.set_arclength_inner_product("ndof")

    points, step = [(box.varied.value, float(orbit.get_T()))], 0.005 if box.varied.value > hopf else -0.005
    started = time.perf_counter()
    for _ in range(case["steps"]):
        step = 1e4 if box.arclength_continuation("varied", step, max_ds=case["peer_step"]) > 0 else -1e4
        points.append((box.varied.value, float(orbit.get_T())))
    result = {"hopf": hopf, "points": points, "step_seconds": (time.perf_counter() - started) / case["steps"]}
    result["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if case["multipliers"]:
        started = time.perf_counter()
        values = orbit.get_floquet_multipliers(n=10, dense_threshold=10**6)
        result |= {"floquet_seconds": time.perf_counter() - started, "moduli": sorted(map(float, abs(values)))[::-1]}
print("result", json.dumps(result))
