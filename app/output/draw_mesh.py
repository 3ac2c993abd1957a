"""The public path of ``draw_mesh`` and ``mesh_figure``."""

from app.output.figures.mesh import draw_mesh, mesh_figure

__all__ = ["draw_mesh", "mesh_figure"]
