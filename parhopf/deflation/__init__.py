"""Further steady states and orbits, found by deflating the known ones."""
