// gmsh -3 -format msh22|msh41 sector.geo
// Without physical groups, the centre of the arc is saved too, though it is in no cell.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {0, 1, 0};
Circle(1) = {2, 1, 3}; Line(2) = {3, 2}; Curve Loop(1) = {1, 2}; Plane Surface(1) = {1};
Mesh.MeshSizeMax = 0.3; Mesh.ElementOrder = 2;
