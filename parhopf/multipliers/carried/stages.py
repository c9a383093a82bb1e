"""The Jacobians and the mass matrices at the stages of a Radau scheme, with their rows spread over all ranks.

They are those of an orbit's own slices, or are interpolated between these if the orbit's scheme is Fourier.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sparse

from parhopf.arrays import Array
from parhopf.linear.kernels.rows import NodeRows
from parhopf.linear.matrix import Matrix
from parhopf.linear.spread import Spread
from parhopf.parallel import summed_by_group
from parhopf.schemes.collocation import Radau
from parhopf.schemes.layout import Layout
from parhopf.spacetime.operator import SliceOperator

# The error of interpolating the Jacobians in time, relative to their oscillation. Being so fast, it moves a multiplier
# by far less.
LARGEST_TAIL = 2e-3
MOST_KEPT = 15_000_000  # entries of all stages, up to which they are kept from one sweep to the next


class StageJacobians:
    """For the slices of an operator.

    Attributes
    ----------
    mass
        M, unless it varies.
    """

    def __init__(self, operator: SliceOperator, spread: Spread) -> None:
        self._period = operator.period
        self._jacobians = _StageMatrices(operator, operator.jacobians, spread)
        self.mass = self._jacobians.mass
        self._masses = None
        if operator.masses is not None:
            self._masses = _StageMatrices(operator, operator.masses, spread)

    def are_resolved(self) -> bool:
        """An orbit may be smooth in time though its Jacobian is not, as where that acts on a component at rest."""
        return self._jacobians.are_resolved() and (self._masses is None or self._masses.are_resolved())

    def of_interval(self, scheme: Radau, interval: int) -> NodeRows:
        """T b_i J_i for each of its stages as the first matrix, and M as the second. The next call may overwrite it."""
        return self._jacobians.of_interval(scheme, interval, self._period * scheme.weights)

    def masses_of(self, scheme: Radau, interval: int) -> NodeRows | None:
        """The same with M_i as the first matrix; None if M does not vary."""
        if self._masses is None:
            return None
        return self._masses.of_interval(scheme, interval, np.ones(scheme.slices))


class _StageMatrices:
    """One matrix for each slice of an operator."""

    def __init__(self, operator: SliceOperator, matrices: Sequence[Matrix], spread: Spread) -> None:
        self._scheme = operator.grid.scheme
        self._unknowns = unknowns = spread.unknowns
        self._kept: dict[tuple[Radau, int], NodeRows] = {}
        self._latest = np.empty(0)  # the entries of an interval that is not kept
        places = None
        for number, rows in _spread_rows(matrices, operator.grid.layout, spread):
            if places is None:
                places = rows
                self._entries = np.empty((self._scheme.slices, rows.nnz))
            self._entries[number] = rows.data
        assert places is not None
        singles = [k for k, component in enumerate(unknowns.layout) if component.nodes is None]
        by_row = np.append(unknowns.components[: places.shape[0] - len(singles)], singles).astype(np.int16)
        self._components = np.repeat(by_row, np.diff(places.indptr))

        # The slices share their pattern. Each entry that any of them has holds its own place, from 1.
        places.data = self._entries.any(axis=0) * np.arange(1.0, places.nnz + 1)
        mass = spread.renumbered(operator.mass.shares([spread.own])[0])
        self._pattern = NodeRows(
            spread.renumbered(places), unknowns.local_size, spread.comm, unknowns.block_size, mass, len(singles)
        )
        self.mass = self._pattern.second_alone()
        numbers = self._pattern.first.values.astype(int).ravel()
        self._components = self._components[numbers - 1]
        self._entries = _reordered(self._entries, numbers)

    def are_resolved(self) -> bool:
        tails = abs(self._scheme.error_matrix() @ self._entries).max(axis=0, initial=0.0)
        ranges = np.ptp(self._entries, axis=0) + 1e-10 * abs(self._entries[0])
        count = self._unknowns.component_count
        tail, whole = (summed_by_group(self._unknowns.comm, each, self._components, count) for each in (tails, ranges))
        return bool(np.all(tail <= LARGEST_TAIL * whole / 2))

    def of_interval(self, scheme: Radau, interval: int, weights: Array) -> NodeRows:
        """Each stage's matrix times its weight. Those of a scheme must be the same in every call."""
        if (scheme, interval) in self._kept:
            return self._kept[scheme, interval]
        stages = slice(interval * scheme.stages, (interval + 1) * scheme.stages)
        weights = weights[stages]
        if scheme == self._scheme:
            factors = np.diag(weights)
            sources = self._entries[stages]
        else:
            factors = self._scheme.interpolation(scheme.phases[stages]).T * weights
            sources = self._entries

        shape = (sources.shape[1], scheme.stages)
        if self._latest.shape != shape:
            self._latest = np.empty(shape)
        entries = np.matmul(sources.T, factors, out=self._latest)
        matrices = self._pattern.with_stages(entries.reshape(*self._pattern.first.values.shape[:2], scheme.stages))
        if scheme.intervals * entries.size <= MOST_KEPT:
            self._kept[scheme, interval] = matrices
            self._latest = np.empty(0)
        return matrices


def _reordered(entries: Array, numbers: Array) -> Array:
    """In the same memory, if there is room. The number 0 stands for a zero."""
    result = entries[:, : len(numbers)]
    if len(numbers) > entries.shape[1]:
        result = np.empty((len(entries), len(numbers)))
    for old, new in zip(entries, result, strict=True):
        new[:] = np.append(0.0, old)[numbers]
    return result


def _spread_rows(matrices: Sequence[Matrix], layout: Layout, spread: Spread) -> Iterator[tuple[int, sparse.csr_array]]:
    """The number of each slice, and this rank's rows of its matrix. They come from all time groups at once."""
    groups = spread.groups
    if groups.size == 1:
        yield from enumerate(matrix.shares([spread.own])[0] for matrix in matrices)
        return
    starts = layout.starts
    for k in range(np.diff(starts).max()):
        outgoing: Sequence[sparse.csr_array | None] = [None] * groups.size
        if k < len(matrices):
            outgoing = matrices[k].shares([spread.rows(group) for group in range(groups.size)])
        for start, part in zip(starts, groups.alltoall(outgoing), strict=False):
            if part is not None:
                yield int(start) + k, part
