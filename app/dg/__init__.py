"""The discretisation: arrays in, arrays out, and no PETSc."""
