"""One module for each family of mesh files. A reader turns a ``Source`` into a ``Draft``."""
