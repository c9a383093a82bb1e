"""A reaction-diffusion system on a disk with Robin conditions, whose Hopf modes are spirals."""

from functools import partial

import firedrake as fd
from common import demo_parser, parse, positive, save, say
from pictures import Panels

import parhopf as ph

parser = demo_parser(__file__, __doc__)
parser.add_argument("--rings", type=positive, metavar="N", help="of the mesh; default: 10")
args = parse(parser)
out = args.output
steps = 1 if args.quick else 10  # on the branches of orbits, as in the guide

ensemble = ph.make_ensemble()
mesh = ph.models.disk_mesh(args.rings or (4 if args.quick else 10), sectors=10, comm=ensemble.comm)


def residual(u, v, p, degree):
    """The domain's size is 1 / sqrt(delta)."""
    diffused = p.delta * fd.as_vector([0.01 * v[0], 0.015 * v[1]])
    reaction = p.r * u + fd.as_vector([0.5 * u[0] + u[1], -u[0]]) - fd.inner(u, u) * (u + p.alpha * fd.perp(u))
    inside = (fd.inner(fd.grad(u), fd.grad(diffused)) - fd.inner(reaction, v)) * fd.dx(degree=2 * degree)
    return inside + (10 * u[0] * diffused[0] + 0.01 * u[1] * diffused[1]) * fd.ds(degree=2 * degree)


def pose(degree, **values):
    V = fd.VectorFunctionSpace(mesh, "CG", degree, dim=2)
    return ph.Problem(
        V, partial(residual, degree=degree), values, symmetries={"speed": ph.Rotation()}, ensemble=ensemble
    )


problem = pose(2, r=-0.25, alpha=0.0, delta=1.0)
steady = ph.continue_steady(
    problem, fd.Function(problem.V), "r", bounds=(-0.25, -0.03 if args.quick else 0.25), output=out / "steady"
)
branches = {"steady": steady}
for number, hopf in enumerate(steady.events("hopf")[: 2 if args.quick else None], start=1):
    options = {"bounds": (-0.25, 0.4), "max_steps": steps}
    mode = None
    if hopf.multiplicity == 2:
        say(f"\nThe rotating wave from Hopf point {number}")
        branches[f"rw{number}"] = ph.continue_waves(hopf, output=out / f"rw{number}", **options)
        mode = "standing"
    say(f"\nThe standing wave from Hopf point {number}")
    branches[f"sw{number}"] = ph.continue_orbits(hopf, mode=mode, output=out / f"sw{number}", **options)

say("\nWith alpha = 1 on a larger disk, the one-armed spiral gains stability where a modulated wave leaves it")
# Shifting the spiral costs almost nothing. Only a high degree keeps the mesh from deciding the sign of that rate.
larger = pose(4, r=-0.25, alpha=1.0, delta=0.25)
onset = ph.continue_steady(
    larger,
    fd.Function(larger.V),
    "r",
    bounds=(-0.25, -0.2),
    callback=lambda point: point.index > 2,
    output=out / "onset",
)
spiral = ph.continue_waves(onset.events("hopf")[1], bounds=(-0.25, 0.1 if args.quick else 2.0), output=out / "spiral")
modulated = ph.continue_orbits(spiral.events("hopf")[0], bounds=(-0.25, 0.3), max_steps=steps, output=out / "modulated")
say(f"The frame goes round in {ph.lab_frame(modulated[-1]).period_ratio:.4f} periods of the modulation")

say("\nThe spiral as the disk grows")
grown = ph.continue_steady(
    larger, spiral[-1], "delta", bounds=(0.2 if args.quick else 0.1, 0.25), stability=False, output=out / "grown"
)
spectrum = ph.eigenvalues(grown[-1], 20 if args.quick else 150)

panels = Panels(2, 3)
ph.plot_diagram(branches, ax=panels.add("rotating and standing waves", width=2))
ph.plot_diagram(spiral, labels=True, legend=False, ax=panels.add("the spiral on the larger disk"))
onset_axes = panels.add("the modulated wave that leaves it")
ph.plot_diagram({"spiral": spiral, "modulated": modulated}, y="amplitude", ax=onset_axes).set(xlim=(0, 0.08))
ph.plot_snapshot(grown[-1], label="u", ax=panels.add(f"the spiral at delta = {grown[-1].parameters['delta']}"))
ph.plot_spectrum(spectrum, ax=panels.add(f"its spectrum; speed {grown[-1].parameters['speed']:.3f}"))
save(panels.figure, out / "spirals.png")
