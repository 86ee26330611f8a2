"""The prior on how series change, against dense Gaussian likelihoods."""

import numpy as np
from scipy.stats import multivariate_normal

from qlt.estimators.generator.kernels import candidate_kernels
from qlt.estimators.generator.prior import SeriesPosterior


def test_the_posterior_is_the_sum_over_the_prior_that_the_manual_states():
    times, rates = np.linspace(0, 1, 13), np.array([0, 9.0])
    data = np.random.default_rng(0).standard_normal((13, 2)) + np.outer(np.sin(9 * times), [0.5, 1.5])
    bases = candidate_kernels(0, times, np.ones(13))
    found = SeriesPosterior(bases, [(basis.modes.T @ data)[:, None] for basis in bases], abs(data).max(), rates[None])
    variances = found.variances
    scales = np.r_[0, variances[1] / 4.0 ** np.array([3, 2, 1]), variances[1:]]

    def prior(scale):
        return np.diff(np.r_[0, 1 - scale / (scale + variances[1:] / 2), 1])

    expected = np.zeros((len(bases), len(variances), 2))
    for k, basis in enumerate(bases):
        values, slopes = basis.kernel.features(times)
        normals = [multivariate_normal(cov=np.eye(13) + each * values @ values.T) for each in variances]
        likelihood = np.array([normal.pdf(data.T) for normal in normals])
        own = scales[1 + abs(np.log(scales[1:] * np.mean(np.sum(slopes[:, 2:] ** 2, axis=1)) / 81)).argmin()]
        for scale in scales:
            joint = likelihood * np.c_[prior(scale), 0.2 * prior(scale) + 0.8 * prior(max(scale, own))]
            weight = min(1, 10 * basis.kernel.scale) ** 2
            expected[k] += weight * joint * joint.sum(axis=0)[::-1]
    np.testing.assert_allclose(found.chances[:, :, 0], expected / expected.sum(axis=(0, 1)), atol=1e-6)
