"""The extended Brusselator on an interval: waves, uniform oscillations, Turing patterns, and their curves."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output
end, few = (3.17, 1) if args.quick else (3.4, 20)  # where the wave ends; steps on the other orbit branches

ensemble = ph.make_ensemble()
half = np.pi / 1.4  # so that the wave number 0.7 fits
mesh = fd.IntervalMesh(16 if args.quick else 24, -half, half, comm=ensemble.comm)
problem = ph.models.brusselator(mesh, degree=3, ensemble=ensemble)

say("The uniform steady state")
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(problem, guess, "b", bounds=(2.75, 2.98), output=out / "steady")
wave_point, hopf_point = steady.events("hopf")[:2]
turing_point = steady.events("branch")[0]

say("\nThe first Turing branch, which has Hopf points of its own")
turing = ph.switch_branch(turing_point, bounds=(2.75, 3.1), output=out / "turing")
say("\nThe standing wave")
wave = ph.continue_orbits(wave_point, bounds=(2.75, end), step=0.04, max_step=0.1, output=out / "wave")
say("\nThe uniform oscillation")
uniform = ph.continue_orbits(hopf_point, bounds=(2.75, 3.1), max_steps=few, output=out / "uniform")
branches = {"steady": steady, "Turing": turing, "wave": wave, "uniform": uniform}

say("\nOscillating Turing patterns")
branches["Turing-Hopf"] = ph.continue_orbits(
    turing.events("hopf")[0], bounds=(2.75, 3.1), max_steps=few, output=out / "turing-hopf"
)
for number, pitchfork in enumerate(wave.events("branch")[:2], start=1):
    say(f"\nThe orbits from pitchfork {number} of the wave")
    branches[f"pitchfork {number}"] = ph.continue_orbits(
        pitchfork,
        bounds=(2.75, end),
        max_steps=few,
        callback=lambda orbit: orbit.kind == "branch",
        output=out / f"pitchfork{number}",
    )

curves = {}
for label, event in ("wave", wave_point), ("Hopf", hopf_point), ("Turing", turing_point):
    say(f"\nThe {label} curve in the (a, b) plane")
    curves[label] = ph.continue_curve(
        event, "a", bounds=(0.7, 0.95), max_step=0.06, stability=False, output=out / f"{label.lower()}-curve"
    )

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
ph.plot_diagram(curves, x="a", y="b", ax=axes[1])
for ax, label in zip(axes[2:], ["wave", "pitchfork 1"], strict=True):
    orbit = branches[label][-1]
    ph.plot_space_time(orbit, ax=ax).set_title(f"u on the branch '{label}', b = {orbit.parameters['b']:.3f}")
save(figure, out / "brusselator1d.png")
