"""One implicit step, for given loads: in the mixed formulation, or with the paper's matrix."""
