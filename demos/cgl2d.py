"""The complex Ginzburg-Landau equation on a rectangle: two branches of orbits, and their stability."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels, distances

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output

# u = 0 on the boundary of (0, 2 pi) x (0, pi). The exact Hopf points are r = 5/4 and r = 2.
ensemble = ph.make_ensemble()
cells = (6, 3) if args.quick else (24, 6)
mesh = fd.RectangleMesh(*cells, 2 * np.pi, np.pi, quadrilateral=True, comm=ensemble.comm)
problem = ph.models.cgl(mesh, degree=2, dirichlet=True, r=1.0, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(1.0, 3.0), output=out / "steady")

orbits = {}
end = 2.1 if args.quick else 3.6
for label, hopf in zip(["first", "second"], steady.events("hopf"), strict=False):
    say(f"\nThe orbits from the {label} Hopf point")
    orbits[label] = ph.continue_orbits(hopf, bounds=(1.0, end), targets=[2.0], output=out / label)
first, second = (branch.at(r=2.0)[-1] for branch in orbits.values())

say("\nTime integration leads from the second branch to the first")
run = ph.integrate(problem, second, 30.0, perturbation=0.01, reference=first)
say(f"index {second.index}; the distance falls from {run.distances[0]:.3g} to {run.distances[-1]:.3g}")

panels = Panels(2, 3)
ph.plot_diagram(orbits | {"steady": steady}, labels=True, ax=panels.add("the branches", width=2))
distances(panels.add("time integration at r = 2"), {"from the second branch": run}, "the first branch")
for phase in 0.0, 0.3, 0.6:
    title = f"the second branch at r = 2, t = {phase:g} T"
    ph.plot_snapshot(second, phase * second.period, label="Re u", ax=panels.add(title))
save(panels.figure, out / "cgl2d.png")
