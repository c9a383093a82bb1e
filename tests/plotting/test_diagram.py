import pytest
from cases import stuart_landau, trivial_branch
from pytest import approx

import parhopf as ph


def test_line_style_changes_at_the_marked_event():
    branch = trivial_branch(stuart_landau(), (-0.2, 0.2))
    stable, unstable, marker = ph.plot_diagram({"zero": branch}, y="square").lines
    assert (stable.get_linestyle(), unstable.get_linestyle(), marker.get_marker()) == ("-", "--", "o")
    assert [stable.get_xdata()[-1], unstable.get_xdata()[0], *marker.get_xdata()] == approx([0, 0, 0])
    with pytest.raises(ph.InputError, match="norm, square, p"):
        ph.plot_diagram(branch, y="period")
