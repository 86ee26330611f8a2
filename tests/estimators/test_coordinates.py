import numpy as np
import pytest

from qlt.algebra.ensembles import ginibre
from qlt.algebra.lindblad import generator_from_operators
from qlt.estimators.generator.coordinates import ProcessCoordinates


@pytest.mark.parametrize("dim", [2, 4, 8])
def test_the_coordinates_are_orthonormal_and_each_rate_is_one_of_them(dim):
    rng, jump = np.random.default_rng(dim), ginibre(np.random.default_rng(0), dim, dim)
    jump -= np.trace(jump) / dim * np.eye(dim)
    loss = generator_from_operators(np.zeros((dim, dim)), [(0.3, jump / np.linalg.norm(jump))])
    coordinates, changes = ProcessCoordinates(loss), rng.standard_normal((2, dim**2, dim**2))
    turned = coordinates.of(changes)
    assert turned[0] @ turned[1] == pytest.approx(np.vdot(*changes))
    np.testing.assert_allclose(coordinates.matrices(turned), changes, atol=1e-12)
    dissipator = coordinates.of(loss).reshape(dim**2, dim**2)[1:, 1:]
    np.testing.assert_allclose(dissipator.ravel(), [0] * (dissipator.size - 1) + [0.3], atol=1e-12)
