"""The complex Ginzburg-Landau equation on a disk: a standing wave, a spiral, and meandering spirals."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out, few = args.output, 1 if args.quick else 3

ensemble = ph.make_ensemble()
mesh = ph.models.disk_mesh(3 if args.quick else 6, np.pi, comm=ensemble.comm)
# With delta = 1 the gauge symmetry would turn every meandering spiral into a rigid one, off centre.
problem = ph.models.cgl(
    mesh, degree=2, r=-0.1, mu=-5.0, delta=1.2, symmetries={"speed": ph.Rotation()}, ensemble=ensemble
)
steady = ph.continue_steady(problem, fd.Function(problem.V), "r", bounds=(-0.1, 1.6), step=0.3, output=out / "steady")
hopf = steady.events("hopf")[1]

say("\nThe standing wave")
standing = ph.continue_orbits(
    hopf, mode="standing", bounds=(0.0, 1.0), step=0.1, max_steps=few, output=out / "standing"
)
say("\nThe spiral, in its rotating frame")
spiral = ph.continue_waves(hopf, bounds=(0.0, 4.0), step=0.1, output=out / "spiral")
branches = {"steady": steady, "standing": standing, "spiral": spiral}
for number, event in enumerate([event for event in spiral.events("hopf") if event.index == 0][:2], start=1):
    say(f"\nThe meandering spirals from end {number} of its stable stretch")
    branches[f"meander {number}"] = ph.continue_orbits(
        event,
        bounds=(0.0, 4.0),
        step=0.1,
        max_step=0.2,
        max_steps=few,
        time_tolerance=1e-3,
        output=out / f"meander{number}",
    )

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
ph.plot_snapshot(branches["meander 2"][-1], ax=axes[1]).set_title("meander 2")
for ax, label in zip(axes[2:], ["meander 1", "meander 2"], strict=True):
    orbit = branches[label][-1]
    path = ph.tip_path(orbit, np.linspace(0, 12 * orbit.period, 1500), levels=(0.1, 0.1))
    ratio = ph.lab_frame(orbit).period_ratio
    ph.plot_tip_path(path, ax=ax).set_title(f"the tip of {label}; period ratio {ratio:.3f}")
    radii = np.hypot(*path.T)
    say(f"{label}: the tip stays between {radii.min():.4f} and {radii.max():.4f} from the centre")
save(figure, out / "cgl_disk.png")
