"""The extended Brusselator on a rectangle: Hopf points behind real eigenvalues, and spots on a refined mesh."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output

ensemble = ph.make_ensemble()
cells = (12, 3) if args.quick else (16, 4)
mesh = fd.RectangleMesh(*cells, np.pi, np.pi / 4, diagonal="crossed", comm=ensemble.comm)


def pose(mesh):
    return ph.models.brusselator(mesh, degree=2, ensemble=ensemble)


say("The uniform steady state; no shift is given")
problem = pose(mesh)
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(
    problem, guess, "b", bounds=(2.75, 2.915 if args.quick else 2.94), step=0.04, output=out / "steady"
)

say("\nThe first Turing branch: subcritical spots")
coarse = ph.switch_branch(
    steady.events("branch")[0], bounds=(2.88, 2.93), step=0.005, max_step=0.02, output=out / "turing-coarse"
)

fine_problem = pose(ph.refine_mesh(coarse[-1], fraction=0.5))
say(f"\nThe same branch on a refined mesh: {problem.V.dim()} unknowns have become {fine_problem.V.dim()}")
turing = ph.continue_steady(
    fine_problem,
    ph.transfer(coarse[-1], fine_problem),
    "b",
    bounds=(2.75, 2.93),
    step=-0.02,
    callback=lambda point: point.kind == "hopf",
    output=out / "turing",
)

say("\nOscillating spots")
spots = ph.continue_orbits(
    turing.events("hopf")[0], bounds=(2.75, 2.93), step=0.02, max_steps=1 if args.quick else 2, output=out / "spots"
)

figure, axes = panels(2, 2)
ph.plot_diagram({"steady": steady, "Turing": coarse, "Turing, refined": turing, "spots": spots}, ax=axes[0])
orbit = spots[-1]
ph.plot_snapshot(turing[-1], ax=axes[1]).set_title(f"steady u, b = {turing[-1].parameters['b']:.3f}")
for ax, phase in zip(axes[2:], (0.0, 0.5), strict=True):
    ph.plot_snapshot(orbit, phase * orbit.period, ax=ax).set_title(f"oscillating u at t = {phase} T")
save(figure, out / "brusselator2d.png")
