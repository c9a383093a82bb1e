// The channel of Schäfer and Turek's case 2D-2. Mesh it with: gmsh -2 -format msh41 cylinder.geo
far = 0.085; wake = 0.05; near = 0.012;
Point(1) = {0, 0, 0, 1.3 * wake}; Point(2) = {2.2, 0, 0, 1.3 * far}; Point(3) = {2.2, 0.41, 0, 1.3 * far}; Point(4) = {0, 0.41, 0, 1.3 * wake};
Point(5) = {0.2, 0.2, 0, near}; Point(6) = {0.25, 0.2, 0, near}; Point(7) = {0.2, 0.25, 0, near};
Point(8) = {0.15, 0.2, 0, near}; Point(9) = {0.2, 0.15, 0, near};
Point(10) = {0.5, 0, 0, 0.8 * wake}; Point(11) = {0.5, 0.41, 0, 0.8 * wake}; Point(12) = {0.4, 0.2, 0, 0.55 * wake};
Line(1) = {1, 10}; Line(2) = {10, 2}; Line(3) = {2, 3}; Line(4) = {3, 11}; Line(5) = {11, 4}; Line(6) = {4, 1};
Circle(7) = {6, 5, 7}; Circle(8) = {7, 5, 8}; Circle(9) = {8, 5, 9}; Circle(10) = {9, 5, 6};
Curve Loop(1) = {1:6}; Curve Loop(2) = {7:10};
Plane Surface(1) = {1, 2};
Point{12} In Surface{1};
Physical Curve("inflow", 1) = {6};
Physical Curve("outflow", 2) = {3};
Physical Curve("walls", 3) = {1, 2, 4, 5};
Physical Curve("cylinder", 4) = {7:10};
Physical Surface("fluid", 1) = {1};
