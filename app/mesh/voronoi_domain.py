"""The public path of ``domain_mesh``."""

from app.mesh.generate.voronoi.graded import domain_mesh

__all__ = ["domain_mesh"]
