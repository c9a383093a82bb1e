"""The pieces into which time groups cut a rank's part of the mesh."""

import numpy as np
import pytest

from parhopf.linear.spread import compact_pieces


@pytest.mark.parametrize("seed", range(20))
def test_pieces_are_of_equal_size_and_lie_in_disjoint_boxes(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 9)
    dimension = rng.integers(1, 4)
    positions = rng.uniform(-1, 1, (rng.integers(50, 500), dimension)) * 10.0 ** rng.uniform(-9, 9)
    pieces = compact_pieces(positions, count)
    assert np.ptp(np.bincount(pieces, minlength=count)) <= 1
    for first in range(count):
        for second in range(first):
            assert np.any(positions[pieces == second].max(axis=0) < positions[pieces == first].min(axis=0))


def test_a_square_is_cut_into_its_quarters():
    x, y = np.mgrid[:6, :6].reshape(2, -1)
    assert compact_pieces(np.column_stack([x, y]), 4).tolist() == (2 * (x >= 3) + (y >= 3)).tolist()


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_a_single_point_falls_to_the_last_piece(count):
    assert compact_pieces(np.ones((1, 3)), count).tolist() == [count - 1]
    assert compact_pieces(np.ones((0, 3)), count).size == 0
