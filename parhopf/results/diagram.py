"""The branches that `explore` has found."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from parhopf.results.branch import Branch


class Diagram(Mapping[str, Branch[Any]]):
    """Branches by name, as `plot_diagram` takes them.

    The first is "steady". The others are named after their way from there: "hopf1.branch2" starts at the
    second branch point of the orbits from the first Hopf point. A letter tells branches from one event apart.
    Those that deflation has led to are "found1", "found2" and so on.

    Attributes
    ----------
    failures
        For each branch that could not start or has stalled, why.
    skipped
        For each branch that was not followed, which one it would have repeated.
    """

    def __init__(self, branches: Mapping[str, Branch[Any]] | None = None) -> None:
        self._branches = dict(branches or {})
        self.failures: dict[str, str] = {}
        self.skipped: dict[str, str] = {}

    def __getitem__(self, name: str) -> Branch[Any]:
        return self._branches[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._branches)

    def __len__(self) -> int:
        return len(self._branches)

    def __repr__(self) -> str:
        lines = [
            f"{name}: {len(branch)} points, {len(branch.events())} events. {branch.stop_message}"
            for name, branch in self.items()
        ]
        lines += [f"{name}: skipped, as {other} is the same." for name, other in self.skipped.items()]
        return "\n".join(lines + [f"{name}: FAILED. {reason}" for name, reason in self.failures.items()])
