"""Flat faces in space: their rims, and the triangles that fill a rim."""

from __future__ import annotations

import numpy as np

from app.mesh.refine.planes import ASKEW, ROUNDING, dots, unit
from app.mesh.simplices import area_vectors
from app.runtime.arrays import Floats, Ints
from app.runtime.jit import jit

SHRINK = 1e-4
"""The ``shrink`` with which a rim that could not be filled is tried again."""


def edges_of(triangles: Ints) -> Ints:
    """The three directed edges of each triangle in turn."""
    return triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def keys_of(edges: Ints) -> Ints:
    """One integer for each edge, whatever its direction."""
    return (np.minimum(*edges.T) << 31) + np.maximum(*edges.T)


def rims(triangles: Ints, groups: Ints) -> tuple[Ints, Ints]:
    """The directed edges that bound each group of triangles in turn, and their groups."""
    edges, groups = edges_of(triangles), np.repeat(groups, 3)
    keys = keys_of(edges)
    order = np.lexsort((keys, groups))
    new = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(groups[order], prepend=-1) != 0)
    net = np.bincount(np.cumsum(new) - 1, np.sign(edges[:, 1] - edges[:, 0])[order])
    rows, net = order[new][net != 0], net[net != 0]
    ascending = np.sort(edges[rows], axis=1)
    return np.where(net[:, None] > 0, ascending, ascending[:, ::-1]), groups[rows]


def fill(
    points: Floats, edges: Ints, groups: Ints, normals: Floats, shrink: float = 0.0
) -> tuple[Ints, Ints]:
    """Triangles within each group's rim, and their groups. A rim that cannot be filled gets none.

    ``groups`` ascend. A rim runs anticlockwise round its group's normal. It may have several
    loops, round holes too, and they may touch. To open slits of no width, the rim is seen as moved
    inwards by ``shrink`` times its shortest edge.
    """
    keys, nodes = np.unique((groups[:, None] * len(points) + edges).ravel(), return_inverse=True)
    group, point = np.divmod(keys, len(points))
    across = unit(np.cross(normals, ASKEW))
    axes = np.stack([across, np.cross(normals, across)], axis=1)
    reach = points[point] - points[point[np.searchsorted(group, group)]]
    xy = dots(axes[group], reach[:, None]) @ np.array([1, 1j])
    nodes = nodes.reshape(-1, 2)
    if shrink:
        along, shortest = xy[nodes[:, 1]] - xy[nodes[:, 0]], np.full(len(normals), np.inf)
        np.minimum.at(shortest, groups, abs(along))
        np.add.at(
            xy, nodes, (1j * shrink * shortest[groups] * np.exp(1j * np.angle(along)))[:, None]
        )
    starts = np.searchsorted(groups, np.arange(len(normals) + 1))
    found = np.empty((2 * len(edges), 4), dtype=np.int64)
    front = np.empty((3 * np.diff(starts).max(initial=0) + 3, 3), dtype=np.int64)
    noise = 2 * ROUNDING * abs(points).max()
    found = found[: _advance(xy, nodes, starts, noise, front, found)]
    return point[found[:, :3]], found[:, 3]


@jit
def _left(xy: Floats, a: int, b: int, c: int) -> float:
    """How far a node lies to the left of the line from one node to another."""
    along, reach = xy[b] - xy[a], xy[c] - xy[a]
    return (along.real * reach.imag - along.imag * reach.real) / np.sqrt(
        along.real**2 + along.imag**2
    )


@jit
def _spread(xy: Floats, a: int, b: int, c: int) -> float:
    """The dot product of the ways from a node to two others."""
    one, other = xy[a] - xy[c], xy[b] - xy[c]
    return one.real * other.real + one.imag * other.imag


@jit
def _is_free(xy: Floats, front: Ints, size: int, a: int, b: int, c: int, slack: float) -> bool:
    """Whether the front stays clear of a triangle on one of its edges."""
    for k in range(size):
        p, q = front[k, 0], front[k, 1]
        for u, v in ((b, c), (c, a)):
            near = _left(xy, u, v, p)
            if abs(near) <= slack:
                if _spread(xy, u, v, p) < 0:
                    return False
            elif (
                np.sign(near) * _left(xy, u, v, q) < -slack
                and _left(xy, p, q, u) * _left(xy, p, q, v) < 0
            ):
                return False
        if min(_left(xy, a, b, p), _left(xy, b, c, p), _left(xy, c, a, p)) > slack:
            return False
    return True


