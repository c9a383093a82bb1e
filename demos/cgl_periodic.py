"""The complex Ginzburg-Landau equation with periodic conditions: travelling, standing and modulated waves."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out, few = args.output, 1 if args.quick else 8

ensemble = ph.make_ensemble()
common = {"mu": -0.5, "r": 0.9, "symmetries": {"speed": ph.Translation()}, "ensemble": ensemble}
ring = ph.models.cgl(
    fd.PeriodicIntervalMesh(10 if args.quick else 20, 2 * np.pi, comm=ensemble.comm), degree=3, **common
)
steady = ph.continue_steady(ring, fd.Function(ring.V), "r", bounds=(0.9, 1.1), step=0.15, output=out / "steady")
(hopf,) = steady.events("hopf")

branches, bounds = {}, (0.7, 1.3)
for mode in "travelling", "standing":
    say(f"\nThe {mode} wave, as an orbit")
    steps = few if args.quick else 100
    branches[mode] = ph.continue_orbits(
        hopf, mode=mode, bounds=bounds, targets=[0.95], step=0.2, max_steps=2 * steps, output=out / mode
    )
say("\nThe travelling wave, as a steady state in its frame")
branches["in its frame"] = wave = ph.continue_waves(hopf, bounds=bounds, targets=[0.95], output=out / "wave")
for number, event in enumerate(wave.events("hopf"), start=1):
    say(f"\nThe modulated waves from its Hopf point {number}")
    branches[f"modulated {number}"] = orbits = ph.continue_orbits(
        event, bounds=(0.7, 1.5), step=0.05, max_steps=few, output=out / f"modulated{number}"
    )
    say(f"The frame goes round in {ph.lab_frame(orbits[-1]).period_ratio:.6f} periods of the modulation")

say("\nA square, periodic in x: the Hopf point at r = 1 is triple")
cells = 3 if args.quick else 6
square = fd.PeriodicRectangleMesh(
    cells, cells, 2 * np.pi, 2 * np.pi, direction="x", quadrilateral=True, comm=ensemble.comm
)
plane = ph.models.cgl(square, degree=2, **common)
flat = ph.continue_steady(plane, fd.Function(plane.V), "r", bounds=(0.9, 1.1), step=0.2, output=out / "square")
x, y = fd.SpatialCoordinate(square)
modes = {
    "tw": "travelling",
    "swx": "standing",
    "swy": fd.as_vector([fd.cos(y), 0]),
    "swxy": fd.as_vector([fd.cos(x) + fd.cos(y), 0]),
}
planar = {}
for label, mode in modes.items():
    say(f"\nThe branch {label}")
    planar[label] = ph.continue_orbits(
        flat.events("hopf")[0],
        mode=mode,
        bounds=bounds,
        step=0.1,
        max_steps=few,
        scheme=ph.Radau(4, 4),
        output=out / label,
    )

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
modulated = branches["modulated 2"][-1]
ph.plot_space_time(ph.lab_frame(modulated), duration=3 * modulated.period, ax=axes[1]).set_title("modulated 2, at rest")
ph.plot_diagram(planar, ax=axes[2])
ph.plot_snapshot(planar["swxy"][-1], ax=axes[3]).set_title("swxy")
save(figure, out / "cgl_periodic.png")
