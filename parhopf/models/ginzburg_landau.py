"""The cubic-quintic complex Ginzburg-Landau equation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import firedrake as fd
import ufl

from parhopf.forms.parameters import Parameters, with_defaults
from parhopf.forms.symmetries import Symmetry
from parhopf.mesh.tags import facet_tags
from parhopf.problem.problem import Problem


def cgl(
    mesh: fd.MeshGeometry,
    *,
    degree: int = 1,
    dirichlet: bool | Sequence[int | str] = False,
    symmetries: Mapping[str, Symmetry] | None = None,
    ensemble: fd.Ensemble | None = None,
    **parameters: float,
) -> Problem:
    """u' = Δu + (r + i nu) u - (c3 + i mu) |u|^2 u - c5 |u|^4 u, for the real and imaginary part of u.

    The boundary conditions are Neumann ones; with `dirichlet`, u = 0 on the whole boundary or on the
    groups with these numbers or names. The parameters default to r = 0, nu = 1, mu = 0.1, c3 = -1 and c5 = 1.
    The zero Function is a steady state.

    If a parameter delta is given, the term i nu u is (-nu Im u, delta^2 nu Re u), which breaks the gauge symmetry.
    """
    V = fd.VectorFunctionSpace(mesh, "CG", degree, dim=2)

    def residual(u: fd.Function, v: ufl.Argument, p: Parameters) -> ufl.Form:
        square = fd.inner(u, u)
        iu = fd.perp(u)
        reaction = (p.r - p.c3 * square - p.c5 * square**2) * u + (p.nu - p.mu * square) * iu
        if "delta" in parameters:
            reaction += fd.as_vector([0, (p.delta**2 - 1) * p.nu * u[0]])
        # This quadrature keeps the element's order, at a fraction of the cost of the exact one.
        return (fd.inner(fd.grad(u), fd.grad(v)) - fd.inner(reaction, v)) * fd.dx(degree=2 * degree)

    optional = {name: 0.0 for name in ("delta", *(symmetries or ())) if name in parameters}
    values = with_defaults(parameters, r=0.0, nu=1.0, mu=0.1, c3=-1.0, c5=1.0, **optional)
    bcs = []
    if isinstance(dirichlet, str):
        dirichlet = [dirichlet]
    if dirichlet:
        tags = facet_tags(mesh, dirichlet) if isinstance(dirichlet, Sequence) else "on_boundary"
        bcs.append(fd.DirichletBC(V, 0, tags))
    return Problem(V, residual, values, bcs=bcs, symmetries=symmetries, ensemble=ensemble)
