"""Floquet multipliers from a subspace that is carried along the branch."""
