"""Telling a batch job whether its run has got any further; see slurm/common.sh."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from parhopf.progress import say

PROGRESS_FILE = "PARHOPF_PROGRESS"  # the variable in which a job names it


def report_new_point() -> None:
    if path := os.environ.get(PROGRESS_FILE):
        # The point is stored, which matters more than the report.
        with suppress(OSError):
            Path(path).touch()


@cache
def report_unstored_branch() -> None:
    if os.environ.get(PROGRESS_FILE):
        say("parhopf: a branch without `output` is not stored, so a requeued job computes it again.")
