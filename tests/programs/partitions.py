"""Pose problems on meshes that are large enough for the partitioner to use threads, in two time groups."""

import firedrake as fd

import parhopf as ph

ensemble = ph.make_ensemble(time_ranks=2)
for cells in range(9, 14):
    ph.models.cgl(fd.UnitCubeMesh(cells, 8, 6, comm=ensemble.comm), ensemble=ensemble)
