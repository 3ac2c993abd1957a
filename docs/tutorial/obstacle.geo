// A cylinder of radius 1 in a channel of length 20 and width 4.
far = 0.25;
near = 0.025;

Point(1) = {-10, -2, 0, far};
Point(2) = {10, -2, 0, far};
Point(3) = {10, 2, 0, far};
Point(4) = {-10, 2, 0, far};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};

Point(5) = {0, 0, 0, near};
Point(6) = {1, 0, 0, near};
Point(7) = {-1, 0, 0, near};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 6};

Curve Loop(1) = {1, 2, 3, 4};
Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};

// These names become the boundary names. Gmsh saves no cells without the Physical Surface.
Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("walls") = {1, 3};
Physical Curve("obstacle") = {5, 6};
Physical Surface("fluid") = {1};
