"""Periodic orbits: time schemes, the space-time system and Floquet multipliers."""
