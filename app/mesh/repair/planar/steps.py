"""The repairs and checks of polygons, in their order."""

from __future__ import annotations

import numpy as np

from app.mesh.mesh import Mesh
from app.mesh.repair.finish import finish
from app.mesh.repair.planar import cells, folds, outline, points, seams, tags
from app.mesh.repair.planar.work import Work
from app.mesh.repair.work import Labels


def repair_polygons(raw: Mesh, labels: Labels | None, keep_seams: bool) -> Mesh:
    with np.errstate(all="ignore"):
        work = Work.start(raw, labels)
        points.flatten(work)
        points.merge_equal(work)
        cells.check_and_orient(work)
        points.merge_close(work)
        cells.drop_repeated(work)
        folds.unfold_slivers(work)
        seams.insert_hanging_nodes(work)
        outline.check_edges(work)
        outline.check_overlaps(work)
        seams.check_gaps(work)
        tagged, origins = tags.tagged_corners(work, raw), tags.origins(work, raw)
        return finish(work, work.mesh, raw, points.used_points(raw), tagged, origins, keep_seams)
