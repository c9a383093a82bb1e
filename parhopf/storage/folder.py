"""A branch's folder: the table branch.h5, and a file for each point in points/.

A point's file is complete before the table names it, and the table is replaced in one step.
So a kill at any moment loses only the step in progress.
"""

from __future__ import annotations

import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parhopf.arrays import Array
from parhopf.continuation.branch import Branch, History
from parhopf.continuation.controls import Controls
from parhopf.continuation.points import Fields, Point
from parhopf.errors import InputError, StorageError
from parhopf.orbits.orbit import Orbit
from parhopf.orbits.scheme import Scheme
from parhopf.parallel import failing_together
from parhopf.simulation.trajectory import Trajectory
from parhopf.storage.point_file import read_point, write_point
from parhopf.storage.table import read_table, write_table

if TYPE_CHECKING:
    from parhopf.problem.problem import Problem

TABLE = "branch.h5"


def load_branch(folder: str | os.PathLike[str], problem: Problem | None = None) -> Branch[Any]:
    """Read a stored branch, on any number of ranks, even while its job is running.

    Without `problem`, the points have all their numbers but no fields. With the Problem, built on
    the same mesh, they serve like freshly computed ones; fields are read when first used.
    """
    path = Path(folder).absolute()
    if not (path / TABLE).is_file():
        raise StorageError(f"There is no branch in {path}: it lacks {TABLE}. Give the folder that was `output`.")
    history, settings = _read(path, problem)
    if problem is not None and _differences(settings, _identity(problem, settings["start"])):
        raise StorageError(
            f"The branch in {path} was computed with another equation, mesh or function space. "
            "Build the Problem as it was then, or load the branch without it."
        )
    return Branch(history.points, settings["parameter_name"], history.stop)


class Folder:
    """Receives a branch while it is computed. `history` is what an earlier run with the same settings has left."""

    def __init__(self, path: Path, problem: Problem, settings: dict[str, Any]) -> None:
        self._path, self._settings, self._world = path, json.loads(json.dumps(settings)), problem._ranks.world
        with self._writing():
            if self._world.rank == 0:
                (path / "points").mkdir(parents=True, exist_ok=True)
                for folder in path, path / "points":
                    tempfile.TemporaryFile(dir=folder).close()
        self.history = History()
        if self._world.bcast((path / TABLE).exists()):
            self.history, stored = _read(path, problem)
            if changed := _differences(stored, self._settings):
                raise StorageError(
                    f"{path} holds a branch that differs in {', '.join(changed)}. "
                    "Nothing was overwritten: choose another output folder, or remove this one."
                )
        self._saved = len(self.history.points)

    def save(self) -> None:
        for number in range(self._saved, len(self.history.points)):
            point = self.history.points[number]
            with self._writing():
                write_point(_point_path(self._path, number), point._fields(), getattr(point, "scheme", None))
        self._saved = len(self.history.points)
        with self._writing():
            if self._world.rank == 0:
                write_table(self._path / TABLE, self.history, self._settings)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with failing_together(self._world):
            try:
                yield
            except (OSError, RuntimeError) as error:
                raise StorageError(
                    f"Cannot write to the output folder {self._path}: {error}. "
                    "Choose a writable folder with free space; the points stored so far are kept."
                ) from None


def folder_for(
    controls: Controls, problem: Problem, name: str, start: Point | Trajectory | Array, **task: Any
) -> Folder | None:
    """The folder that `output` asks for. The other arguments say which branch it may hold.

    `start` is the point or trajectory that the branch leaves, or a guess at the problem's parameters.
    """
    if len(set(problem._ranks.world.allgather(controls.output is None))) > 1:
        raise InputError("output is given on some ranks only. Give it on all of them.")
    if controls.output is None:
        return None
    values = {**problem.parameters, **getattr(start, "parameters", {})}
    settings = task | {
        "parameter_name": name,
        "start": values,
        "start_state": problem._ranks.replicated(_signature(problem, start)),
        "start_kind": getattr(start, "kind", None),
        **_identity(problem, values),
        "outputs": problem._equation.output_names,
        "output_values": problem._ranks.replicated(problem._equation.output_fingerprint()),
        "bounds": [controls.low, controls.high],
        "direction": controls.direction(values[name]),
        "targets": controls.targets,
        "stability": bool(controls.stability),
        "tolerance": f"{controls.tolerance:g}",
    }
    return Folder(problem._ranks.world.bcast(Path(controls.output).absolute()), problem, settings)


def _read(path: Path, problem: Problem | None) -> tuple[History, Any]:
    def fields_of(number: int, scheme: Scheme | None) -> Callable[[], Fields]:
        return _no_fields if problem is None else cache(partial(read_point, _point_path(path, number), problem, scheme))

    if problem is None:
        return read_table(path / TABLE, fields_of)
    with failing_together(problem._ranks.world):
        history, settings = read_table(path / TABLE, fields_of)
    del history.points[min(problem._ranks.world.allgather(len(history.points))) :]  # a running job may add some
    return history, settings


def _no_fields() -> Fields:
    raise InputError("This point was loaded without its fields. Use load_branch(folder, problem).")


def _point_path(folder: Path, number: int) -> Path:
    return folder / "points" / f"{number:06d}.h5"


def _signature(problem: Problem, start: Point | Trajectory | Array) -> list[float]:
    """Numbers that tell starts apart, even mirror images."""
    equation = problem._equation
    if isinstance(start, Orbit):
        u, more = start._mean(), [start.norm, start.period]
    elif isinstance(start, Point):
        u, more = start._fields().state[0], [start.frequency or 0.0]
    else:
        u, more = equation.array(start.state) if isinstance(start, Trajectory) else start, []
    return [equation.norm(u), float(equation.inner(equation.probes.field(0), u).real), *more]


def _identity(problem: Problem, values: dict[str, float]) -> dict[str, Any]:
    fits = values.keys() == problem.parameters.keys()
    fingerprint = problem._ranks.replicated(problem._equation.fingerprint(values)) if fits else None
    return {"equation": fingerprint, "ranks": [problem._ranks.space.size, problem._ranks.time.size]}


def _differences(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """The names of the settings that differ by more than another partition of the mesh can explain."""
    # Some quadrature rules depend on the order of a cell's vertices, and that on the partition.
    tolerance = 1e-8 if stored["ranks"] == given["ranks"] else 1e-4

    def same(name: str) -> bool:
        old, new = stored.get(name), given[name]
        if name not in ("equation", "output_values", "start", "start_state") or old is None or new is None:
            return old == new
        if name == "start":
            old, new = [old.get(key, np.nan) for key in new], list(new.values())
        floor = 0.0 if name == "equation" else 1e-9
        if name == "start_state":  # its first entry is the norm, which sets the scale of the others
            floor += tolerance * new[0]
        return len(old) == len(new) and bool(np.allclose(old, new, rtol=tolerance, atol=floor))

    return [name for name in given if name != "ranks" and not same(name)]
