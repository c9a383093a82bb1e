"""Refining a mesh, and carrying solutions to another one."""
