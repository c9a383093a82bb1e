"""Firedrake's compiled kernels, called directly.

On a small mesh, PyOP2's look-ups and checks take twenty times as long as the kernel, for every slice.
This needs PyOP2's private parts. Where those are not trusted, the assemblers take Firedrake's plain way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from petsc4py import PETSc

from parhopf.progress import doing

if TYPE_CHECKING:
    from firedrake.assemble import FormAssembler
    from pyop2.parloop import Parloop


class Kernels:
    """The loops that add one form into one tensor."""

    @doing("compiling a form")
    def __init__(self, assembler: FormAssembler, tensor: object) -> None:
        from pyop2.global_kernel import compile_global_kernel

        self._loops = [
            (loop, compile_global_kernel(loop.global_kernel, loop.comm), list(loop.arglist))
            for loop in assembler.parloops(tensor)
        ]
        self._flops = sum(loop.iterset.size * loop.num_flops for loop, _, _ in self._loops)

    def add_to_vector(self) -> None:
        PETSc.Log.logFlops(self._flops)
        for loop, kernel, arguments in self._loops:
            _run(loop, kernel, arguments)
            if loop.comm.size > 1:
                loop.local_to_global_begin()
                loop.local_to_global_end()

    def add_to_matrix(self, mat: PETSc.Mat) -> None:
        """Into any matrix with the tensor's local numbering."""
        PETSc.Log.logFlops(self._flops)
        for loop, kernel, arguments in self._loops:
            # The tensor is the first argument after those of the iteration set.
            arguments[len(loop.iterset._kernel_args_)] = mat.handle
            _run(loop, kernel, arguments)
        mat.assemble()

    def add_to_blocks(self) -> None:
        """Into the tensor itself, a matrix on a mixed space, which is yet to be assembled."""
        PETSc.Log.logFlops(self._flops)
        for loop, kernel, arguments in self._loops:
            _run(loop, kernel, arguments)

    def local_sum(self) -> float:
        """This rank's part of a functional."""
        total = 0.0
        for loop, kernel, arguments in self._loops:
            part = loop.arguments[0].data.data
            part[:] = 0.0
            _run(loop, kernel, arguments)
            total += part[0]
        return total


def _run(loop: Parloop, kernel: Callable[..., int], arguments: list[int]) -> None:
    if loop.comm.size > 1:
        loop.global_to_local_begin()
        loop.global_to_local_end()
    kernel(0, loop.iterset.size, *arguments)
