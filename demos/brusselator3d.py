"""The extended Brusselator in a 3D box: a standing wave and its stability."""

import firedrake as fd
import numpy as np
from common import add_size_options, demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

parser = demo_parser(__file__, __doc__)
add_size_options(parser, "16 4 4")
args = parse(parser)
cells = args.cells or ((8, 2, 2) if args.quick else (16, 4, 4))

# Neumann conditions on (0, pi) x (0, pi/4) x (0, pi/4). The wave cos(x) sets in at b = 2.817778.
ensemble = ph.make_ensemble(args.time_ranks)
mesh = fd.BoxMesh(*cells, np.pi, np.pi / 4, np.pi / 4, hexahedral=True, comm=ensemble.comm)
problem = ph.models.brusselator(mesh, ensemble=ensemble)

say("The uniform steady state")
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(problem, guess, "b", bounds=(2.75, 2.87), step=0.04, output=args.output / "steady")

say("\nThe standing wave")
wave = ph.continue_orbits(
    steady.events("hopf")[0], bounds=(2.75, 2.87), step=0.02, max_step=0.04, output=args.output / "wave"
)

figure, axes = panels(1, 2)
ph.plot_diagram({"steady": steady, "wave": wave}, ax=axes[0])
ph.plot_snapshot(wave[-1], ax=axes[1]).set_title("u on the middle plane, b = 2.87")
save(figure, args.output / "brusselator3d.png")
