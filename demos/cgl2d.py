"""The complex Ginzburg-Landau equation on a rectangle: orbits, their stability, and a second parameter."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import distances, panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))

# u = 0 on the boundary of (0, 2 pi) x (0, pi). The exact Hopf points are r = 5/4 and r = 2.
ensemble = ph.make_ensemble()
cells = (6, 3) if args.quick else (12, 6)
mesh = fd.RectangleMesh(*cells, 2 * np.pi, np.pi, quadrilateral=True, comm=ensemble.comm)
problem = ph.models.cgl(mesh, degree=2, dirichlet=True, r=1.0, ensemble=ensemble)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(1.0, 2.5), output=args.output / "steady")

branches = {"steady": steady}
for label, hopf in zip(["first", "second"], steady.events("hopf"), strict=False):
    say(f"\nThe orbits from the {label} Hopf point")
    branches[label] = ph.continue_orbits(
        hopf, bounds=(1.0, 2.01), targets=[2.0], step=0.15, max_step=0.4, output=args.output / label
    )
first, second = (branches[label].at(r=2.0)[-1] for label in ("first", "second"))

say("\nThe first orbit at r = 2, as the quintic coefficient grows")
in_c5 = ph.continue_orbits(first, name="c5", bounds=(1.0, 2.0), step=0.5, output=args.output / "c5")

runs = {}
for label, orbit in ("first", first), ("second", second):
    runs[label] = run = ph.integrate(problem, orbit, 2 * orbit.period, perturbation=0.01, tolerance=1e-5)
    say(f"{label}: index {orbit.index}; in two periods the distance changes by {run.distances[-1] / 0.01:.3g}")

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
ph.plot_snapshot(second, ax=axes[1]).set_title("Re u on the second branch, r = 2")
ph.plot_diagram({"first, r = 2": in_c5}, y="period", ax=axes[2])
distances(axes[3], runs)
save(figure, args.output / "cgl2d.png")
