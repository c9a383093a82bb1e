"""A reaction-diffusion system on a disk with Robin conditions, whose Hopf modes are spirals."""

import firedrake as fd
from common import demo_parser, parse, save, say
from pictures import panels

import parhopf as ph

args = parse(demo_parser(__file__, __doc__))
out, few = args.output, 1 if args.quick else 3

ensemble = ph.make_ensemble()
mesh = ph.models.disk_mesh(4 if args.quick else 10, comm=ensemble.comm)
V = fd.VectorFunctionSpace(mesh, "CG", 2, dim=2)


def residual(u, v, p):
    """The domain's size is 1 / sqrt(delta)."""
    diffused = p.delta * fd.as_vector([0.01 * v[0], 0.015 * v[1]])
    reaction = p.r * u + fd.as_vector([0.5 * u[0] + u[1], -u[0]]) - fd.inner(u, u) * (u + p.alpha * fd.perp(u))
    inside = (fd.inner(fd.grad(u), fd.grad(diffused)) - fd.inner(reaction, v)) * fd.dx(degree=4)
    return inside + (10 * u[0] * diffused[0] + 0.01 * u[1] * diffused[1]) * fd.ds(degree=4)


def pose(**values):
    return ph.Problem(V, residual, values, symmetries={"speed": ph.Rotation()}, ensemble=ensemble)


problem = pose(r=-0.25, alpha=0.0, delta=1.0)
steady = ph.continue_steady(
    problem, fd.Function(V), "r", bounds=(-0.25, -0.03 if args.quick else 0.25), output=out / "steady"
)
branches = {"steady": steady}
for arms, hopf in enumerate(steady.events("hopf")[1 : 2 if args.quick else 3], start=1):
    say(f"\nThe rotating and the standing wave with {arms} arms")
    branches[f"rotating {arms}"] = ph.continue_waves(
        hopf, bounds=(-0.25, 0.1), step=0.05, output=out / f"rotating{arms}"
    )
    branches[f"standing {arms}"] = ph.continue_orbits(
        hopf,
        mode="standing",
        bounds=(-0.25, 0.1),
        step=0.05,
        max_steps=few,
        time_tolerance=1e-3,
        output=out / f"standing{arms}",
    )

say("\nWith alpha = 1 on a larger disk, the one-armed spiral gains stability where a modulated wave leaves it")
larger = pose(r=-0.25, alpha=1.0, delta=0.25)
onset = ph.continue_steady(
    larger, fd.Function(V), "r", bounds=(-0.25, -0.2), callback=lambda point: point.index > 2, output=out / "onset"
)
spiral = ph.continue_waves(onset.events("hopf")[1], bounds=(-0.25, 0.3), step=0.05, output=out / "spiral")
modulated = ph.continue_orbits(
    spiral.events("hopf")[-1],
    bounds=(-0.25, 0.3),
    step=0.03,
    max_steps=1,
    time_tolerance=1e-3,
    output=out / "modulated",
)
say(f"The frame goes round in {ph.lab_frame(modulated[-1]).period_ratio:.4f} periods of the modulation")

say("\nThe spiral as the disk grows")
grown = ph.continue_steady(
    larger, spiral[-1], "delta", bounds=(0.2 if args.quick else 0.1, 0.25), step=-0.05, output=out / "grown"
)
spectrum = ph.eigenvalues(grown[-1], 20 if args.quick else 150)

figure, axes = panels(2, 2)
ph.plot_diagram(branches, ax=axes[0])
ph.plot_diagram({"spiral": spiral, "modulated": modulated}, ax=axes[1])
ph.plot_snapshot(grown[-1], ax=axes[2]).set_title(f"the spiral at delta = {grown[-1].parameters['delta']}")
ph.plot_spectrum(spectrum, ax=axes[3]).set_title(f"its spectrum; speed {grown[-1].parameters['speed']:.3f}")
save(figure, out / "spirals.png")
