"""The paper's tables of iteration counts and condition numbers."""
