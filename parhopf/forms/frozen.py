"""Finding parameters that a user's callable has turned into plain numbers.

A form is built once, from symbols. But `math.sin(p.t)`, `fd.Constant(p.r)` and `f.interpolate(p.r * x)` take the value
of that moment, and keep it. Such a callable gives itself away: at other values, it builds something else.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence

import firedrake as fd
from mpi4py import MPI
from ufl.classes import Expr, ScalarValue
from ufl.corealg.traversal import unique_pre_traversal

from parhopf.forms.parameters import Values

Build = Callable[[], Iterable[Expr]]


def frozen_names(
    build: Build, constants: Mapping[str, fd.Constant], trials: Sequence[Values], comm: MPI.Intracomm
) -> list[str]:
    """Those of the constants whose values, and not symbols, end up in the expressions.

    A trial gives other values to all. The last build is at their own values, since it may write to a user's Function.
    """

    def changes(values: Values) -> bool:
        return comm.allreduce(_content_at(build, constants, values) != usual, MPI.LOR)

    usual = _content_at(build, constants, {})
    telling = [trial for trial in trials if changes(trial)]
    # A callable that draws random numbers differs from itself.
    if not telling or changes({}):
        return []
    names = [name for name in constants if any(changes({name: trial[name]}) for trial in telling)]
    build()
    return names


def _content_at(build: Build, constants: Mapping[str, fd.Constant], values: Values) -> list[object] | None:
    """All that the expressions consist of; None if they cannot be built at these values."""
    before = {name: float(constants[name]) for name in values}
    try:
        for name, value in values.items():
            constants[name].assign(value)
        nodes = [node for expression in build() for node in unique_pre_traversal(expression)]
        return [_content(node) for node in nodes if not any(node is own for own in constants.values())]
    except Exception:
        # The user has not asked for these values, so a failure at them is only a sign that they matter.
        return None
    finally:
        for name, value in before.items():
            constants[name].assign(value)


def _content(node: Expr) -> object:
    if isinstance(node, ScalarValue):
        return float(node)
    if isinstance(node, fd.Constant | fd.Function):
        return [zlib.crc32(part.data_ro.tobytes()) for part in node.dat]
    return type(node)
