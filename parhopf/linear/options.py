"""Solver defaults that give way to the user's PETSc options."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from petsc4py import PETSc

from parhopf.errors import InputError


@contextmanager
def default_options(prefix: str, defaults: Mapping[str, object]) -> Iterator[None]:
    """Put the defaults that the user has not set into PETSc's database, for the block only."""
    options = PETSc.Options(prefix)
    unset = [name for name in defaults if not options.hasName(name)]
    for name in unset:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in unset:
            del options[name]


def chosen(option: str, choices: tuple[str, ...]) -> str | None:
    """The user's value of one of parhopf's own options, if it is set."""
    value = PETSc.Options().getString(option, "auto")
    if value == "auto":
        return None
    if value not in choices:
        raise InputError(f"-{option} {value} is not known. Choose from auto, {', '.join(choices)}.")
    return value


def is_overridden(prefix: str) -> bool:
    """Has the user changed the linear solver with this prefix? Then it may not be as exact as ours."""
    starts = tuple(prefix + part for part in ("ksp_", "pc_", "mat_", "redundant_"))
    return any(name.startswith(starts) for name in PETSc.Options().getAll())
