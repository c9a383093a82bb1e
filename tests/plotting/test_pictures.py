import firedrake as fd
import numpy as np
import pytest
from cases import COMM, QUIET, stuart_landau_hopf
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image
from pytest import approx

import parhopf as ph
from parhopf.mesh.patches import Patches


@pytest.fixture(scope="module")
def orbit():
    return ph.continue_orbits(stuart_landau_hopf(), bounds=(0, 0.25), step=0.2, **QUIET)[-1]


@pytest.fixture(scope="module")
def slope():
    mesh = fd.BoxMesh(2, 2, 2, 2.0, 1.0, 1.0, comm=COMM)
    x, y, z = fd.SpatialCoordinate(mesh)
    return fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=2)).interpolate(fd.as_vector([x, y + 10 * z]))


def test_slice_and_isosurface_show_the_field(slope):
    ax = ph.plot_snapshot(slope, component=1, plane=("z", 0.25))
    values = ax.collections[0].get_array()
    assert (values.min(), values.max(), ax.get_ylabel()) == (approx(2.5), approx(3.5), "y")
    (surface,) = ph.plot_isosurface(slope, levels=[0.7]).collections
    assert np.asarray(surface._faces)[..., 0] == approx(0.7, abs=1e-6)
    for options, message in (
        ({"plane": ("z", 3.0)}, "cut a 3D mesh"),
        ({"plane": "z"}, "like"),
        ({"component": 2}, "0 to 1"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.plot_snapshot(slope, **options)


def area_of(patches):
    corners = np.pad(patches.points, [(0, 0), (0, 3 - patches.points.shape[1])])[patches.simplices]
    return np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1).sum() / 2


@pytest.mark.parametrize(("rings", "most", "tolerance"), [(2, 5000, 3e-3), (30, 500, 5e-3)])
def test_disk_is_round_however_few_its_cells_or_its_patches(rings, most, tolerance):
    mesh = ph.models.disk_mesh(rings, comm=COMM)
    x, y = fd.SpatialCoordinate(mesh)
    field = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(x - 2 * y)
    patches = Patches(field.function_space(), 0, most)
    assert len(patches.points) <= most
    assert area_of(patches) == approx(np.pi, rel=tolerance)
    assert patches(field) == approx(patches.points @ [1, -2])


@given(st.integers(0, 2), st.floats(0, 1, allow_subnormal=False) | st.sampled_from([0.0, 0.5, 1.0]))
def test_any_plane_cuts_the_whole_body(slope, axis, share):
    sides = np.array([2.0, 1.0, 1.0])
    patches = Patches(slope.function_space(), 1, 40_000, (axis, share * sides[axis]))
    assert area_of(patches) == approx(2 / sides[axis], rel=1e-5)
    assert patches.points[:, axis] == approx(share * sides[axis], abs=1e-8)
    assert patches(slope) == approx(patches.points @ [0, 1, 10])


def test_cutaway_of_a_box_has_its_whole_surface():
    mesh = fd.UnitCubeMesh(2, 2, 2, hexahedral=True, comm=COMM)
    patches = Patches(fd.FunctionSpace(mesh, "CG", 1), 0, 5000)
    x, y, z = patches.points.T
    on_walls = np.isclose(patches.points, 0) | np.isclose(patches.points, 1)
    on_cuts = np.isclose(patches.points, [0.4, 0.6, 0.4])
    patches.simplices = patches.simplices[(on_walls | on_cuts)[patches.simplices].all(axis=1).any(axis=1)]
    assert area_of(patches) == approx(6)
    assert not np.any((x > 0.401) & (y < 0.599) & (z > 0.401))


def test_each_part_of_a_mixed_space_is_drawn():
    mesh = fd.UnitSquareMesh(2, 2, comm=COMM)
    state = fd.Function(fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0))
    state.sub(0).interpolate(fd.as_vector([2.0, -3.0]))
    state.sub(1).interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 0.0, 1.0))
    across, up, jump = (ax.collections[0] for ax in ph.plot_components(state, labels="abc").axes)
    assert [np.ptp(across.get_array()), up.get_array().mean()] == approx([0, -3])
    # Rounding errors do not fill the range of colours, and a jump is not smeared.
    assert across.get_clim() == approx((1.9, 2.1))
    assert set(jump.get_array().round(9)) == {0, 1}


def test_periodic_extrusion_is_drawn():
    mesh = fd.AnnulusMesh(2, 1, nr=2, nt=40, comm=COMM)
    assert area_of(Patches(fd.FunctionSpace(mesh, "CG", 1), 0, 5000)) == approx(3 * np.pi, rel=0.01)


def test_colours_of_a_coarse_mesh_are_those_of_the_bar(slope):
    """Half way between dark blue and dark red lies white, and not their blend."""
    ax = ph.plot_snapshot(slope)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    for x in 0.3, 0.85, 1.0, 1.15:
        column, row = ax.transData.transform((x, 0.4)).astype(int)
        assert pixels[row, column] == approx(colormaps["RdBu_r"](x / 2)[:3], abs=0.025)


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
