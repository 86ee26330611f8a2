import numpy as np
import pytest
from scipy.linalg import expm

from qlt.algebra.ensembles import ginibre, random_hamiltonian
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.propagator import Propagator
from qlt.estimators.generator.constant import ConstantEvolution
from qlt.estimators.generator.frame import RotatingFrame


@pytest.mark.parametrize("dim", [2, 4])
def test_the_frames_change_is_its_finite_difference(dim):
    rng, times, step = np.random.default_rng(dim), np.array([0.2, 0.9, 2.0]), 1e-5
    generator, change, earlier = (
        generator_from_operators(random_hamiltonian(rng, dim), [(0.02, ginibre(rng, dim, dim))]) for _ in range(3)
    )
    first, curve = expm(earlier), rng.standard_normal((2, len(times), dim**2, dim**2))
    first_change = rng.standard_normal(first.shape)

    def frame(shift):
        propagator = Propagator(generator + shift * change, 2.0)
        return RotatingFrame(ConstantEvolution(propagator, first + shift * first_change, 0.1))

    expected = (frame(step).leave(curve, times) - frame(-step).leave(curve, times)) / (2 * step)
    moved = frame(0).moved_curve(curve, times, change[None], first_change[None])[:, 0]
    np.testing.assert_allclose(moved, expected, atol=1e-4 * abs(expected).max())
