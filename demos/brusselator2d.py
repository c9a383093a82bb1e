"""The extended Brusselator on a rectangle: Hopf points behind real eigenvalues, and spots on a refined mesh."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out = args.output

ensemble = ph.make_ensemble()
cells = (12, 3) if args.quick else (16, 4)
mesh = fd.RectangleMesh(*cells, np.pi, np.pi / 4, diagonal="crossed", comm=ensemble.comm)


def pose(mesh):
    return ph.models.brusselator(mesh, degree=2, ensemble=ensemble)


say("The uniform steady state; no shift is given")
problem = pose(mesh)
guess = ph.models.brusselator_equilibrium(problem)
steady = ph.continue_steady(problem, guess, "b", bounds=(2.75, 2.915 if args.quick else 2.94), output=out / "steady")
branches = {"steady": steady}
options = {"bounds": (2.75, 3.0), "max_steps": 1 if args.quick else 500}
for label, hopf in zip(["wave", "uniform"], steady.events("hopf"), strict=True):
    say(f"\nThe {label} orbits")
    branches[label] = ph.continue_orbits(hopf, output=out / label, **options)

say("\nThe first Turing branch: subcritical spots")
branches["spots"] = coarse = ph.switch_branch(
    steady.events("branch")[0], bounds=(2.88, 2.93), output=out / "turing-coarse"
)

fine_problem = pose(ph.refine_mesh(coarse[-1], fraction=0.5))
say(f"\nThe same branch on a refined mesh: {problem.V.dim()} unknowns have become {fine_problem.V.dim()}")
branches["spots, refined"] = turing = ph.continue_steady(
    fine_problem, ph.transfer(coarse[-1], fine_problem), "b", bounds=(2.75, 2.88), output=out / "turing"
)

say("\nOscillating spots")
branches["oscillating spots"] = spots = ph.continue_orbits(turing.events("hopf")[0], output=out / "spots", **options)

panels = Panels(2, 3)
ph.plot_diagram(branches, y="maximum", ax=panels.add("the branches", width=2)).set(ylabel="maximum of u")
spectrum = ph.eigenvalues(steady[0], 20 if args.quick else 300)
ph.plot_spectrum(spectrum, ax=panels.add("the leading eigenvalues at b = 2.75"))
ph.plot_snapshot(branches["wave"][-1], label="u", ax=panels.add("the wave"))
for phase in 0.0, 0.5:
    ph.plot_snapshot(spots[-1], phase * spots[-1].period, label="u", ax=panels.add(f"the spots at t = {phase:g} T"))
save(panels.figure, out / "brusselator2d.png")
