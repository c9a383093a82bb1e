import numpy as np
import pytest


@pytest.fixture
def checked_jacobians(monkeypatch):
    """Compare the Jacobian of each system with central differences, where its second tangent is sought.

    Newton's method would converge to the right point with a wrong one too.
    """
    from parhopf.continuation.newton.corrector import Corrector
    from parhopf.linear.bordered import BorderedMatrix
    from parhopf.linear.vectors import BlockVector
    from parhopf.parallel import summed

    original = Corrector.tangent
    calls = {}
    errors = []

    def tangent(self, x, guess, rtol=None):
        system = self._system
        calls[system] = calls.get(system, 0) + 1
        if calls[system] == 2:
            comm = system.base.layout.comm
            metric = system.base.metric
            fields = np.random.default_rng(comm.rank).standard_normal(x.fields.shape) * metric.field_scale
            direction = BlockVector(0.1 * fields, metric.scales)
            difference = (system.residual(x + 1e-5 * direction) - system.residual(x - 1e-5 * direction)) / 2e-5
            jacobian = system.linearise(x)
            gap = BorderedMatrix(comm, jacobian.block, jacobian.border) @ direction - difference
            errors.append(np.sqrt(summed(comm, np.sum(gap.fields**2)) / summed(comm, np.sum(difference.fields**2))))
            errors.append(np.max(abs(gap.border) / (abs(difference.border) + 1e-4), initial=0.0))
        return original(self, x, guess, rtol)

    monkeypatch.setattr(Corrector, "tangent", tangent)
    yield
    assert 0 < max(errors) < 1e-4


@pytest.fixture
def drawn(tmp_path):
    """Save every kind of picture of an orbit's component, and return the snapshot's axes."""
    import parhopf as ph

    def draw(orbit, component, space_time=True):
        ph.save_movie(orbit, tmp_path / "orbit.gif", frames=2, component=component)
        ph.export_paraview(orbit, tmp_path / "orbit.pvd", frames=2)
        if space_time:
            assert np.isfinite(ph.plot_space_time(orbit, component=component).collections[0].get_array()).all()
        return ph.plot_snapshot(orbit, 0.5, component=component)

    return draw
