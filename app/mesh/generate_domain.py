"""The public path of ``Domain``."""

from app.mesh.generate.domain import Domain, box_outline

__all__ = ["Domain", "box_outline"]
