"""Which Ritz pairs Davidson's method gives up."""

import numpy as np

from parhopf.linear.carried.following import LONG_PATIENCE, MOST_ROUNDS, _Patience


def rounds_until_given_up(values, errors, listed):
    """For pairs that never improve. Those that are still there after the last round get 0."""
    values, errors, listed = map(np.array, (values, errors, listed))
    patience = _Patience()
    ends = np.zeros(len(values), int)
    for number in range(1, MOST_ROUNDS):
        left = np.flatnonzero(ends == 0)
        ends[left[patience.gives_up(values[left], errors[left], abs(values[left]), listed[left])]] = number
    return ends.tolist()


def test_pairs_that_wander_near_the_axis_are_given_up_from_the_left():
    ends = rounds_until_given_up([-0.03 + 1j, -0.05 + 1j], [0.01, 0.01], [False, False])
    assert ends == [2 * LONG_PATIENCE, LONG_PATIENCE]


def test_pairs_near_the_axis_stay_if_they_are_listed_or_may_be_unstable():
    assert rounds_until_given_up([-0.03 + 1j, -0.05 + 1j], [0.01, 0.06], [True, False]) == [0, 0]
