"""The parts of a mixed space as a PETSc DM, so that options can name them to a user's own fieldsplit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.linear.unknowns import Unknowns


def parts_as_dm(unknowns: Unknowns) -> PETSc.DM:
    """Its fields are named by the numbers of the parts, as in Firedrake."""
    by_component = np.array([component.part for component in unknowns.layout])
    widths = dict(zip(*(each.tolist() for each in np.unique(by_component, return_counts=True)), strict=True))
    return _dm(unknowns.comm, by_component[unknowns.components], widths)


def _dm(comm: MPI.Intracomm, parts: Array, widths: dict[int, int]) -> PETSc.DM:
    """`parts` holds that of each of this rank's unknowns, and `widths` the number of components of each."""
    first = comm.exscan(len(parts)) or 0
    numbers = list(widths)

    def subset(_: PETSc.DM, fields: Sequence[int]) -> tuple[PETSc.IS, PETSc.DM]:
        chosen = {numbers[field]: widths[numbers[field]] for field in fields}
        own = np.flatnonzero(np.isin(parts, list(chosen)))
        indices = PETSc.IS().createGeneral((first + own).astype(PETSc.IntType), comm=comm)
        if len(chosen) == 1:
            # GAMG then coarsens whole nodes.
            indices.setBlockSize(*chosen.values())
        return indices, _dm(comm, parts[own], chosen)

    def decomposition(dm: PETSc.DM) -> tuple[list[str], list[PETSc.IS], list[PETSc.DM]]:
        subsets = [subset(dm, [field]) for field in range(len(numbers))]
        return list(map(str, numbers)), [indices for indices, _ in subsets], [part for _, part in subsets]

    dm = PETSc.DMShell().create(comm)
    dm.setCreateSubDM(subset)
    dm.setCreateFieldDecomposition(decomposition)
    return dm
