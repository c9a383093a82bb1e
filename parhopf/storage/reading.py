"""Loading a stored branch. What starts MPI is imported only for fields, since a login node may not allow it."""

from __future__ import annotations

import os
import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parhopf.errors import StorageError
from parhopf.results.branch import Branch, History
from parhopf.results.points import FieldSource
from parhopf.schemes.scheme import Scheme
from parhopf.storage.files import TABLE, point_path, reading
from parhopf.storage.table import read_table

if TYPE_CHECKING:
    from parhopf.problem.discrete import DiscreteProblem
    from parhopf.problem.problem import Problem

NOT_LOADED = FieldSource.missing("This point was loaded without its fields. Use load_branch(folder, problem).")


def load_branch(folder: str | os.PathLike[str], problem: Problem | None = None) -> Branch[Any]:
    """Read a stored branch, on any number of ranks, even while its job is running.

    Without `problem`, the points have all their numbers but no fields. With the Problem, built on
    the same mesh, they serve like freshly computed ones; fields are read when first used.
    """
    path = branch_folder(folder)
    if problem is None:
        history, settings = read_table(path / TABLE, lambda *_: NOT_LOADED)
    else:
        from parhopf.problem.problem import discrete_of
        from parhopf.storage.identity import Comparison

        history, settings = read_history(path, discrete_of(problem))
        if not Comparison(discrete_of(problem), settings, history.points).has_same_equation(resuming=False):
            raise StorageError(
                f"The branch in {path} was computed with another equation, mesh or function space. "
                "Build the Problem as it was then, or load the branch without it."
            )
    return history.branch(settings["parameter_name"])


def branch_folder(folder: str | os.PathLike[str]) -> Path:
    path = Path(folder).absolute()
    if not (path / TABLE).is_file():
        raise StorageError(f"There is no branch in {path}: it lacks {TABLE}. Give the folder that was `output`.")
    return path


def branch_folders(folders: list[Path]) -> dict[str, Path]:
    """By name. Each given folder is a branch, or holds branches."""

    def natural(table: Path) -> list[str]:
        return [part.zfill(9) if part.isdecimal() else part for part in re.split(r"(\d+)", table.parent.name)]

    found: list[Path] = []
    for folder in folders:
        if folder.name == TABLE:
            folder = folder.parent
        tables = [folder / TABLE]
        if not tables[0].exists():
            tables = sorted(folder.glob(f"*/{TABLE}"), key=natural)
        if not tables:
            raise StorageError(
                f"There is no branch in {folder}, or in a folder of it. Give the folder that was the output."
            )
        found += [table.parent for table in tables]
    names = [folder.resolve().name for folder in found]
    # Where names repeat, the path tells them apart.
    return {name if names.count(name) == 1 else str(folder): folder for name, folder in zip(names, found, strict=True)}


def stored_sides(folder: Path) -> list[float]:
    """Of the box around the nodes of a stored branch; none if the folder has no point."""
    path = min(folder.glob("points/*.h5"), default=None)
    if path is None:
        return []
    with reading(path, "point") as file:
        boxes = file["part0/block_box"][...]
    return (boxes[:, 1].max(axis=0) - boxes[:, 0].min(axis=0)).tolist()


def read_history(path: Path, problem: DiscreteProblem) -> tuple[History, Any]:
    """The branch and its settings, with fields that are read when first used."""
    from parhopf.parallel import failing_together
    from parhopf.storage.point_file import read_point

    def source_of(number: int, scheme: Scheme | None) -> FieldSource:
        return FieldSource(partial(read_point, point_path(path, number), problem, scheme))

    with failing_together(problem.ranks.world):
        history, settings = read_table(path / TABLE, source_of)
    # A running job may have added points while some ranks were reading.
    del history.points[min(problem.ranks.world.allgather(len(history.points))) :]
    return history, settings
