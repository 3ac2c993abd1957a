"""One implicit step of each formulation, and the time schemes that are made of such steps."""
