"""The complex Ginzburg-Landau equation on an interval: orbits, their stability, and a second parameter."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import distances, panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))

# Neumann conditions on (-pi, pi). The exact Hopf points are r = 0, 1/4 and 1.
ensemble = ph.make_ensemble()
mesh = fd.IntervalMesh(20 if args.quick else 60, -np.pi, np.pi, comm=ensemble.comm)
problem = ph.models.cgl(mesh, degree=2, r=-0.1, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 1.1), output=args.output / "steady")

branches = {"steady": steady}
for label, hopf in zip(["first", "second"], steady.events("hopf"), strict=False):
    say(f"\nThe orbits from the {label} Hopf point")
    branches[label] = ph.continue_orbits(hopf, bounds=(-0.5, 1.0), output=args.output / label)
uniform, standing = branches["first"][-1], branches["second"][-1]

say("\nThe first orbit at r = 1, as the quintic coefficient grows")
in_c5 = ph.continue_orbits(uniform, name="c5", bounds=(1.0, 3.0), output=args.output / "c5")

runs = {}
for label, orbit in ("first", uniform), ("second", standing):
    runs[label] = run = ph.integrate(problem, orbit, 3 * orbit.period, perturbation=0.01)
    say(f"{label}: index {orbit.index}; in three periods the distance changes by {run.distances[-1] / 0.01:.3g}")

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
ph.plot_space_time(standing, ax=axes[1]).set_title("Re u on the second branch, r = 1")
ph.plot_diagram({"first, r = 1": in_c5}, y="period", ax=axes[2])
distances(axes[3], runs)
save(figure, args.output / "cgl1d.png")
