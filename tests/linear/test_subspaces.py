"""The block method for the largest eigenvalues, on matrices whose products are only as exact as it asks."""

from itertools import count

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from pytest import approx

from parhopf.errors import ConvergenceError
from parhopf.linear.carried.dominant import dominant_pairs
from parhopf.linear.carried.subspaces import interpolated_space, new_directions
from parhopf.linear.unknowns import Unknowns
from parhopf.multipliers.carried.leading import Accuracy

SIZE = 200
COMM = MPI.COMM_SELF
seeds = st.integers(0, 10**6)


class Blurred:
    """A matrix with these leading eigenvalues and their conjugates, and a tail of small ones. It is not normal."""

    def __init__(self, leading, seed):
        self._rng = rng = np.random.default_rng(seed)
        blocks = [[[z.real, -z.imag], [z.imag, z.real]] if z.imag else [[z.real]] for z in map(complex, leading)]
        head = scipy.linalg.block_diag(*blocks)
        diagonal = scipy.linalg.block_diag(head, np.diag(0.5 * 0.8 ** np.arange(SIZE - len(head))))
        self.vectors = np.eye(SIZE) + 0.5 * rng.standard_normal((SIZE, SIZE)) / np.sqrt(SIZE)
        self.matrix = self.vectors @ diagonal @ np.linalg.inv(self.vectors)
        self.unknowns = Unknowns(COMM, 1, 1, np.zeros(SIZE, int), 1, np.zeros(SIZE, bool), np.ones(SIZE, bool))
        self.products = 0

    def __call__(self, vectors, errors, relative=False):
        self.products += len(vectors)
        images = vectors @ self.matrix.T
        if relative:
            errors = errors * np.linalg.norm(images, axis=1)
        return images + errors[:, None] * self._rng.standard_normal(images.shape) / np.sqrt(SIZE)

    def invariant(self, size):
        return new_directions(COMM, self.vectors.T[:size])


def found_by(operator, guess, search):
    return dominant_pairs(operator, guess, 1e-5, Accuracy(4, 1e-5, neutral=1), search, 40, count())


@given(seeds)
def test_new_directions_are_orthonormal_and_span_what_is_added(seed):
    rng = np.random.default_rng(seed)
    basis = new_directions(COMM, rng.standard_normal((3, 20)))
    vectors = rng.standard_normal((6, 4)) @ rng.standard_normal((4, 20)) + rng.standard_normal((6, 3)) @ basis
    whole = np.vstack([basis, new_directions(COMM, vectors, basis)])
    assert whole @ whole.T == approx(np.eye(7), abs=1e-12)
    assert vectors @ whole.T @ whole == approx(vectors, abs=1e-9)


@given(seeds, st.floats(0, 2, allow_subnormal=False))
def test_a_turning_subspace_is_interpolated_to_second_order(seed, share):
    rng = np.random.default_rng(seed)
    skew = rng.standard_normal((12, 12))
    skew = (skew - skew.T) / np.linalg.norm(skew - skew.T, 2)

    def at(angle):
        """In a basis that says nothing of the last one."""
        return np.linalg.qr(rng.standard_normal((3, 3)))[0] @ scipy.linalg.expm(angle * skew)[:3]

    guess = interpolated_space(COMM, at(0.0), at(0.01), share)
    assert scipy.linalg.subspace_angles(guess.T, at(0.01 * share).T).max() < 2 * 0.01**2


@given(seeds, st.sampled_from([1.02, -1.3, 0.3 + 1j, 4.0]), st.integers(1, 5))
def test_copies_of_an_unstable_eigenvalue_that_the_guess_lacks_are_found(seed, value, copies):
    operator = Blurred([1.0, 0.8, 0.7, 0.6] + [value] * copies, seed)
    found = found_by(operator, operator.invariant(4), "outside")
    unstable = found.values[abs(found.values) > 1.01]
    assert len(unstable) == copies * (1 + bool(complex(value).imag))
    assert unstable.real == approx(np.real(value), abs=1e-4)


@given(seeds)
def test_errors_cover_the_truth_and_shrink_near_the_circle(seed):
    exact = np.array([1.5, 1 + 1e-4, 1.0, 0.7])
    operator = Blurred(exact, seed)
    found = found_by(operator, operator.invariant(1), "leading")
    assert np.all(abs(found.values[:4] - exact) <= 5 * found.errors[:4])
    assert found.errors[1] < 3e-6


def test_more_copies_than_a_block_holds_are_carried_before_they_cross():
    operator = Blurred([1.0, 0.8, 0.7, 0.6] + [0.92] * 7, 0)
    found = found_by(operator, operator.invariant(4), "outside")
    assert np.count_nonzero(abs(found.values - 0.92) < 1e-3) == 7


def test_a_good_guess_saves_most_products():
    counts = []
    for known in 1, 4:
        operator = Blurred([1.0, 0.8, 0.7, 0.6], 0)
        found_by(operator, operator.invariant(known), "leading")
        counts.append(operator.products)
    assert counts[1] < 0.5 * counts[0]


def test_a_crowd_on_the_circle_is_refused():
    operator = Blurred([1.0, *(0.999 * np.exp(1j * np.linspace(0.1, 3, 60)))], 0)
    with pytest.raises(ConvergenceError, match="multipliers"):
        found_by(operator, operator.invariant(1), "leading")
