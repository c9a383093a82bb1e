"""Stored values are found again by the positions of their nodes."""

import firedrake as fd
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parhopf.mesh.fields import search_tree


@given(st.integers(17, 200), st.integers(1, 16), st.sampled_from([1e-9, 1.0, 1e9]))
def test_nodes_are_found_although_most_lie_on_a_wall(on_wall, inside, unit):
    fd.assemble(1 * fd.dx(fd.UnitIntervalMesh(1)))  # loading a kernel may switch subnormal numbers off
    heights = np.linspace(0, 0.5, on_wall + inside)
    depths = np.repeat([0.0, 1.0], [on_wall, inside])
    positions = unit * np.column_stack([depths, heights])
    _, found = search_tree(positions).query(positions)
    assert found.tolist() == list(range(len(positions)))
