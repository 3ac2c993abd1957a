"""The kept quadrature, and the polymer's law at its nodes."""

import numpy as np
import pytest
from cases import simulation
from scipy.linalg import expm, expm_frechet

from app.dg.nodes import nodes_of
from app.physics.polymer.models import Conformation, OldroydB, units


def test_a_thinned_rule_is_positive_and_exact():
    options = {"mesh": "voronoi:6", "mesh_box": "0,1,0,1,0,1", "degree": 2, "steady": True}
    with simulation(**options, bc_rest_velocity=0) as run:
        groups = nodes_of(run.model.dg.space)
    counts = [some.weights.shape[1] for some in groups]  # a rule of up to 4 × 56 is left whole
    assert min(counts) == 56 and max(counts) <= 4 * 56
    assert all(some.weights.min() >= 0 for some in groups)
    for powers in np.random.default_rng(0).multinomial(5, [1 / 3] * 3, 8):
        total = sum(((some.points**powers).prod(axis=2) * some.weights).sum() for some in groups)
        assert total == pytest.approx(1 / (powers + 1).prod(), rel=1e-10)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("size", [0, 1e-9, 1, 3])
def test_the_logarithm_moves_as_the_conformation_does(d, size):
    random, count = np.random.default_rng(d), d * (d + 1) // 2
    logarithms, gradients = size * random.normal(size=(count, 10)), random.normal(size=(d * d, 10))
    rates = Conformation(OldroydB(0), d, logarithms).rate(gradients, np.full(10, 0.7))
    tensors = units(d, count).T @ logarithms, units(d, count).T @ rates, gradients
    for psi, rate, g in zip(*(a.T.reshape(-1, d, d) for a in tensors), strict=True):
        c = expm(psi)
        expected = g @ c + c @ g.T - (c - np.eye(d)) / 0.7
        found = expm_frechet(psi, rate, compute_expm=False)
        np.testing.assert_allclose(found, expected, atol=1e-9 * abs(expected).max())
