import json
import os

import pytest


@pytest.fixture
def demo(tmp_path):
    """Run a demo; return what it printed, and its branches by name. DEMO_RANKS=2 runs each on two ranks."""
    from cases import run  # not at the top, where these would start MPI before the workers

    import parhopf as ph

    def start(name, *options, ranks=None, quick=True, may_warn=False):
        ranks = ranks or int(os.environ.get("DEMO_RANKS", 1))
        result = run(f"demos/{name}.py", *["--quick"] * quick, "--output", tmp_path, *options, ranks=ranks)
        assert may_warn or "Warning" not in result.stderr
        (picture,) = tmp_path.glob("*.png")
        assert picture.stat().st_size > 10_000
        tables = tmp_path.glob("*/branch.h5")
        return result.stdout, {table.parent.name: ph.load_branch(table.parent) for table in tables}

    return start


@pytest.fixture
def spectral(pytestconfig):
    """The values that tests/reference/spectral.py computes."""
    return json.loads((pytestconfig.rootpath / "tests/reference/spectral.json").read_text())
