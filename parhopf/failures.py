"""Turning the failures of numerical libraries into parhopf's own."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from parhopf.arrays import Array
from parhopf.errors import ConvergenceError, ParhopfError
from parhopf.parallel import abort_if_alone

# NumPy and SciPy refuse NaN by ValueError and singular matrices by a subclass of it, or by RuntimeError as PETSc does.
# SystemError is how an error inside LAPACK leaves SLEPc.
LIBRARY_ERRORS = (ArithmeticError, RuntimeError, SystemError, ValueError)
# These pass through PETSc as they are. No shorter step can mend a misspelt name in a callback.
NOT_NUMERICAL = (ParhopfError, KeyboardInterrupt, SystemExit, AttributeError, NameError)


@contextmanager
def numerical_failures() -> Iterator[None]:
    """Raise `ConvergenceError` in place of a library's exception. It also serves as a decorator.

    NumPy stays silent about overflow and NaN meanwhile, since every result is checked.
    """
    try:
        with np.errstate(all="ignore"):
            yield
    except ParhopfError:
        raise
    except LIBRARY_ERRORS as error:
        cause = _root_cause(error)
        if isinstance(cause, NOT_NUMERICAL):
            raise cause from None
        abort_if_alone(error)
        summary = str(cause).strip().splitlines() or [""]
        raise ConvergenceError(f"a numerical library failed with {type(cause).__name__}: {summary[-1]}") from error


class DeferredFailure:
    """Keeps what an operator raises inside a PETSc solver, until that has returned.

    An exception would leave the solver's vectors locked. It could then be neither used again nor destroyed.
    """

    def __init__(self) -> None:
        self._kept: Exception | None = None

    def guarded(self, operator: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """From a failure on, the result is NaN, on which PETSc's solvers stop."""

        def apply(x: Array) -> Array:
            if self._kept is None:
                try:
                    return operator(x)
                except (ParhopfError, *LIBRARY_ERRORS) as error:
                    abort_if_alone(error)
                    self._kept = error
            return np.full_like(x, np.nan)

        return apply

    @contextmanager
    def raised_after(self) -> Iterator[None]:
        try:
            yield
        finally:
            kept = self._kept
            self._kept = None
            if kept is not None:
                raise kept


def _root_cause(error: BaseException) -> BaseException:
    """PETSc wraps what a Python callback raises, and slepc4py wraps PETSc's errors in turn."""
    while isinstance(error, PETSc.Error | SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error
