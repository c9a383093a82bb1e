// gmsh -3 -format msh22|msh41 quadrilaterals.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 1};
Mesh.MeshSizeMin = 1; Mesh.SubdivisionAlgorithm = 1; Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;
