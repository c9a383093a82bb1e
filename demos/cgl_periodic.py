"""The complex Ginzburg-Landau equation with periodic conditions: travelling, standing and modulated waves."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output
steps = 1 if args.quick else 500

ensemble = ph.make_ensemble()
common = {"mu": -0.5, "r": 0.9, "symmetries": {"speed": ph.Translation()}, "ensemble": ensemble}
ring = ph.models.cgl(
    fd.PeriodicIntervalMesh(10 if args.quick else 20, 2 * np.pi, comm=ensemble.comm), degree=3, **common
)
steady = ph.continue_steady(ring, fd.Function(ring.V), "r", bounds=(0.9, 1.1), output=out / "steady")
(hopf,) = steady.events("hopf")

branches = {}
bounds = (0.7, 2.0)
for mode in "travelling", "standing":
    say(f"\nThe {mode} wave, as an orbit")
    branches[mode] = ph.continue_orbits(
        hopf, mode=mode, bounds=bounds, targets=[0.95], max_steps=4 * steps, output=out / mode
    )
say("\nThe travelling wave, as a steady state in its frame")
wave = ph.continue_waves(hopf, bounds=bounds, targets=[0.95], output=out / "wave")
for number, event in enumerate(wave.events("hopf"), start=1):
    say(f"\nThe modulated waves from its Hopf point {number}")
    branches[f"modulated {number}"] = orbits = ph.continue_orbits(
        event,
        bounds=bounds,
        max_steps=steps,
        callback=lambda orbit: orbit.kind == "branch",
        output=out / f"modulated{number}",
    )
    last = [orbits[-1], *orbits.events("branch")][-1]
    ratio = ph.lab_frame(last).period_ratio
    say(f"At r = {last.parameters['r']:.6f} the frame goes round in {ratio:.6f} periods of the modulation")

say("\nA square, periodic in x: the Hopf point at r = 1 is triple")
cells = 3 if args.quick else 8
square = fd.PeriodicRectangleMesh(
    cells, cells, 2 * np.pi, 2 * np.pi, direction="x", quadrilateral=True, comm=ensemble.comm
)
plane = ph.models.cgl(square, degree=2 if args.quick else 3, **common)
flat = ph.continue_steady(plane, fd.Function(plane.V), "r", bounds=(0.9, 1.1), output=out / "square")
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
        flat.events("hopf")[0], mode=mode, bounds=(0.7, 1.3), max_steps=steps, output=out / label
    )

panels = Panels(2, 3)
ph.plot_diagram(branches, y="maximum", labels=True, ax=panels.add("the branches on the ring", width=2)).set(
    ylabel="maximum of Re u"
)
ph.plot_diagram(planar, y="maximum", ax=panels.add("the branches on the square")).set(ylabel="maximum of Re u")
for label in "modulated 1", "modulated 2":
    last = branches[label][3 * len(branches[label]) // 4]
    ph.plot_space_time(ph.lab_frame(last), duration=4 * last.period, label="Re u", ax=panels.add(f"{label}, at rest"))
ph.plot_snapshot(planar["swxy"][-1], label="Re u", ax=panels.add("swxy"))
save(panels.figure, out / "cgl_periodic.png")
