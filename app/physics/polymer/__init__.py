"""A polymer's stress, carried as the logarithm of its conformation."""
