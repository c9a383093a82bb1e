// gmsh -3 -format msh22|msh41 sphere.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Physical Surface(21) = {1};
Mesh.MeshSizeMin = 0.6; Mesh.ElementOrder = 2;
