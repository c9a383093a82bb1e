import firedrake as fd
import pytest
from cases import ROOT
from pytest import approx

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
        (lambda data: data.replace(b"$Nodes", b"$Noodles"), "cannot be read as a Gmsh mesh"),
    ],
)
def test_bad_file_is_named(tmp_path, change, message):
    (tmp_path / "bad.msh").write_bytes(change((FILES / "text41.msh").read_bytes()))
    with pytest.raises(ph.InputError, match=message):
        ph.read_mesh(tmp_path / "bad.msh")
