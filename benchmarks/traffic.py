"""Counting each rank's operations and messages in one step of a branch."""

import resource
import sys

import numpy as np
from petsc4py import PETSc

from parhopf import parallel
from parhopf.schemes.layout import Layout, TimeMap


class StepCounter:
    """A callback for a branch, which counts the step with this number. PETSc's log must be on."""

    def __init__(self, number):
        self._number = number
        self._steps = 0
        self._event = PETSc.Log.Event("CountedStep")
        self._own = {"messages": 0, "bytes": 0, "reductions": 0}

    def __call__(self, point):
        if not point.cost.seconds:
            return
        self._steps += 1
        if self._steps == self._number - 1:
            self._event.begin()
            sys.setprofile(self._count_own)
        elif self._steps == self._number:
            sys.setprofile(None)
            self._event.end()

    def counts(self):
        """Those of this rank."""
        seen = self._event.getPerfInfo()
        return {
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "flops": seen["flops"],
            "messages": seen["numMessages"] + self._own["messages"],
            "bytes": seen["messageLength"] + self._own["bytes"],
            "reductions": seen["numReductions"] + self._own["reductions"],
        }

    def _count_own(self, frame, kind, _):
        """The messages between time groups and the sums over ranks, which PETSc does not see."""
        if kind != "call":
            return
        if frame.f_code is TimeMap.__call__.__code__:
            slices = [len(outgoing) for _, _, outgoing, _ in frame.f_locals["self"]._rounds]
            self._own["messages"] += int(np.count_nonzero(slices))
            self._own["bytes"] += 8 * sum(slices) * frame.f_locals["stack"].shape[1]
        elif frame.f_code in (parallel.summed.__code__, Layout.combined.__code__):
            self._own["reductions"] += 1
