"""A whole bifurcation diagram in one call."""
