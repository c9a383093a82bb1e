"""New axes that need no display, and labels that stay as they are typed."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def new_axes(projection: str | None = None) -> Axes:
    return Figure(figsize=(7, 4.5), layout="constrained").add_subplot(projection=projection)


def plain(label: object) -> str:
    """Between two dollar signs, matplotlib would read mathematics."""
    return str(label).replace("$", r"\$")
