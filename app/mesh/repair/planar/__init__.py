"""The repairs and checks of polygons."""
