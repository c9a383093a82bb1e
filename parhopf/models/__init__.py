"""Equations from pde2path's Hopf guide. Each function takes a mesh and returns a `Problem`."""

from parhopf.models.ginzburg_landau import cgl

__all__ = ["cgl"]
