"""Optimal pollution control: orbits of a system with backward diffusion, and all their multipliers."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import Panels, legend_below
from scipy.special import roots_legendre

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))

ensemble = ph.make_ensemble()
mesh = fd.IntervalMesh(5 if args.quick else 12, -np.pi / 2, np.pi / 2, comm=ensemble.comm)
problem = ph.models.pollution(mesh, degree=2, ensemble=ensemble)
guess = ph.models.pollution_equilibrium(problem)
steady = ph.continue_steady(problem, guess, "rho", bounds=(0.5, 0.65), output=args.output / "steady")


def objective(orbit):
    """The discounted value of following the orbit for ever from its time 0."""
    rho, period = orbit.parameters["rho"], orbit.period
    nodes, weights = roots_legendre(24)
    times = period * (nodes + 1) / 2
    values = [problem.evaluate("current_value", orbit.state_at(time), orbit.parameters) for time in times]
    return period / 2 * (weights * np.exp(-rho * times)) @ values / (1 - np.exp(-rho * period))


branches = {}
spectra = {}
for label, hopf in zip(["patterned", "uniform"], steady.events("hopf"), strict=False):
    say(f"\nThe {label} orbits")
    branches[label] = orbits = ph.continue_orbits(
        hopf, bounds=(0.5, 0.65), max_steps=4 if args.quick else 500, output=args.output / label
    )
    # Multipliers far from the unit circle need a finer time mesh than the orbit and its index do.
    orbit = ph.resample(orbits[-1], ph.Gauss(intervals=60, stages=4))
    logs = np.log(abs(orbit.multipliers))
    discount = orbit.parameters["rho"] * orbit.period
    mismatch = abs(logs[:, None] + logs - discount).min(axis=1)  # with the best partner
    say(f"rho = {orbit.parameters['rho']:.6f}: objective {objective(orbit):.6f}")
    say(f"defect, index - n/2: {orbit.index - problem.V.dim() // 2}")
    say(f"multipliers up to 1e{logs[mismatch < 1e-3].max() / np.log(10):.0f} pair to exp(rho T) within 0.1 %")
    spectra[label] = logs / np.log(10), mismatch

panels = Panels(2, 3)
ph.plot_diagram(
    branches | {"steady": steady}, y="maximum", component=1, labels=True, ax=panels.add("the branches", width=2)
).set(ylabel="largest pollution stock")
ph.plot_diagram(
    branches | {"steady": steady}, y="current_value", legend=False, ax=panels.add("their mean current value")
)
ph.plot_space_time(branches["patterned"][-1], component=1, label="pollution stock", ax=panels.add("a patterned orbit"))
sizes = panels.add("all multipliers of the last orbits")
pairs = panels.add("their pairing to the product exp(rho T)")
for label, (powers, mismatch) in spectra.items():
    sizes.plot(powers, ".", label=label)
    pairs.semilogy(powers, mismatch + 1e-16, ".")
sizes.set(xlabel="number", ylabel="log10 |multiplier|")
pairs.set(xlabel="log10 |multiplier|", ylabel="error in the log of the product")
legend_below(sizes)
save(panels.figure, args.output / "pollution.png")
