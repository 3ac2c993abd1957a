"""The public path of ``draw_mesh``."""

from app.output.figures.mesh import draw_mesh

__all__ = ["draw_mesh"]
