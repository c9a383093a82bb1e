"""Branches in parallel HDF5 files."""
