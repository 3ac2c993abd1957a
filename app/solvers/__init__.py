"""The linear system of a time step, its preconditioners and its first guess."""
