"""Equations from pde2path's Hopf guide. Each model takes a mesh and returns a `Problem`."""

from parhopf.models.disk import disk_mesh
from parhopf.models.extended_brusselator import brusselator, brusselator_equilibrium
from parhopf.models.ginzburg_landau import cgl
from parhopf.models.pollution_control import pollution, pollution_equilibrium

__all__ = ["brusselator", "brusselator_equilibrium", "cgl", "disk_mesh", "pollution", "pollution_equilibrium"]
