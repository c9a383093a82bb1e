"""Meshes from Gmsh files. PETSc parses them; this mends or refuses what it would misread."""
