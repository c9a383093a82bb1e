"""Time integration of a Problem."""
