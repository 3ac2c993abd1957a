"""Studies made of many solves: the paper's tables, and orders of convergence."""
