"""The bytes of a Gmsh file: its format, the names of its groups, and a copy that PETSc can read."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from parhopf.errors import InputError

VERSIONS = ("2.2", "4.1")
NAMES = re.compile(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames\s*", re.DOTALL)
NAME = re.compile(rb'(\d)\s+(-?\d+)\s+"(.*)"')
UNREADABLE = {
    b"$PartitionedEntities": "is partitioned. Save it without -part, since parhopf partitions meshes itself.",
    b"$ParametricNodes": "has parametric nodes. Save it with Mesh.SaveParametric = 0.",
}


@dataclass(frozen=True)
class Content:
    """A file of a known format.

    Attributes
    ----------
    data
        Without what editors add to text, and without the names, over some of which PETSc stumbles.
    names
        The dimension, the number and the name of each physical group that has a name.
    """

    version: str
    data: bytes
    names: list[tuple[int, int, str]]

    @classmethod
    def of(cls, path: Path) -> Content:
        data = _read(path)
        header = re.match(rb"\$MeshFormat\s+(\S+)\s+([01])\s", data)
        if header is None:
            raise InputError(
                f"{path} is not a Gmsh mesh: it does not begin with $MeshFormat. Mesh a .geo file with gmsh first."
            )
        version = header[1].decode(errors="replace")
        if version not in VERSIONS:
            raise InputError(f"{path} has Gmsh format {version}. Save it with -format msh41 or msh22.")
        if b"$EndElements" not in data:
            raise InputError(f"{path} ends before its elements do. It may be truncated; save it again.")
        for section, advice in UNREADABLE.items():
            if b"\n" + section in data:
                raise InputError(f"{path} {advice}")
        if header[2] == b"0":
            data = b"".join(line.strip() + b"\n" for line in data.splitlines() if line.strip())
        return cls(version, NAMES.sub(b"", data, count=1), _names(data))


def _read(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the mesh {path}: {error.strerror}.") from None
    if data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data = data.decode("utf-16", errors="replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf").lstrip()


def _names(data: bytes) -> list[tuple[int, int, str]]:
    """Their section is text even in a binary file."""
    section = NAMES.search(data)
    if section is None:
        return []
    entries = NAME.findall(section[1])
    return [(int(dimension), abs(int(number)), name.decode(errors="replace")) for dimension, number, name in entries]
