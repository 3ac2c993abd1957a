"""The wall shear of oscillating flows whose pressure comes from a table, against the series."""

from dataclasses import replace

import numpy as np
from cases import simulation
from scipy.special import iv

from app.mesh.load import load_mesh

TIMES = np.arange(100) / 100
VISCOSITY = 0.25  # a Womersley number of 5, for a half-width or a radius of 1


def series(t, gain):
    """Two harmonics of the pressure gradient, each times a ``gain`` of √(iω/ν)."""
    waves = ((2j * np.pi, 1.0), (4j * np.pi, 0.4j))
    return sum(a * gain(np.sqrt(iw / VISCOSITY)) * np.exp(iw * t) for iw, a in waves).real


def shear_error(mesh, shape, slope, **options):
    """The largest over a period, relative to the peak; ``shape`` is cosh or I₀."""

    def start(x, y, *z):
        speed = series(0, lambda k: (1 - shape(k * y) / shape(k)) / (VISCOSITY * k**2))
        return [speed, 0, 0][: 2 + len(z)]

    found, is_plane = [], isinstance(mesh, str)
    with simulation(
        mesh=mesh,
        viscosity=VISCOSITY,
        table_wave=np.column_stack([TIMES, series(TIMES, lambda k: 1)]),
        table_wave_period=1,
        initial_velocity=(lambda x, y: start(x, y)) if is_plane else lambda x, y, z: start(x, y, z),
        bc_left_pressure="wave(t)",
        bc_right_pressure=0,
        bc_top_velocity=0,
        bc_rest_slip=True,
        time_scheme="bdf2",
        dt=0.01,
        final_time=1.1,
        solver="direct",
        **options,
    ) as run:
        while not run.finished:
            run.step()
            found.append(run.measure()["forces"]["top"][0])
        area = 1 if is_plane else np.ptp(mesh.points[:, 2])
    exact = area * series(0.01 * np.arange(11, 111), lambda k: slope(k) / (k * shape(k)))
    return np.abs(found[10:] - exact).max() / np.abs(exact).max()


def test_between_plates():
    assert shear_error("quad:9", np.cosh, np.sinh, degree=4) < 5e-3


def test_in_a_pipe_of_which_a_thin_wedge_is_solved():
    column = load_mesh("hex:4", (0, 0.25, 0, 1, 0, 0.25))
    x, r, s = column.points.T
    r = 0.01 + 0.99 * np.sqrt(r)
    wedge = replace(column, points=np.column_stack([4 * x, r, r * (s - 0.125) / 4]))
    assert shear_error(wedge, lambda k: iv(0, k), lambda k: iv(1, k), degree=3) < 5e-3
