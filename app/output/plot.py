"""The public path of ``plot_folder``."""

from app.output.figures.pictures import plot_folder

__all__ = ["plot_folder"]
