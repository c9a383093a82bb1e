"""The extended Brusselator in a 3D box: a standing wave that varies in all three directions, and its stability."""

import firedrake as fd
from common import add_size_options, demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph
from parhopf.cli.values import number

parser = demo_parser(__file__, __doc__)
add_size_options(parser, "12 12 12")
parser.add_argument("--size", type=number, nargs=3, metavar=("LX", "LY", "LZ"), help="of the box; default: 8 7.5 7")
args = parse(parser)
cells = args.cells or ((4, 4, 4) if args.quick else (12, 12, 12))
size = args.size or (8.0, 7.5, 7.0)

# Neumann conditions. In the default box, the mode (1, 1, 1) sets in first, at b = 2.790332.
ensemble = ph.make_ensemble(args.time_ranks)
mesh = fd.BoxMesh(*cells, *size, hexahedral=True, comm=ensemble.comm)
problem = ph.models.brusselator(mesh, ensemble=ensemble)

say("The uniform steady state, as far as its first Hopf point")
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(
    problem, guess, "b", bounds=(2.75, 2.87), callback=lambda point: point.index > 0, output=args.output / "steady"
)

say("\nThe standing wave, until two pairs of multipliers have left the unit circle")
wave = ph.continue_orbits(
    steady.events("hopf")[0],
    bounds=(2.75, 2.87),
    max_steps=3 if args.quick else 500,
    callback=lambda orbit: orbit.index >= 4,
    output=args.output / "wave",
)

panels = Panels(1, 3)
last = wave[-1]
height = "amplitude" if last.amplitude else "norm"  # a folder of an older format has no amplitudes
ph.plot_diagram({"wave": wave, "steady": steady}, y=height, ax=panels.add("the branches"))
where = f"b = {last.parameters['b']:.3f}"
ph.plot_snapshot(last, cutaway=True, label="u", ax=panels.add(f"the wave at {where}", projection="3d"))
ph.plot_multipliers(last, ax=panels.add("its multipliers"))
save(panels.figure, args.output / "brusselator3d.png")
