// gmsh -3 -format msh41 walls.geo
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0, 0, 1, 1, 1}; Coherence;
Physical Surface(1) = Surface{:};
Mesh.MeshSizeMin = 2;
