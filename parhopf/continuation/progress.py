"""The table that shows a branch, one line a point."""

from parhopf.continuation.points import Point


def table_header(name: str) -> str:
    return f"{'point':>5} {name:>14} {'period':>12} {'norm':>12} {'index':>5} {'Newton':>6} {'Krylov':>6} {'time':>8}"


def table_row(number: int, point: Point) -> str:
    period = getattr(point, "period", None)
    index = "-" if point.index is None else f"{point.index}{'' if point.reliable else '?'}"
    cost = point.cost
    work = f"{cost.newton:>6} {cost.krylov:>6} {cost.seconds:>7.2f}s" if cost.seconds else " " * 22
    event: str = point.kind or ""
    if point.multiplicity > 1:
        event += f" x{point.multiplicity}"
    if point.frequency is not None:
        event += f", frequency {point.frequency:.8g}"
    return (
        f"{number:>5} {point.parameters[point.parameter_name]:>14.9g} "
        f"{'-' if period is None else format(period, '.8g'):>12} {point.norm:>12.7g} {index:>5} {work}  {event}"
    ).rstrip()
