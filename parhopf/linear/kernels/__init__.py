"""Solvers whose inner loops are in C, where they serve several fields or shifts in one pass over a matrix."""
