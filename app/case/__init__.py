"""What the user asked for, as plain data: options, expressions, boundary conditions."""
