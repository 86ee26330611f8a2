"""The batched Adam on a problem with a known minimum."""

import numpy as np
import pytest
import torch

from qlt.algebra.ensembles import ginibre
from qlt.errors import QltError
from qlt.estimators.optimizers import Adam
from qlt.estimators.paper import adam as adam_module
from qlt.estimators.paper.adam import minimize

TARGETS = ginibre(np.random.default_rng(0), 3, 4) * np.array([[0.05], [0.3], [1]])


def bowl(theta, targets):
    return 1e-4 + torch.view_as_real(theta - targets).square().sum(dim=(1, 2))


def descend(targets=TARGETS, **settings):
    return minimize(bowl, np.zeros_like(targets), [targets], Adam(**settings), "bowl")


@pytest.mark.slow
def test_steps_are_those_of_torch():
    theta = torch.zeros(TARGETS.shape, dtype=torch.complex128, requires_grad=True)
    optimizer, expected = torch.optim.Adam([theta], lr=0.01, eps=1e-12), []
    for _ in range(40):
        optimizer.zero_grad()
        values = bowl(theta, torch.tensor(TARGETS))
        values.sum().backward()
        optimizer.step()
        expected.append(values.mean().item())
    np.testing.assert_allclose(descend(steps=40).losses, expected, rtol=1e-10)


@pytest.mark.parametrize("learning_rate", [0.01, 30.0])
def test_reaches_the_minimum_and_stops(learning_rate):
    minimum = descend(learning_rate=learning_rate)
    assert minimum.convergence.converged
    assert minimum.convergence.iterations == len(minimum.losses) < 3000
    np.testing.assert_allclose(minimum.parameters, TARGETS, atol=1e-4)


@pytest.mark.slow
def test_a_fit_does_not_depend_on_its_batch(monkeypatch):
    together = descend()
    monkeypatch.setattr(adam_module, "_BATCH_NUMBERS", 1)
    alone = descend()
    np.testing.assert_allclose(alone.parameters, together.parameters, rtol=1e-12)
    np.testing.assert_allclose(alone.losses, together.losses, rtol=1e-3)


@pytest.mark.parametrize("settings", [{"steps": 20}, {"learning_rate": 1e-10, "steps": 300}])
def test_stopping_short_or_standing_still_is_not_convergence(settings):
    assert not descend(**settings).converged.any()


@pytest.mark.parametrize("device", ["cuda:99", "abacus", "meta", ""])
def test_an_unavailable_device_is_a_clear_error(device):
    with pytest.raises(QltError, match=f"cannot run in float64 on the device '{device}'"):
        descend(device=device)


@pytest.mark.parametrize(
    "settings", [{"learning_rate": 0}, {"steps": 0}, {"steps": 1.5}, {"tolerance": -1}, {"device": 0}]
)
def test_impossible_settings_are_named(settings):
    with pytest.raises(QltError, match=next(iter(settings))):
        Adam(**settings)
