"""One point's fields in a parallel HDF5 file.

Values stand beside the positions of their nodes, so any number of ranks can find theirs.
"""

from __future__ import annotations

import json
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from mpi4py import MPI

from parhopf.arrays import Array
from parhopf.errors import StorageError
from parhopf.mesh.fields import search_tree
from parhopf.mesh.nodes import NodalPart
from parhopf.parallel import Ranks, failing_together, in_lockstep, summed
from parhopf.problem.discrete import DiscreteProblem
from parhopf.problem.scales import Scales
from parhopf.results.fields import Fields
from parhopf.schemes.layout import slice_layout
from parhopf.schemes.scheme import Scheme
from parhopf.storage.files import check_room, flush_partial, partial_path, publish, reading, set_text, stamp


def write_point(path: Path, fields: Fields) -> None:
    """Each rank writes its nodes of its slices. What all time groups hold, the first one writes."""
    ranks = fields.problem.ranks
    nodes = fields.problem.space.nodes
    layout = fields.layout
    is_first_group = ranks.time.rank == 0
    writes_slices = fields.scheme is not None or is_first_group
    modes = np.vstack([fields.modes.real, fields.modes.imag])
    stacks = {
        "state": _Stack(nodes.split(fields.state), layout.own, layout.rows, writes_slices),
        "tangent": _Stack(nodes.split(fields.tangent), layout.own, layout.rows, writes_slices),
        "modes": _Stack(nodes.split(modes), slice(None), len(modes), is_first_group),
    }
    size = sum(values.nbytes for stack in stacks.values() for values in stack.parts)
    size += sum(part.positions.nbytes for part in nodes.parts)
    check_room(path, 100_000 + int(summed(ranks.world, size)), ranks.world)

    with h5py.File(partial_path(path), "w", **_driver(ranks.world)) as file:
        with in_lockstep(ranks.world):
            stamp(file, "point")
            file.attrs["tangent_scalars"] = fields.tangent_scalars
            if fields.scales is not None:
                set_text(file, "scales", json.dumps(ranks.world.bcast(fields.scales.as_json())))
            pieces = []
            for number, part in enumerate(nodes.parts):
                pieces += _laid_out(file.create_group(f"part{number}"), number, part, stacks, ranks)
        # Closing is collective, so a rank that fails must tell the others before.
        with failing_together(ranks.world):
            for piece in pieces:
                file[piece.name][piece.place] = piece.values
    with failing_together(ranks.world):
        flush_partial(path)

    # MPI-IO does not report every failed write.
    with failing_together(ranks.world), h5py.File(partial_path(path), "r", locking=False) as file:
        if not all(np.array_equal(file[piece.name][piece.place], piece.values, equal_nan=True) for piece in pieces):
            raise OSError("a file does not hold what was written to it")
    if ranks.world.rank == 0:
        publish(path)


class _Stack(NamedTuple):
    """This rank's `rows` of `total` fields, as nodal values for each part of the space."""

    parts: list[Array]
    rows: slice
    total: int
    is_written: bool


class _Piece(NamedTuple):
    """What this rank writes to one dataset."""

    name: str
    place: tuple[slice, ...]
    values: Array


def _laid_out(group: h5py.Group, number: int, part: NodalPart, stacks: dict[str, _Stack], ranks: Ranks) -> list[_Piece]:
    """Create the datasets of one part of the space, as all ranks must, and return this rank's pieces of them."""
    starts = np.cumsum([0, *ranks.space.allgather(len(part.positions))])
    own = slice(*starts[ranks.space.rank : ranks.space.rank + 2])
    group["block_start"] = starts
    group["block_box"] = ranks.space.allgather(_box(part.positions))
    positions = group.create_dataset("positions", (starts[-1], part.positions.shape[1]), "f8")
    pieces = []
    if ranks.time.rank == 0 and part.positions.size:
        pieces.append(_Piece(positions.name, (own,), part.positions))
    for name, stack in stacks.items():
        dataset = group.create_dataset(name, (stack.total, starts[-1], part.components), "f8")
        if stack.is_written and stack.parts[number].size:
            pieces.append(_Piece(dataset.name, (stack.rows, own), stack.parts[number]))
    return pieces


def read_point(path: Path, problem: DiscreteProblem, scheme: Scheme | None) -> Fields:
    nodes = problem.space.nodes
    slices = slice_layout(scheme, problem.ranks).own
    rows = {"state": slices, "tangent": slices, "modes": slice(None)}
    totals = [summed(problem.ranks.space, len(part.positions)) for part in nodes.parts]
    with failing_together(problem.ranks.world), reading(path, "point") as file:
        scalars = file.attrs["tangent_scalars"]
        scales = None
        if "scales" in file.attrs:
            scales = Scales.from_json(json.loads(file.attrs["scales"]))
        if len(file) != len(nodes.parts):
            raise _mismatch(path)
        parts = [_read_part(file[f"part{k}"], part, totals[k], rows, path) for k, part in enumerate(nodes.parts)]
    stacks = {name: nodes.join([part[name] for part in parts]) for name in rows}
    real, imaginary = np.split(stacks["modes"], 2)
    return Fields(problem, stacks["state"], stacks["tangent"], scalars, real + 1j * imaginary, scales, scheme)


def _driver(comm: MPI.Intracomm) -> dict[str, Any]:
    if comm.size > 1:
        return {"driver": "mpio", "comm": comm}
    return {"locking": False}


def _read_part(group: h5py.Group, part: NodalPart, total: int, rows: dict[str, slice], path: Path) -> dict[str, Array]:
    """Visit the blocks that the writing ranks left, as far as they overlap this rank's nodes."""
    if group["state"].shape[1:] != (total, part.components) or group["positions"].shape[1] != part.positions.shape[1]:
        raise _mismatch(path)
    count = len(part.positions)
    boxes = group["block_box"][...]
    stacks = {name: np.empty((len(range(len(group[name]))[own]), count, part.components)) for name, own in rows.items()}
    tolerance = 1e-11 * abs(boxes[np.isfinite(boxes)]).max()
    low, high = _box(part.positions)
    found = np.zeros(count, dtype=bool)
    for (start, stop), box in zip(pairwise(group["block_start"][...]), boxes, strict=True):
        if np.all(box[0] <= high + tolerance) and np.all(box[1] >= low - tolerance):
            tree = search_tree(group["positions"][start:stop])
            distances, sources = tree.query(part.positions, distance_upper_bound=tolerance)
            here = np.isfinite(distances)
            if np.any(found & here) or len(set(sources[here])) < np.count_nonzero(here):
                raise StorageError(f"Cannot load {path}: the mesh has distinct nodes at one position, as along a slit.")
            found |= here
            for name, own in rows.items():
                if stacks[name].size:
                    stacks[name][:, here] = group[name][own, start:stop][:, sources[here]]
    if not found.all():
        raise _mismatch(path)
    return stacks


def _box(positions: Array) -> Array:
    return np.array([positions.min(axis=0, initial=np.inf), positions.max(axis=0, initial=-np.inf)])


def _mismatch(path: Path) -> StorageError:
    return StorageError(f"{path} was computed on another mesh or function space. Build the Problem as it was then.")
