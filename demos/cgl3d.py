"""The complex Ginzburg-Landau equation in a 3D box: two Hopf points, and their orbits round the folds."""

import firedrake as fd
from common import add_size_options, demo_parser, parse, save, say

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

say("\nThe first branch of orbits, which gains stability at its fold")
end = max(6.0, round(first_hopf.parameters["r"] + 0.3, 1))  # a coarse mesh moves the Hopf points up
first = ph.continue_orbits(first_hopf, bounds=(5.0, end), output=args.output / "first")

say("\nThe second branch, round its fold")
second = ph.continue_orbits(
    second_hopf,
    bounds=(second_hopf.parameters["r"] - 0.5, second_hopf.parameters["r"] + 0.5),
    callback=lambda orbit: orbit.kind == "fold",
    output=args.output / "second",
)

save(ph.plot_diagram({"steady": steady, "first": first, "second": second}).figure, args.output / "diagram.png")
