"""Vectors of three numbers as tuples, which compiled code keeps in registers."""

from app.runtime.arrays import Floats
from app.runtime.jit import plain_jit

Vector = tuple[float, float, float]


@plain_jit
def at(points: Floats, p: int) -> Vector:
    return points[p, 0], points[p, 1], points[p, 2]


@plain_jit
def less(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@plain_jit
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@plain_jit
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@plain_jit
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
