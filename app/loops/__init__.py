"""The loops over steps, which write nothing."""
