"""Time series for ParaView."""

from __future__ import annotations

import os
import re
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

    # Firedrake names the data files after the index, and can write only plain ASCII into that.
    plain = path.with_stem(re.sub(r"[^\w -]", lambda odd: f"_{ord(odd[0]):x}", path.stem, flags=re.ASCII))
    file = None
    for time in times:
        parts = _scalar_fields(source, time)
        with failing_together(ranks.world):
            if ranks.time.rank == 0:
                file = file or fd.VTKFile(str(plain), comm=ranks.space)
                file.write(*parts, time=time)
    with failing_together(ranks.world):
        if ranks.world.rank == 0:
            plain.replace(path)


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
        scalars = fd.FunctionSpace(space.mesh(), family, space.ufl_element().embedded_superdegree)
        for index in np.ndindex(*part.ufl_shape):
            component = part[index] if index else part
            parts.append(fd.Function(scalars, name=f"{name}{len(parts)}").interpolate(component))
    return parts
