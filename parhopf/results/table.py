"""The table that shows a branch, one line a point."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from parhopf.results.orbit import Orbit
from parhopf.results.points import Cost, Point, value_of
from parhopf.results.torus import Torus

# Of the columns. Free parameters follow the second and are as wide, and the event comes last.
WIDTHS = [5, 14, 12, 12, 5, 6, 6, 8]


def table_header(name: str, free: Sequence[str] = ()) -> str:
    return _line(_titles(name, free))


def table_row(number: int, point: Point) -> str:
    return _line(_cells(number, point))


def free_parameters(points: Sequence[Point]) -> Sequence[str]:
    if not points:
        return ()
    return points[0].free


def html_table(points: Sequence[Point], name: str, caption: str) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = [row("th", _titles(name, free_parameters(points)))]
    rows += [row("td", _cells(number, point)) for number, point in enumerate(points)]
    return f"<table><caption>{escape(caption)}</caption>{''.join(rows)}</table>"


def _titles(name: str, free: Sequence[str]) -> list[str]:
    return ["point", name, *free, "period", "norm", "index", "Newton", "Krylov", "time", ""]


def _cells(number: int, point: Point) -> list[str]:
    free = [f"{point.parameters[name]:.7g}" for name in point.free]
    solution = [_period(point), f"{point.norm:.7g}", _index(point)]
    return [str(number), f"{value_of(point):.9g}", *free, *solution, *_cost(point.cost), _event(point)]


def _period(point: Point) -> str:
    if isinstance(point, Orbit | Torus):
        return f"{point.period:.8g}"
    return "-"


def _index(point: Point) -> str:
    if point.index is None:
        return "-"
    if point.reliable:
        return str(point.index)
    return f"{point.index}?"


def _cost(cost: Cost) -> list[str]:
    if not cost.seconds:
        return ["", "", ""]
    return [str(cost.newton), str(cost.krylov), f"{cost.seconds:.2f}s"]


def _event(point: Point) -> str:
    event: str = point.degeneracy or point.kind or ""
    if point.multiplicity > 1:
        event += f" x{point.multiplicity}"
    if point.frequency is not None:
        event += f", frequency {point.frequency:.8g}"
    if isinstance(point, Torus):
        event = f"rotation number {point.rotation_number:.7g}  {event}"
    return event


def _line(cells: list[str]) -> str:
    *numbers, event = cells
    widths = WIDTHS[:2] + [WIDTHS[1]] * (len(numbers) - len(WIDTHS)) + WIDTHS[2:]
    columns = " ".join(cell.rjust(width) for cell, width in zip(numbers, widths, strict=True))
    return f"{columns}  {event}".rstrip()
