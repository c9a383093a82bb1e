"""The object `p` through which forms see their parameters, and the numbers that stand for it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import ufl

from parhopf.errors import InputError

# A value for each parameter. In a forced problem it may hold the time too; see `Definition.at_time`.
Values = Mapping[str, float]
TIME = "t"  # its name among the symbols of a forced problem


class UnknownParameterError(InputError, AttributeError):
    """Also an AttributeError, so that `hasattr(p, name)` works."""


def check_name(name: object, known: Iterable[str]) -> None:
    """Refuse a name that is not a parameter's."""
    known = list(known)
    if name not in known:
        raise UnknownParameterError(
            f"There is no parameter {name!r}. The problem has {', '.join(known) or 'none'}: "
            "use one of these, or add it to the Problem's parameters."
        )


def checked_values(values: Values) -> dict[str, float]:
    """Parameter values as floats, or an error if one cannot be used."""
    if not isinstance(values, Mapping):
        raise InputError(f"parameters must be a dict such as {{'r': 1.0}}, not {values!r}.")
    for name, value in values.items():
        if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
            raise InputError(f"The parameter name {name!r} cannot be written as p.name. Use a plain word.")
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise InputError(f"Parameter {name} is {value!r}. Give a finite real number, not NaN or text.")
    return {name: float(value) for name, value in values.items()}


def with_defaults(given: Values, /, **defaults: float) -> dict[str, float]:
    """A model's parameter values, with those that the user has changed."""
    for name in given:
        check_name(name, defaults)
    return {**defaults, **given}


def nudged(values: Values) -> dict[str, float]:
    """Nearby values at which no term vanishes by accident. Stored fingerprints depend on them."""
    return {name: value + 0.0137 * (abs(value) or 1.0) for name, value in values.items()}


class Parameters:
    """Symbols for the parameters: ``p.r`` or ``p["r"]``.

    Each wraps a Constant, so a form compiles once for all values, and can be differentiated by it.
    """

    def __init__(self, symbols: Mapping[str, ufl.core.expr.Expr]) -> None:
        self._symbols = symbols

    def __getitem__(self, name: str) -> ufl.core.expr.Expr:
        if name == TIME and name not in self._symbols:
            raise UnknownParameterError(
                f"There is no parameter {TIME!r}. For p.{TIME} to be the time, give the Problem forcing_period=."
            )
        check_name(name, self._symbols)
        return self._symbols[name]

    def __getattr__(self, name: str) -> ufl.core.expr.Expr:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]
