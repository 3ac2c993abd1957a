"""The paper's matrix and its preconditioners."""
