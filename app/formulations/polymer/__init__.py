"""A flow and its polymer: the step, Newton's method, and the linear solves."""
