"""Time series for ParaView."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from parhopf.errors import InputError, StorageError
from parhopf.orbits.floquet import FloquetMode, slices_of
from parhopf.parallel import failing_together
from parhopf.plotting.source import Source
from parhopf.problem.problem import discrete_of
from parhopf.progress import reported
from parhopf.results.steady_state import SteadyState


@reported
def export_paraview(
    source: Any, path: str | os.PathLike[str], *, frames: int = 40, duration: float | None = None
) -> None:
    """Write a .pvd file and its data, each rank its own part. All ranks must call this.

    An orbit, a lab frame or a Floquet mode becomes `frames` steps over a period or a `duration`, and a
    steady state one. The fields are u0, u1, ... by component; those of a mode are real0, imaginary0, ...
    Each further mesh of the space gets a file of its own, named as NAME-mesh1.pvd.
    """
    path = Path(path).absolute()
    if path.suffix != ".pvd" or not (isinstance(frames, Integral) and frames >= 1):
        raise InputError(
            f"export_paraview needs a name that ends in .pvd and 1 or more frames, not {path.name} and {frames!r}."
        )
    if find_spec("vtkmodules") is None:
        raise StorageError("Writing for ParaView needs the package vtk: pip install vtk.")

    if isinstance(source, SteadyState):
        times = np.zeros(1)
    else:
        times = np.linspace(0, duration or _period(source), frames, endpoint=False)
    if isinstance(source, FloquetMode):
        ranks = slices_of(source).grid.ranks
    else:
        ranks = discrete_of(source.problem).ranks

    paths: dict[fd.MeshGeometry, Path] = {}
    files: dict[fd.MeshGeometry, fd.VTKFile] = {}
    for time in times:
        by_mesh = defaultdict(list)
        for field in _scalar_fields(source, time):
            by_mesh[field.function_space().mesh()].append(field)
        with failing_together(ranks.world):
            for number, (mesh, fields) in enumerate(by_mesh.items()):
                paths[mesh] = path.with_stem(f"{path.stem}-mesh{number}") if number else path
                if ranks.time.rank == 0:
                    files[mesh] = files.get(mesh) or fd.VTKFile(str(_plain(paths[mesh])), comm=ranks.space)
                    files[mesh].write(*fields, time=time)
    with failing_together(ranks.world):
        if ranks.world.rank == 0:
            for each in paths.values():
                _plain(each).replace(each)


def _plain(path: Path) -> Path:
    """Firedrake names the data files after the index, and can write only plain ASCII into that."""
    return path.with_stem(re.sub(r"[^\w -]", lambda odd: f"_{ord(odd[0]):x}", path.stem, flags=re.ASCII))


def _scalar_fields(source: Any, time: float) -> list[fd.Function]:
    if not isinstance(source, FloquetMode):
        return _components(Source(source).at(time), "u")
    real, imaginary = source.at(time)
    return [*_components(real, "real"), *_components(imaginary, "imaginary")]


def _period(source: Any) -> float:
    if not hasattr(source, "period"):
        raise InputError(f"Expected a steady state, an orbit, a lab frame or a Floquet mode, not {source!r}.")
    return source.period


def _components(function: fd.Function, name: str) -> list[fd.Function]:
    """As scalars: ParaView would take two components for a vector in space, and cannot take four."""
    parts: list[fd.Function] = []
    for part in function.subfunctions:
        space = part.function_space()
        family = "CG" if space.ufl_element().sobolev_space <= fd.H1 else "DG"
        degree = space.ufl_element().embedded_superdegree
        scalars = fd.FunctionSpace(space.mesh(), family if degree else "DG", degree)
        for index in np.ndindex(*part.ufl_shape):
            component = part[index] if index else part
            parts.append(fd.Function(scalars, name=f"{name}{len(parts)}").interpolate(component))
    return parts
