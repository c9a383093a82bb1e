"""The extended Brusselator on an interval: waves, uniform oscillations, Turing patterns, curves and tori."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, positive, save, say
from pictures import Panels, distances

import parhopf as ph

parser = demo_parser(__file__, __doc__)
parser.add_argument("--cells", type=positive, nargs=1, metavar="N", help="of cubic elements; default: 48")
args = parse(parser)
out = args.output
bounds = (2.75, 3.5)
steps = 1 if args.quick else 500

ensemble = ph.make_ensemble()
half = np.pi / 1.4  # so that the wave number 0.7 fits
cells = args.cells or [16 if args.quick else 48]
mesh = fd.IntervalMesh(*cells, -half, half, comm=ensemble.comm)
problem = ph.models.brusselator(mesh, degree=3, ensemble=ensemble)

say("The uniform steady state")
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(problem, guess, "b", bounds=(2.75, 2.98), output=out / "steady")
wave_point, hopf_point = steady.events("hopf")[:2]
turing_point = steady.events("branch")[0]

say("\nThe first Turing branch, which has Hopf points of its own")
turing = ph.switch_branch(turing_point, bounds=(2.75, 3.1), output=out / "turing")
primary = {}
for label, event in ("uniform", hopf_point), ("Turing-Hopf", turing.events("hopf")[0]):
    say(f"\nThe {label} orbits")
    primary[label] = ph.continue_orbits(event, bounds=(2.75, 3.1), max_steps=steps, output=out / label.lower())

say("\nThe standing wave")
wave = ph.continue_orbits(wave_point, bounds=bounds, output=out / "wave")
waves = {"wave": wave}
for number, pitchfork in enumerate(wave.events("branch")[:2], start=1):
    say(f"\nThe orbits from pitchfork {number} of the wave")
    waves[f"pitchfork {number}"] = last = ph.continue_orbits(
        pitchfork,
        bounds=bounds,
        max_steps=steps,
        callback=lambda orbit: orbit.kind == "branch",
        output=out / f"pitchfork{number}",
    )

runs = {}
if not args.quick:
    say("\nThose end in a pitchfork of a third branch. Towards smaller b, that one turns and becomes stable.")
    # The sign of a step picks the half of the branch.
    waves["third"] = ph.continue_orbits(
        last.events("branch")[0], bounds=bounds, step=-0.01, targets=[3.15], output=out / "third"
    )
    for b in 3.15, 3.5:
        orbit = waves["third"].at(b=b)[-1]
        runs[f"b = {b}"] = run = ph.integrate(problem, orbit, 100 * orbit.period, perturbation=1e-3, samples=200)
        say(f"b = {b}: index {orbit.index}; in 100 periods the distance goes from 0.001 to {run.distances[-1]:.3g}")

    say("\nThe tori from the point where the uniform orbit gains stability")
    tori = ph.continue_tori(primary["uniform"].events("torus")[0], bounds=(2.75, 2.95), output=out / "tori")

curves = {}
for label, event in ("wave", wave_point), ("Hopf", hopf_point), ("Turing", turing_point):
    say(f"\nThe {label} curve in the (a, b) plane")
    curves[label] = ph.continue_curve(event, "a", bounds=(0.7, 0.95), output=out / f"{label.lower()}-curve")

panels = Panels(2 if args.quick else 4, 3)
branches = {"wave": wave} | primary | {"Turing": turing, "steady": steady}
ph.plot_diagram(branches, y="maximum", ax=panels.add("the primary branches", width=2)).set(
    xlim=(2.75, 3.1), ylim=(0.9, 2.2), ylabel="maximum of u"
)
ph.plot_diagram(curves, x="a", y="b", ax=panels.add("their onsets in two parameters"))
ph.plot_diagram(waves, y="period", labels=True, ax=panels.add("the branches that leave the wave", width=2))
ph.plot_space_time(waves["pitchfork 1"][-1], label="u", ax=panels.add("the end of pitchfork 1"))
if not args.quick:
    ph.plot_space_time(orbit, label="u", ax=panels.add("the third branch at b = 3.5"))
    ph.plot_multipliers(orbit, ax=panels.add("its multipliers"))
    distances(panels.add("time integration from the third branch"), runs, "the orbit")
    ph.plot_diagram({"uniform": primary["uniform"], "tori": tori}, y="maximum", ax=panels.add("the tori")).set(
        xlim=(2.85, 2.96), ylim=(0.9, 2.0), ylabel="maximum of u"
    )
    ph.plot_poincare_section(tori, ax=panels.add("their Poincaré sections"))
    beat = tori[-1].period / (tori[-1].rotation_number - 1)
    ph.plot_space_time(tori[-1], duration=beat, label="u", ax=panels.add("one beat of the last torus"))
save(panels.figure, out / "brusselator1d.png")
