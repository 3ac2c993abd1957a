"""A convex polyhedron that is cut by one plane after another, in compiled code.

Of the ``made`` corners so far, it has the first ``count`` in ``live``. Corner ``v`` is at
``at[v, :3]``, on just three ``planes[v]``, which go anticlockwise round it when seen from outside.
The edge that leaves ``planes[v, k]`` ends at the corner ``links[v, k]``, so the next corner round
that plane's face is ``links[v, (k + 1) % 3]``.
"""

from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit


@jit
def clip(
    at: Floats,
    planes: Ints,
    links: Ints,
    live: Ints,
    marks: Ints,
    count: int,
    made: int,
    plane: int,
) -> tuple[int, int]:
    """Cut off the corners whose height ``at[v, 3]`` over the new plane is positive.

    Returns the new ``count`` and ``made``. ``marks`` is work space, with a slot for each plane.
    """
    kept, oldest = 0, made
    for i in range(count):
        v = live[i]
        if at[v, 3] <= 0:
            live[kept] = v
            kept += 1
            continue
        for k in range(3):
            w = links[v, k]
            if at[w, 3] <= 0:
                t = at[w, 3] / (at[w, 3] - at[v, 3])
                for j in range(3):
                    at[made, j] = at[w, j] + t * (at[v, j] - at[w, j])
                    planes[made, j] = planes[v, (k + j) % 3]
                    if links[w, j] == v:
                        links[w, j] = made
                planes[made, 0], links[made, 0], links[made, 2] = plane, w, w
                marks[planes[made, 1]] = made
                made += 1
    for v in range(oldest, made):
        w = marks[planes[v, 2]]
        links[v, 1], links[w, 2] = w, v
        live[kept] = v
        kept += 1
    return kept, made
