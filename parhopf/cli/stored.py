"""Finding the branches and points that a command names."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from parhopf.errors import InputError
from parhopf.results.branch import Branch


def branches_in(folders: list[Path]) -> dict[str, Branch[Any]]:
    """By name. Each folder is a branch, or holds branches."""
    from parhopf.storage.reading import branch_folders, load_branch

    return {name: load_branch(folder) for name, folder in branch_folders(folders).items()}


def add_point_option(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--point", type=int, default=-1, metavar="N", help="its number in the table; by default the last"
    )


def chosen_point(folder: Path, args: Namespace, with_fields: bool) -> Any:
    if with_fields:
        from parhopf.storage.mesh_file import load_for_viewing

        branch = load_for_viewing(folder)
    else:
        from parhopf.storage.reading import load_branch

        branch = load_branch(folder)
    if not -len(branch) <= args.point < len(branch):
        raise InputError(f"There is no point {args.point}: the branch in {folder} has {len(branch)}, counted from 0.")
    return branch[args.point]
