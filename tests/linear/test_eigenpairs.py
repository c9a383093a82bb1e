import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parhopf.linear.eigen.eigenpairs import regular_shift


@given(st.lists(st.floats(0.5, 1.5), max_size=7), st.sampled_from([1e-9, 1.0, 1e9]))
def test_shift_keeps_away_from_real_eigenvalues_at_its_scale(others, scale):
    values = scale * np.array([1.0, *others])
    shift = regular_shift(values, scale)
    assert 0.5 * scale < shift < 1.5 * scale
    assert abs(values - shift).min() > 0.02 * scale
