"""The complex Ginzburg-Landau equation on an interval: orbits, their stability, and a second parameter."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels, distances

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output

# Neumann conditions on (-pi, pi). The exact Hopf points are r = 0, 1/4 and 1.
ensemble = ph.make_ensemble()
mesh = fd.IntervalMesh(20 if args.quick else 60, -np.pi, np.pi, comm=ensemble.comm)
problem = ph.models.cgl(mesh, degree=2, r=-0.3, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.3, 1.5), output=out / "steady")

orbits = {}
labels = ["first", "second"] if args.quick else ["first", "second", "third"]
for label, hopf in zip(labels, steady.events("hopf"), strict=False):
    say(f"\nThe orbits from the {label} Hopf point")
    orbits[label] = ph.continue_orbits(hopf, bounds=(-0.5, 1.5), targets=[-0.1, 1.0], output=out / label)
small, large = orbits["first"].at(r=-0.1)
(uniform,) = orbits["first"].at(r=1.0)
(standing,) = orbits["second"].at(r=1.0)

say("\nThe first orbit at r = 1, as the quintic coefficient grows")
in_c5 = ph.continue_orbits(uniform, name="c5", bounds=(1.0, 3.0), output=out / "c5")

say("\nTime integration ends on the stable orbit of the first branch")
runs = {}
for label, start, goal in ("first, r = -0.1", small, large), ("second, r = 1", standing, uniform):
    run = ph.integrate(problem, start, 50.0, perturbation=0.01, reference=goal)
    say(f"{label}: index {start.index}; the distance falls from {run.distances[0]:.3g} to {run.distances[-1]:.3g}")
    runs[label] = run

panels = Panels(2, 3)
ph.plot_diagram(orbits | {"steady": steady}, labels=True, ax=panels.add("the branches", width=2))
ph.plot_diagram(orbits, y="period", legend=False, ax=panels.add("their periods"))
ph.plot_space_time(standing, label="Re u", ax=panels.add("the second branch at r = 1"))
ph.plot_diagram(in_c5, y="period", legend=False, ax=panels.add("the first at r = 1, in a second parameter"))
distances(panels.add("time integration from unstable orbits"), runs, "the stable orbit")
save(panels.figure, out / "cgl1d.png")
