import firedrake as fd
import numpy as np
import pytest
from cases import QUIET, stuart_landau_hopf
from PIL import Image
from pytest import approx

import parhopf as ph


@pytest.fixture(scope="module")
def orbit():
    return ph.continue_orbits(stuart_landau_hopf(), bounds=(0, 0.25), step=0.2, **QUIET)[-1]


@pytest.fixture(scope="module")
def slope():
    mesh = fd.BoxMesh(2, 2, 2, 2.0, 1.0, 1.0)
    x, y, z = fd.SpatialCoordinate(mesh)
    return fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)).interpolate(fd.as_vector([x, y + 10 * z]))


def test_slice_and_isosurface_show_the_field(slope):
    ax = ph.plot_snapshot(slope, component=1, plane=("z", 0.25))
    values = ax.collections[0].get_array()
    assert (values.min(), values.max(), ax.get_ylabel()) == (approx(2.5), approx(3.5), "y")
    (surface,) = ph.plot_isosurface(slope, levels=[0.7]).collections
    assert np.asarray(surface._faces)[..., 0] == approx(0.7, abs=1e-6)
    for options, message in ({"plane": ("z", 3.0)}, "cut a 3D mesh"), ({"component": 2}, "0 to 1"):
        with pytest.raises(ph.InputError, match=message):
            ph.plot_snapshot(slope, **options)


def test_snapshot_paints_nothing_outside_the_mesh():
    mesh = fd.UnitDiskMesh(1)
    usual = mesh.tolerance
    ax = ph.plot_snapshot(fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(1.0))
    painted = ~np.ma.getmaskarray(ax.collections[0].get_array())
    assert painted.mean() == approx(fd.assemble(1 * fd.dx(mesh)) / 4, abs=0.02)
    assert mesh.tolerance == usual


def test_space_time_plot_and_movie_cover_the_period(orbit, tmp_path):
    ax = ph.plot_space_time(orbit)
    assert (ax.get_ylim()[1], ax.collections[0].get_array().max()) == approx((2 * np.pi, 0.5), abs=1e-3)
    ph.save_movie(orbit, tmp_path / "orbit.gif", frames=5)
    assert Image.open(tmp_path / "orbit.gif").n_frames == 5


def test_unstable_multipliers_stand_out_however_large():
    values = [1e40, -1.5, 1.0, 0.3j, -0.3j, 0.0]
    _, stable, unstable, far = ph.plot_multipliers(values).lines
    assert (len(stable.get_xdata()), unstable.get_xdata(), far.get_xdata()) == (4, [-1.5], [2])
    assert ph.plot_multipliers(values, log=True).lines[-1].get_ydata() == approx([40, np.log10(1.5)])
    assert ph.plot_spectrum([0.1 + 1j, -2]).lines[-1].get_xydata().tolist() == [[0.1, 1]]


def test_paraview_series_hold_the_orbit_and_its_modes(orbit, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    def last_frame(source, name, fields):
        ph.export_paraview(source, tmp_path / f"{name}.pvd", frames=2)
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(next(tmp_path.rglob(f"{name}_1.vtu"))))
        reader.Update()
        return np.array([vtk_to_numpy(reader.GetOutput().GetPointData().GetArray(field)) for field in fields])

    assert approx(orbit.state_at(np.pi).dat.data_ro, abs=1e-5) == last_frame(orbit, "orbit", ["u0", "u1"]).T
    (mode,) = ph.floquet_modes(orbit, near=0.04)
    sizes = np.hypot(*last_frame(mode, "mode", ["real0", "real1"]))
    assert sizes == approx(np.exp(-0.5 * np.pi), rel=1e-3)
