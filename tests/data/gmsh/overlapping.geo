// gmsh -3 -format msh22|msh41 overlapping.geo
Point(1) = {0, 0, 0, 1}; Point(2) = {2, 0, 0, 1}; Point(3) = {2, 1, 0, 1}; Point(4) = {0, 1, 0, 1};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Point(5) = {3, 0, 0, 1}; Line(5) = {2, 5}; Line(6) = {5, 3};
Curve Loop(2) = {5, 6, -2}; Plane Surface(2) = {2};
Physical Curve("wall", 20) = {1, 3, 4}; Physical Curve("left side", 11) = {4}; Physical Curve("backward", 12) = {-1};
Physical Surface("all", 20) = {1, 2}; Physical Surface("tip", 22) = {-2};
