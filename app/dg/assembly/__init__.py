"""A rank's rows of the matrices that preconditioners need."""