@jit
def _advance(xy: Floats, edges: Ints, starts: Ints, noise: float, front: Ints, found: Ints) -> int:
    """Give each edge of a front the free triangle with the widest apex, as Delaunay would."""
    done = 0
    for group in range(len(starts) - 1):
        first, size, slack = done, starts[group + 1] - starts[group], noise
        limit = first + 2 * size
        for k in range(size):
            front[k, 0], front[k, 1] = edges[starts[group] + k, 0], edges[starts[group] + k, 1]
            slack = max(slack, 1e-11 * abs(xy[front[k, 0]]))
        while size:
            size -= 1
            a, b, c = front[size, 0], front[size, 1], -1
            length = abs(xy[b] - xy[a])
            front[:size, 2] = 1  # not yet refused as the apex
            while done < limit:
                best, chosen = 1e300, -1
                for k in range(size):
                    height = _left(xy, a, b, front[k, 0])
                    if front[k, 2] and height > slack:
                        cotangent = _spread(xy, a, b, front[k, 0]) / (height * length)
                        if cotangent < best - 1e-6 * (1 + abs(best)):
                            best, chosen = cotangent, k
                if chosen < 0 or _is_free(xy, front, size, a, b, front[chosen, 0], slack):
                    c = front[chosen, 0] if chosen >= 0 else -1
                    break
                front[chosen, 2] = 0
            if c < 0:
                done = first
                break
            found[done, 0], found[done, 1], found[done, 2], found[done, 3] = a, b, c, group
            done += 1
            for u, v in ((b, c), (c, a)):
                k = 0
                while k < size and (front[k, 0] != u or front[k, 1] != v):
                    k += 1
                if k < size:
                    size -= 1
                    front[k, 0], front[k, 1] = front[size, 0], front[size, 1]
                else:
                    front[size, 0], front[size, 1] = v, u
                    size += 1
    return done


def simplify(points: Floats, triangles: Ints, faces: Ints) -> tuple[Ints, Ints]:
    """Triangles for the same flat ``faces``, on their corners alone, and the face of each.

    A point is a corner unless all rims run straight through it. A face that cannot be filled keeps
    its triangles, and the others keep its points.
    """
    edges, face = rims(triangles, faces)
    normals = unit(
        np.column_stack([np.bincount(faces, x) for x in area_vectors(points[triangles]).T])
    )
    lines = edges[np.unique(keys_of(edges), return_index=True)[1]]
    here, there = np.vstack([lines, lines[:, ::-1]]).T
    degrees = np.bincount(here, minlength=len(points))
    order = np.argsort(here, kind="stable")
    order = order[degrees[here[order]] == 2]
    back, ahead = (points[there[order[k::2]]] - points[here[order[k::2]]] for k in (0, 1))
    span = np.linalg.norm(ahead - back, axis=1)
    slack = span * (1e-12 * span + ROUNDING * abs(points).max())
    straight = (np.linalg.norm(np.cross(back, ahead), axis=1) <= slack) & (dots(back, ahead) < 0)
    is_corner = degrees > 0
    is_corner[here[order[::2]][straight]] = False
    anew = np.bincount(faces, ~is_corner[triangles].all(axis=1)) > 0
    shrink = 0.0
    while True:
        own, of = edges[anew[face]], face[anew[face]]
        starts = of * len(points) + own[:, 0]
        order = np.argsort(starts, kind="stable")
        following = order[np.searchsorted(starts[order], of * len(points) + own[:, 1])]
        last = np.where(is_corner[own[:, 1]], np.arange(len(own)), following)
        for _ in range(len(own).bit_length()):
            last = last[last]
        kept = is_corner[own[:, 0]]
        own = np.column_stack([own[kept, 0], own[last[kept], 1]])
        new, new_faces = fill(points, own, of[kept], normals, shrink)
        failed = anew & (np.bincount(new_faces, minlength=len(anew)) == 0)
        if not failed.any():
            old = ~anew[faces]
            return np.vstack([triangles[old], new]), np.append(faces[old], new_faces)
        if shrink:
            anew[failed] = False
            is_corner[triangles[failed[faces]]] = True
        shrink = SHRINK
