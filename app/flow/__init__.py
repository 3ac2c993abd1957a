"""Time stepping, loads, recovered fields and measurements."""
