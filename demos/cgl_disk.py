"""The complex Ginzburg-Landau equation on a disk: a standing wave, a spiral, and meandering spirals."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, positive, save, say
from pictures import Panels

import parhopf as ph

parser = demo_parser(__file__, __doc__)
parser.add_argument("--rings", type=positive, metavar="N", help="of the mesh; default: 6")
args = parse(parser)
out = args.output
steps = 1 if args.quick else 500

ensemble = ph.make_ensemble()
mesh = ph.models.disk_mesh(args.rings or (3 if args.quick else 6), np.pi, sectors=8, comm=ensemble.comm)
# With delta = 1 the gauge symmetry would turn every meandering spiral into a rigid one, off centre.
problem = ph.models.cgl(
    mesh, degree=2, r=-0.1, mu=-5.0, delta=1.2, symmetries={"speed": ph.Rotation()}, ensemble=ensemble
)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 1.6), output=out / "steady")
hopf = steady.events("hopf")[1]

say("\nThe standing wave")
standing = ph.continue_orbits(hopf, mode="standing", bounds=(0.0, 1.0), max_steps=steps, output=out / "standing")
say("\nThe spiral, in its rotating frame")
spiral = ph.continue_waves(hopf, bounds=(0.0, 2.0), output=out / "spiral")
meanders = {}
for number, event in enumerate([event for event in spiral.events("hopf") if event.index == 0][:2], start=1):
    say(f"\nThe meandering spirals from end {number} of its stable stretch")
    meanders[f"meander {number}"] = ph.continue_orbits(
        event, bounds=(0.5, 1.65), max_steps=min(steps, 30), output=out / f"meander{number}"
    )

panels = Panels(2, 3)
branches = meanders | {"spiral": spiral, "standing": standing, "steady": steady}
ph.plot_diagram(branches, ax=panels.add("the branches", width=2))
ph.plot_diagram(meanders, y="amplitude", labels=True, legend=False, ax=panels.add("the meanders, in their frames"))
ph.plot_snapshot(meanders["meander 2"][-1], label="Re u", ax=panels.add("meander 2"))
for label, branch in meanders.items():
    orbit = branch[len(branch) // 2]
    path = ph.tip_path(orbit, np.linspace(0, 12 * orbit.period, 1500), levels=(0.1, 0.1))
    ratio = ph.lab_frame(orbit).period_ratio
    ph.plot_tip_path(path, ax=panels.add(f"the tip of {label}; period ratio {ratio:.3f}"))
    radii = np.hypot(*path.T)
    say(f"{label}: the tip stays between {radii.min():.4f} and {radii.max():.4f} from the centre")
save(panels.figure, out / "cgl_disk.png")
