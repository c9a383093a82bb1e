// gmsh -3 -format msh22|msh41 disk.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Physical Surface(21) = {1}; Physical Surface(22) = {1}; Physical Curve("rim", 1) = {1};
Mesh.MeshSizeMax = 0.5; Mesh.ElementOrder = 2;
