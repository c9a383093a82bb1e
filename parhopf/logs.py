"""parhopf's own events in PETSc's -log_view."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

from petsc4py import PETSc

F = TypeVar("F", bound=Callable)


def logged(name: str) -> Callable[[F], F]:
    return PETSc.Log.EventDecorator(name)
