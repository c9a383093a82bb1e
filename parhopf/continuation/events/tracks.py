"""Following each exponent from one spectrum to the next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from mpi4py import MPI
from scipy.optimize import linear_sum_assignment

from parhopf.arrays import Array
from parhopf.continuation.spectrum import Spectrum
from parhopf.continuation.system import Node
from parhopf.parallel import summed

MOST_TRACKS = 300  # beside the unstable exponents
UNLINKED = -1


@dataclass(eq=False)
class Sample:
    """A spectrum at one position of a step.

    Attributes
    ----------
    node
        None for a sample from before the step. The last of those keeps a bare one.
    hidden
        True if it is only a look at the spectrum, and no point of the branch.
    critical
        The ordinals of the exponents that are known to be on the axis.
    touches
        True if those may reach the axis with no slope, as at the tip of a pitchfork.
    links
        For each exponent, its ordinal in the sample before.
    """

    position: float
    spectrum: Spectrum
    node: Node | None = None
    hidden: bool = False
    critical: set[int] = field(default_factory=set)
    touches: bool = False
    links: Array | None = None
    is_pinpointed: bool = False  # does it solve the equations of an event?
    exchanged: bool = False  # do the unstable exponents here and in the sample before have different eigenvectors?
    jumps: bool = False  # is the spectrum discontinuous between the sample before and this one?
    given_up: bool = False  # is the interval before this sample left unsettled?

    @property
    def solution(self) -> Node:
        """The node of a sample that lies on the step."""
        assert self.node is not None
        return self.node

    @property
    def signs(self) -> Array:
        signs = self.spectrum.signs
        signs[list(self.critical)] = 0
        return signs


class Tracks:
    """The real parts of the linked exponents as a table, with a row for each sample and NaN where one is not listed."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        numbers: list[Array] = []
        count = 0
        for sample in samples:
            own = np.full(_followed(sample.spectrum), UNLINKED)
            if numbers and sample.links is not None and not sample.jumps:
                own[sample.links != UNLINKED] = numbers[-1][sample.links[sample.links != UNLINKED]]
            new = np.flatnonzero(own == UNLINKED)
            own[new] = count + np.arange(len(new))
            count += len(new)
            numbers.append(own)
        self.positions = np.array([sample.position for sample in samples])
        self.ordinals = np.full((len(samples), count), UNLINKED)
        self.rates, self.signs, self.noise = np.full((3, len(samples), count), np.nan)
        for row, (sample, own) in enumerate(zip(samples, numbers, strict=True)):
            self.ordinals[row, own] = np.arange(len(own))
            self.rates[row, own] = sample.spectrum.exponents.real[: len(own)]
            self.signs[row, own] = sample.signs[: len(own)]
            self.noise[row, own] = sample.spectrum.noise[: len(own)]

    def crossing(self, row: int) -> Array:
        """The tracks that change sign between this row and the next."""
        return np.flatnonzero(self.signs[row] * self.signs[row + 1] < 0)

    def loses_unstable(self, row: int) -> bool:
        """Does an exponent that is not stable lack its partner in the other row?"""
        pair = self.signs[row : row + 2]
        return bool(np.any((pair >= 0) & np.isnan(pair[::-1])))


def links_between(first: Spectrum, second: Spectrum, comm: MPI.Intracomm) -> Array:
    """For each exponent of the second spectrum, its ordinal in the first.

    Exponents are paired by their values and by the participation C[i, j] C⁻¹[j, i], where C expands the eigenvectors
    of one spectrum in those of the other. It is 1 for the same vector, in any variables.
    """
    counts = _followed(first), _followed(second)
    links = np.full(counts[1], UNLINKED)
    if not min(counts):
        return links
    cost = _distances(first.exponents[: counts[0]], second.exponents[: counts[1]])
    participation = _participation(first.vectors[: counts[0]], second.vectors[: counts[1]], comm)
    rows, columns = participation.shape
    cost[:rows, :columns] -= 4 * np.minimum(participation, 1.0)
    for old, new in zip(*linear_sum_assignment(cost), strict=True):
        # Which stable exponents are listed is a matter of chance, but for the leading ones.
        is_leading = _is_leading(first, old) and _is_leading(second, new)
        if is_leading or old >= rows or new >= columns or participation[old, new] > 0.1:
            links[new] = old
    return links


def exchanged(first: Sample, second: Sample, comm: MPI.Intracomm) -> bool:
    """Does the smaller of two unstable spaces reach out of the larger, as when one mode has replaced another?"""
    spaces = []
    for sample in first, second:
        ordinals = np.flatnonzero(sample.signs >= 0)
        if not len(ordinals) or ordinals[-1] >= len(sample.spectrum.vectors):
            return False
        spaces.append(_orthonormal(sample.spectrum.vectors[ordinals], comm))
    return bool(np.linalg.svd(summed(comm, spaces[0].conj() @ spaces[1].T), compute_uv=False).min() < 0.5)


def _followed(spectrum: Spectrum) -> int:
    """How many of the leading exponents have a track."""
    return min(int(np.count_nonzero(spectrum.exponents.real > spectrum.floor)), spectrum.index + MOST_TRACKS)


def _is_leading(spectrum: Spectrum, ordinal: int) -> bool:
    """Is an exponent not stable, or one of the first stable pair?"""
    rates = spectrum.exponents.real
    return bool(rates[ordinal] >= rates[spectrum.signs < 0].max(initial=-np.inf))


def _distances(first: Array, second: Array) -> Array:
    """Nearly the squared differences of slow exponents, and the logarithmic ones of fast exponents."""
    unit = max(abs(first).min(), abs(second).min(), 1e-300)
    # Without the sign of the angle, a pair of multipliers that meets on the negative axis does not jump.
    old = np.arcsinh(first.real / unit) + 1j * np.arcsinh(abs(first.imag) / unit)
    new = np.arcsinh(second.real / unit) + 1j * np.arcsinh(abs(second.imag) / unit)
    distances = abs(old[:, None] - new)
    # However far an exponent moves, its eigenvector must count for more.
    return np.minimum(distances**2, 2.0) + 0.01 * distances


def _participation(first: Array, second: Array, comm: MPI.Intracomm) -> Array:
    if not (len(first) and len(second)):
        return np.zeros((0, 0))
    both = np.vstack([first, second])
    gram = summed(comm, both.conj() @ both.T)
    lengths = np.sqrt(gram.diagonal().real)
    gram = gram / np.outer(lengths, lengths)
    old = slice(len(first))
    new = slice(len(first), None)
    forward = np.linalg.pinv(gram[old, old], 1e-12, hermitian=True) @ gram[old, new]
    backward = np.linalg.pinv(gram[new, new], 1e-12, hermitian=True) @ gram[new, old]
    return abs(forward * backward.T)


def _orthonormal(vectors: Array, comm: MPI.Intracomm) -> Array:
    squares, axes = np.linalg.eigh(summed(comm, vectors.conj() @ vectors.T))
    kept = squares > 1e-12 * squares.max()
    return (axes[:, kept] / np.sqrt(squares[kept])).T @ vectors
