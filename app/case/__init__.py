"""What the user asked for, as plain data: the fluid, the boundaries, the time and the results."""
