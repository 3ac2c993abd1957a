// A sphere of radius 1/2 in a tube of radius 1 and length 6.
SetFactory("OpenCASCADE");
Cylinder(1) = {-3, 0, 0, 6, 0, 0, 1};
Sphere(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

// The triangles are smallest on the sphere, and grow away from it.
Field[1] = MathEval;
Field[1].F = "Min(0.1*Sqrt(x^2 + y^2 + z^2) + 0.05*x^2, 0.3)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Surface("sphere") = Surface In BoundingBox{-0.6, -0.6, -0.6, 0.6, 0.6, 0.6};
Physical Volume("fluid") = {3};
