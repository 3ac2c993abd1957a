"""What follows from a state: fields at points, forces, wall shear and errors."""
