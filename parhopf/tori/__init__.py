"""Invariant tori: the quasi-periodic solutions that are born at a torus point."""
