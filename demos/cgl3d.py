"""The complex Ginzburg-Landau equation in a 3D box: two Hopf points, and their orbits well past the folds."""

import firedrake as fd
from common import add_size_options, demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

parser = demo_parser(__file__, __doc__)
add_size_options(parser, "26 13 7")
args = parse(parser)
cells = args.cells or ((8, 4, 4) if args.quick else (26, 13, 7))

# u = 0 on the boundary of (0, 2 pi) x (0, pi) x (0, pi/2). The exact Hopf points are r = 21/4 and r = 6.
ensemble = ph.make_ensemble(args.time_ranks)
mesh = fd.BoxMesh(*cells, 2 * fd.pi, fd.pi, fd.pi / 2, hexahedral=True, comm=ensemble.comm)
problem = ph.models.cgl(mesh, dirichlet=True, r=5.0, ensemble=ensemble)
say(f"{problem.V.dim():,} unknowns a slice; {ensemble.comm.size} x {ensemble.ensemble_size} ranks")

say("\nThe trivial steady state, as far as its second Hopf point")
steady = ph.continue_steady(
    problem,
    fd.Function(problem.V),
    "r",
    bounds=(5.0, 9.0),
    callback=lambda point: point.index >= 4,
    output=args.output / "steady",
)

first_hopf, second_hopf = steady.events("hopf")[:2]
# A coarse mesh moves the Hopf points up.
end = round(second_hopf.parameters["r"] + (0.2 if args.quick else 1.5), 1)

say("\nThe first branch of orbits, which gains stability at its fold")
first = ph.continue_orbits(first_hopf, bounds=(5.0, end), targets=[6.0], output=args.output / "first")

say("\nThe second branch, which stays unstable")
second = ph.continue_orbits(second_hopf, bounds=(5.0, end), output=args.output / "second")

panels = Panels(1, 3)
branches = {"first": first, "second": second, "steady": steady}
ph.plot_diagram(branches, labels=True, ax=panels.add("the branches", width=2))
ph.plot_snapshot(second[-1], cutaway=True, label="Re u", ax=panels.add("the end of the second", projection="3d"))
save(panels.figure, args.output / "diagram.png")
