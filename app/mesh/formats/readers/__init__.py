"""A reader for each format: ``read(source)`` gives a ``Draft``."""
