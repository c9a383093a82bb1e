import firedrake as fd
import numpy as np
import pytest
from cases import COMM, ENSEMBLE, ROOT, first_hopf
from pytest import approx
from scipy.special import jn_zeros

import parhopf as ph

FILES = ROOT / "tests/data/gmsh"
AS_SAVED = {
    "LF": lambda data: data,
    "CRLF": lambda data: data.replace(b"\n", b"\r\n"),
    "BOM": lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b" \r\n").rstrip(),
    "UTF-16": lambda data: data.decode().encode("utf-16"),
}


@pytest.mark.parametrize(
    ("name", "saved"),
    [*((text, saved) for text in ("text22", "text41") for saved in AS_SAVED), ("binary22", "LF"), ("binary41", "LF")],
)
def test_every_format_keeps_its_tags(tmp_path, name, saved):
    path = tmp_path / "ma pièce.MSH"
    path.write_bytes(AS_SAVED[saved]((FILES / f"{name}.msh").read_bytes()))
    mesh = ph.read_mesh(path)
    x = fd.SpatialCoordinate(mesh)[0]
    assert [fd.assemble((1 + x) * measure) for measure in (fd.ds(11), fd.ds(12), fd.ds(13), fd.dx(21))] == approx(
        [1, 3, 8, 4]
    )


def size(measure, mesh):
    return fd.assemble(fd.Constant(1) * measure(domain=mesh))


@pytest.mark.parametrize("version", [22, 41])
def test_groups_overlap_run_backward_and_have_names(version):
    mesh = ph.read_mesh(FILES / f"overlapping{version}.msh", comm=COMM)
    groups = ph.physical_groups(mesh)
    assert size(fd.dx, mesh) == approx(2.5)
    assert {name: size(fd.dx(tag), mesh) for name, tag in groups.cells.items()} == approx({"all": 2.5, "tip": 0.5})
    lengths = {name: size(fd.ds(tag), mesh) for name, tag in groups.facets.items()}
    assert lengths == approx({"wall": 5, "left side": 1, "backward": 2})
    held = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).assign(1)
    fd.DirichletBC(held.function_space(), 0, groups.facets["wall"]).apply(held)
    assert fd.assemble(held * fd.ds(11)) == 0


@pytest.mark.parametrize("version", [22, 41])
@pytest.mark.parametrize(
    ("name", "dimension", "volume", "boundary"),
    [
        ("disk", 2, np.pi, 2 * np.pi),
        ("quadrilaterals", 2, np.pi, 2 * np.pi),
        ("sector", 2, np.pi / 4 - 0.5, np.pi / 2 + np.sqrt(2)),
        ("sphere", 3, 4 * np.pi, 0),
        ("ball", 3, 4 * np.pi / 3, 4 * np.pi),
    ],
)
def test_cells_of_second_order_are_curved(name, version, dimension, volume, boundary):
    """Straight cells would be off by several per cent."""
    mesh = ph.read_mesh(FILES / f"{name}{version}.msh", comm=COMM)
    assert mesh.geometric_dimension == dimension
    assert (size(fd.dx, mesh), size(fd.ds, mesh)) == approx((volume, boundary), rel=5e-3)


def test_periodic_sides_are_joined():
    mesh = ph.read_mesh(FILES / "periodic41.msh", comm=COMM)
    assert (size(fd.dx, mesh), size(fd.ds, mesh)) == approx((2, 4))


def test_first_hopf_point_of_a_disk_is_at_a_zero_of_a_bessel_function():
    mesh = ph.read_mesh(FILES / "disk22.msh", comm=COMM)
    problem = ph.models.cgl(mesh, degree=3, dirichlet="rim", r=5.0, ensemble=ENSEMBLE)
    assert first_hopf(problem, (5, 6), "r").parameters["r"] == approx(jn_zeros(0, 1)[0] ** 2, rel=3e-4)


def test_names_are_checked():
    mesh = ph.read_mesh(FILES / "overlapping41.msh")
    with pytest.raises(ph.InputError, match="named 'tip'; those with names are 'left side', 'backward', 'wall'"):
        ph.models.cgl(mesh, dirichlet=["wall", "tip"])
    V = fd.FunctionSpace(mesh, "CG", 1)
    with pytest.raises(ph.InputError, match=r"physical_groups\(mesh\).facets\['wall'\]"):
        ph.Problem(V, lambda u, v, p: u * v * fd.dx, {}, bcs=fd.DirichletBC(V, 0, "wall"))
    assert ph.physical_groups(fd.UnitIntervalMesh(2)).cells == {}


def test_forgotten_surface_gets_a_warning():
    with pytest.warns(ph.ParhopfWarning, match="only curves"):
        assert size(fd.dx, ph.read_mesh(FILES / "no-surface41.msh")) == approx(6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("third-order", "order 3"), ("prisms", "prisms"), ("stray-curve", "Embed it"), ("walls", "more than two cells")],
)
def test_what_cannot_be_read_right_is_refused(name, cause):
    with pytest.raises(ph.InputError, match=cause):
        ph.read_mesh(FILES / f"{name}41.msh", comm=COMM)


def test_cell_that_folds_over_is_refused(tmp_path):
    nodes = "1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0.5 0.8 0\n5 0.5 0.5 0\n6 0 0.5 0"
    sections = {"MeshFormat": "2.2 0 8", "Nodes": f"6\n{nodes}", "Elements": "1\n1 9 2 1 1 1 2 3 4 5 6"}
    path = tmp_path / "folded.msh"
    path.write_text("".join(f"${name}\n{body}\n$End{name}\n" for name, body in sections.items()))
    with pytest.raises(ph.InputError, match="fold over"):
        ph.read_mesh(path)


def test_missing_tag_is_named():
    mesh = ph.read_mesh(FILES / "text22.msh")
    with pytest.raises(ph.InputError, match="no boundary with the tag 5; its tags are 11, 12, 13"):
        ph.models.cgl(mesh, dirichlet=[11, 5])
    for measure, message in (
        (fd.ds(1), "no boundary with the tag 1"),
        (fd.dx(3), "no cells with the tag 3; its tags are 21"),
    ):
        with pytest.raises(ph.InputError, match=message):
            ph.Problem(fd.FunctionSpace(mesh, "CG", 1), lambda u, v, p, part=measure: u * v * fd.dx + v * part, {})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:900], "truncated"),
        (lambda data: data.replace(b"4.1 0", b"4 0"), "format 4"),
        (lambda data: (FILES / "square.geo").read_bytes(), "not a Gmsh mesh"),
        (lambda data: data.replace(b"$Nodes", b"$PartitionedEntities\n$Nodes"), "is partitioned"),
        (lambda data: data.replace(b"$Nodes", b"$Noodles"), "cannot be read as a Gmsh mesh"),
    ],
)
def test_bad_file_is_named(tmp_path, change, message):
    (tmp_path / "bad.msh").write_bytes(change((FILES / "text41.msh").read_bytes()))
    with pytest.raises(ph.InputError, match=message):
        ph.read_mesh(tmp_path / "bad.msh")
