"""Optimal pollution control: orbits of a system with backward diffusion, and all their multipliers."""

import firedrake as fd
import numpy as np
from common import demo_parser, parse, save, say
from pictures import panels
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


branches, figure, axes = {"steady": steady}, *panels(2, 2)
for label, hopf in zip(["patterned", "uniform"], steady.events("hopf"), strict=False):
    say(f"\nThe {label} orbits")
    branches[label] = orbits = ph.continue_orbits(
        hopf, bounds=(0.5, 0.65), max_steps=4 if args.quick else 16, output=args.output / label
    )
    # A finer time mesh resolves the multipliers far from the unit circle too.
    orbit = ph.resample(orbits[-1], ph.Gauss(intervals=60, stages=4))
    logs, discount = np.log(abs(orbit.multipliers)), orbit.parameters["rho"] * orbit.period
    mismatch = abs(logs[:, None] + logs - discount).min(axis=1)  # with the best partner
    say(f"rho = {orbit.parameters['rho']:.6f}: objective {objective(orbit):.6f}")
    say(f"defect, index - n/2: {orbit.index - problem.V.dim() // 2}")
    say(f"multipliers up to 1e{logs[mismatch < 1e-3].max() / np.log(10):.0f} pair to exp(rho T) within 0.1 %")
    axes[2].plot(logs / np.log(10), ".", color=f"C{len(branches) - 1}", label=label)
    axes[3].semilogy(logs / np.log(10), mismatch + 1e-16, ".", color=f"C{len(branches) - 1}")

ph.plot_diagram(branches, y="current_value", ax=axes[0])
ph.plot_space_time(branches["patterned"][-1], component=1, ax=axes[1]).set_title("pollution stock, patterned branch")
axes[2].set(xlabel="number", ylabel="log10 |multiplier|", title="all multipliers")
axes[2].legend()
axes[3].set(xlabel="log10 |multiplier|", ylabel="error in the log of the product", title="pairing to exp(rho T)")
save(figure, args.output / "pollution.png")
