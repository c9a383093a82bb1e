// The files beside this one: gmsh -2 -format msh22|msh41 [-bin] square.geo
Point(1) = {0, 0, 0, 0.4}; Point(2) = {2, 0, 0, 0.4}; Point(3) = {2, 1, 0, 0.4}; Point(4) = {0, 1, 0, 0.4};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Physical Curve("côté gauche", 11) = {4}; Physical Curve("right", 12) = {2}; Physical Curve(13) = {1, 3};
Physical Surface("inside", 21) = {1};
