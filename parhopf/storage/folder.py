"""A branch's folder: the table branch.h5, the mesh, and a file for each point in points/.

A point's file is complete before the table names it, and the table is replaced in one step.
So a kill at any moment loses only the step in progress.
"""

from __future__ import annotations

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from parhopf.continuation.controls import Controls
from parhopf.continuation.signals import stopping_on_signals
from parhopf.errors import InputError, StorageError
from parhopf.parallel import failing_together, watching_for_lone_failures
from parhopf.problem.conditions import Conditions
from parhopf.problem.discrete import DiscreteProblem
from parhopf.results.branch import History
from parhopf.results.points import fields_of
from parhopf.storage.files import MESH, TABLE, check_readable, point_path
from parhopf.storage.identity import EQUATION, Comparison, settings_of
from parhopf.storage.job import report_new_point, report_unstored_branch
from parhopf.storage.mesh_file import write_mesh
from parhopf.storage.ownership import Ownership
from parhopf.storage.point_file import write_point
from parhopf.storage.reading import read_history
from parhopf.storage.table import write_table


@contextmanager
def folder_for(
    controls: Controls, conditions: Conditions, name: str, start: Any, **task: Any
) -> Iterator[Folder | None]:
    """The folder that `output` asks for, locked. The other arguments say which branch it may hold."""
    problem = conditions.problem
    world = conditions.problem.ranks.world
    if len(set(world.allgather(controls.output is None))) > 1:
        raise InputError("output is given on some ranks only. Give it on all of them.")
    if controls.output is None:
        if world.rank == 0:
            report_unstored_branch()
        with watching_for_lone_failures(world):
            yield None
        return
    path = world.bcast(Path(controls.output).absolute())
    with ExitStack() as stack:
        folder = Folder(path, problem, controls, settings_of(controls, conditions, name, start, task), stack)
        with stopping_on_signals(world), watching_for_lone_failures(world):
            yield folder


class Folder:
    """Receives a branch while it is computed. `history` is what an earlier run with the same settings has left."""

    def __init__(
        self, path: Path, problem: DiscreteProblem, controls: Controls, settings: dict[str, Any], stack: ExitStack
    ) -> None:
        """The folder stays locked until `stack` is closed."""
        self._path = path
        self._problem = problem
        self._world = problem.ranks.world
        self._settings = json.loads(json.dumps(settings))
        self._options = {name: getattr(controls, name) for name in ("step", "max_step", "max_steps", "natural", "keep")}
        self._ownership: Ownership | None = None
        with self._failing_together():
            if self._world.rank == 0:
                (path / "points").mkdir(parents=True, exist_ok=True)
                for folder in path, path / "points":
                    tempfile.TemporaryFile(dir=folder).close()
                self._ownership = stack.enter_context(closing(Ownership(path)))
                self._ownership.lock()
        self.history = self._earlier_run()
        with self._failing_together():
            if self._ownership:
                self._ownership.sign()
        self._saved = len(self.history.points)
        self._on_disk = {number for number, point in enumerate(self.history.points) if point.has_fields}
        if not self.history.points:
            # This marks the folder as this run's.
            self.save()
        if self._world.bcast(not (self.history.points and (path / MESH).exists())):
            with self._writing():
                self._write_mesh()

    def save(self) -> None:
        points = self.history.points
        new = range(self._saved, len(points))
        for number in new:
            if points[number].has_fields:
                self._write(number)
        self._saved = len(points)
        dropped = {number for number in self._on_disk if not points[number].has_fields}
        with self._writing():
            if self._world.rank == 0:
                write_table(self._path / TABLE, self.history, self._settings, self._options)
                for number in dropped:
                    point_path(self._path, number).unlink(missing_ok=True)
                if new:
                    report_new_point()
        self._on_disk -= dropped

    def _write(self, number: int) -> None:
        point = self.history.points[number]
        path = point_path(self._path, number)
        fields = fields_of(point)
        with self._writing():
            write_point(path, fields)
        self._on_disk.add(number)

    def _write_mesh(self) -> None:
        try:
            write_mesh(self._path / MESH, self._problem)
        except (NotImplementedError, ValueError, TypeError, AttributeError) as error:
            message = f"Firedrake cannot store this mesh or space ({error}), so the folder will lack {MESH}."
            self._problem.ranks.warn(message)

    def _earlier_run(self) -> History:
        path = self._path
        advice = "Nothing was overwritten: choose another output folder, or remove this one."
        if not self._world.bcast((path / TABLE).exists()):
            if found := self._world.bcast([*path.glob(MESH), *path.glob("points/*.h5")]):
                raise StorageError(f"{path} holds {found[0].name}, but no {TABLE} that says whose it is. {advice}")
            return History()
        history, stored = read_history(path, self._problem)
        if not history.points:
            return History()
        comparison = Comparison(self._problem, stored, history.points)
        if changed := comparison.differences(self._settings):
            raise StorageError(f"{path} holds a branch that differs in {', '.join(changed)}. {advice}")
        with failing_together(self._world):
            for number in range(self._world.rank, len(history.points), self._world.size):
                if history.points[number].has_fields:
                    check_readable(point_path(path, number), "point")
        if not comparison.has_same_equation(resuming=True):
            raise StorageError(f"{path} holds a branch that differs in {EQUATION}, as its points show. {advice}")
        return history

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._failing_together():
            if self._ownership:
                self._ownership.check()
        with self._failing_together():
            yield

    @contextmanager
    def _failing_together(self) -> Iterator[None]:
        with failing_together(self._world):
            try:
                yield
            except StorageError:
                raise
            except (OSError, RuntimeError) as error:
                raise StorageError(
                    f"Cannot write to the output folder {self._path}: {error}. "
                    "Choose a writable folder with free space; the points stored so far are kept."
                ) from None
