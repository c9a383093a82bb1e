"""One HTML page that holds its data, its scripts and Plotly."""

from __future__ import annotations

import html
import json
import os
from collections.abc import Iterable, Mapping
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from parhopf._version import __version__
from parhopf.errors import InputError, StorageError
from parhopf.libraries import is_first_rank, start_firedrake
from parhopf.plotting.diagram import Branches, named_branches
from parhopf.reporting.numbers import diagram_data
from parhopf.results.branch import Branch
from parhopf.storage.reading import branch_folders, load_branch

Folder = str | os.PathLike[str]

LARGEST_SIZE = 19e6  # bytes
SCRIPTS = ("unpacking.js", "diagram.js", "spectrum.js", "solution.js", "report.js")


class Report:
    """A page that a notebook shows as it is. `report` makes one.

    Attributes
    ----------
    html
        Its text.
    """

    def __init__(self, text: str) -> None:
        self.html: str = text

    def save(self, path: Folder) -> None:
        """The first rank writes it. A browser that has the file open never meets half of it."""
        if not is_first_rank():
            return
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{path.name}.{os.getpid()}")
        try:
            partial.write_text(self.html, encoding="utf-8")
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def __repr__(self) -> str:
        return f"Report({len(self.html) / 1e6:.1f} MB)"

    def _repr_html_(self) -> str:
        # In a frame, neither page's styles and scripts reach the other.
        frame = 'sandbox="allow-scripts allow-downloads" style="width: 100%; height: 960px; border: none"'
        return f'<iframe {frame} srcdoc="{html.escape(self.html)}"></iframe>'


def report(source: Folder | Iterable[Folder] | Branches, *, title: str | None = None, fields: bool = True) -> Report:
    """A diagram in which a click shows a point's numbers, spectrum and solution. All ranks must call this.

    Parameters
    ----------
    source
        The folder of a branch or of several, even while their job runs; a list of folders; or branches.
    title
        By default the name of the first folder.
    fields
        False leaves out the solutions. Then neither Firedrake nor MPI is started.
    """
    if isinstance(source, str | os.PathLike):
        source = [source]
    given: Any = source if isinstance(source, Branch | Mapping) or not isinstance(source, Iterable) else list(source)
    excuses: dict[str, str] = {}
    if isinstance(given, list) and given and all(isinstance(each, str | os.PathLike) for each in given):
        title = title or Path(given[0]).resolve().name
        folders = branch_folders([Path(each) for each in given])
        given = {name: _loaded(name, folder, fields, excuses) for name, folder in folders.items()}
    branches = [
        (str(name or f"branch {number}"), branch) for number, (name, branch) in enumerate(named_branches(given), 1)
    ]
    if not any(branch for _, branch in branches):
        raise InputError("There is no point to show yet.")

    title = title or "Branches"
    data = diagram_data(branches)
    films = None
    if fields:
        start_firedrake()
        from parhopf.reporting.films import Films

        # Base 64 takes four letters for three bytes.
        films = Films([branch for _, branch in branches], 0.75 * (LARGEST_SIZE - len(_page(title, data))))
        data["shapes"] = films.shapes
    for (name, branch), entry in zip(branches, data["branches"], strict=True):
        for point, own in zip(branch, entry["points"], strict=True):
            own["films"] = excuses.get(name, "This report holds no solutions.")
            if films and name not in excuses:
                own |= films.of(point)
    return Report(_page(title, data))


def _loaded(name: str, folder: Path, fields: bool, excuses: dict[str, str]) -> Branch[Any]:
    """With its fields if they are wanted and can be read. If they cannot, `excuses` gets the reason."""
    if fields:
        start_firedrake()
        from parhopf.storage.mesh_file import load_for_viewing

        try:
            return load_for_viewing(folder)
        except StorageError as error:
            excuses[name] = str(error)
    return load_branch(folder)


def _page(title: str, data: dict[str, Any]) -> str:
    def static(name: str) -> str:
        return (files("parhopf.reporting") / "static" / name).read_text(encoding="utf-8")

    return Template(static("page.html")).substitute(
        title=html.escape(title).encode("ascii", "xmlcharrefreplace").decode(),
        version=__version__,
        style=static("page.css"),
        plotly=get_plotlyjs(),
        # No name of a user's can then end the script that holds it.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        scripts="\n".join(map(static, SCRIPTS)),
    )
