"""Turning the failures of numerical libraries into parhopf's own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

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


def _root_cause(error: BaseException) -> BaseException:
    """PETSc wraps what a Python callback raises, and slepc4py wraps PETSc's errors in turn."""
    while isinstance(error, PETSc.Error | SystemError) and error.__cause__ is not None:
        error = error.__cause__
    return error
