"""mesh.h5: the mesh and the function space, in Firedrake's checkpoint format."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import firedrake as fd
from mpi4py import MPI

from parhopf.errors import StorageError
from parhopf.mesh.parts import meshes_of, product
from parhopf.parallel import failing_together, in_lockstep, summed
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.problem import Problem, discrete_of
from parhopf.results.branch import Branch
from parhopf.storage.files import (
    MESH,
    check_readable,
    check_room,
    flush_partial,
    partial_path,
    publish,
    set_text,
    stamp,
)
from parhopf.storage.reading import branch_folder, read_history
from parhopf.storage.submeshes import can_be_described, described, rebuilt, root_of

SPACE = "space"  # the name of a Function that stands for its space


def write_mesh(path: Path, problem: DiscreteProblem) -> None:
    space = problem.space.V
    mesh = problem.space.mesh
    ranks = problem.ranks
    parts = None
    if len(meshes_of(space)) > 1:
        if not can_be_described(space):
            ranks.warn("This space cannot be stored, so only a script that builds it can open the branch's fields.")
            return
        mesh = root_of(mesh)
        parts = described(space)
    check_room(path, 200_000 + 16 * space.dim() + 400 * summed(mesh.comm, mesh.cell_set.size), ranks.world)
    with failing_together(ranks.world):
        if ranks.time.rank == 0:
            _write_partial(path, space, mesh, parts)
    if ranks.world.rank == 0:
        publish(path)


def _write_partial(path: Path, space: fd.FunctionSpace, mesh: fd.MeshGeometry, parts: object) -> None:
    with fd.CheckpointFile(str(partial_path(path)), "w", comm=mesh.comm) as file, in_lockstep(mesh.comm):
        if parts is None:
            file.save_function(fd.Function(space, name=SPACE))
        else:
            file.save_mesh(mesh)
            set_text(file.h5pyfile, "parts", json.dumps(parts))
        stamp(file.h5pyfile, "mesh")
        file.set_attr("/", "mesh_name", mesh.name)
    flush_partial(path)


def load_space(folder: str | os.PathLike[str], *, comm: MPI.Intracomm | None = None) -> fd.FunctionSpace:
    """The function space of a stored branch, on its stored mesh, spread over `comm` (all ranks by default)."""
    path = branch_folder(folder) / MESH
    if not path.exists():
        raise StorageError(f"{path.parent} holds no mesh. Run the script that made it once more, which adds it.")
    check_readable(path, "mesh")
    if comm is None:
        comm = MPI.COMM_WORLD
    with fd.CheckpointFile(str(path), "r", comm=comm) as file:
        mesh = file.load_mesh(file.get_attr("/", "mesh_name"))
        if file.has_attr("/", "parts"):
            return rebuilt(mesh, json.loads(file.get_attr("/", "parts")))
        return file.load_function(mesh, SPACE).function_space()


def load_for_viewing(folder: str | os.PathLike[str]) -> Branch[Any]:
    """A branch with its fields but not its equation: enough for pictures, and for nothing else."""
    space = load_space(folder)
    blank = Problem(space, lambda u, v, _: product(space, u, v), {})
    history, settings = read_history(branch_folder(folder), discrete_of(blank))
    return history.branch(settings["parameter_name"])
