"""Adam against the direct solvers, and both against the truth, one stage at a time."""

from dataclasses import replace

import numpy as np
import pytest

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.ensembles import ginibre
from qlt.algebra.fidelity import map_fidelity, povm_fidelity, relative_error, state_fidelity
from qlt.estimators.linear.design import Design
from qlt.estimators.linear.determination import ideal_design
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.adam_maps import fit_maps_with_adam
from qlt.estimators.paper.differences import Stencil
from qlt.estimators.paper.factored_spam import loss_and_gradient
from qlt.inference.paper.stages import batch_spam, calibration_rows, generator_stage, map_stage, spam_stage
from qlt.notices import kinds
from qlt.sources.base import Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid
from qlt.sources.kraus import KrausSimulator
from tests.devices import assert_cptp, true_spam

SAME_MINIMUM = 1 + 1e-6
"""Two solvers that end in one minimum differ by their stopping rules."""


def benchmark(seed=0, **plan):
    return EnvironmentSimulator().acquire(Plan(TimeGrid([0.3], change=0.02), seed=seed, **plan))


def squared_error(table, predicted):
    measured = table.any(axis=-1)
    return np.mean((table[measured] / table[measured].sum(axis=-1, keepdims=True) - predicted[measured]) ** 2)


@pytest.fixture(scope="module")
def z_calibrated():
    devices = [benchmark(seed, calibration="z") for seed in range(8)]
    return devices, batch_spam(np.array([device.counts.calibration for device in devices]), Adam(), range(8))


@pytest.mark.slow
def test_spam_fidelities_are_like_those_of_table_one(z_calibrated):
    pairs = list(zip(*z_calibrated, strict=True))
    assert all(spam.convergence.converged for _, spam in pairs)
    # Table I's own entries run from 0.967 to 0.991.
    assert 0.965 < np.mean([state_fidelity(spam.rho, device.truth.rho) for device, spam in pairs]) < 0.99
    assert 0.97 < np.mean([povm_fidelity(spam.povm, device.truth.povm) for device, spam in pairs]) < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("index", [0, 1])
def test_direct_spam_reaches_adams_loss_on_z_rows(z_calibrated, index):
    device, adam = z_calibrated[0][index], z_calibrated[1][index]
    direct, table = spam_stage(device.counts, "z", Direct(), 0), device.counts.calibration
    assert squared_error(table, direct.probabilities()) <= squared_error(table, adam.probabilities()) * SAME_MINIMUM
    assert np.linalg.eigvalsh([direct.rho, *direct.povm]).min() > -1e-12
    assert "z_calibration" in kinds(direct.warnings)


@pytest.mark.slow
def test_direct_spam_reaches_adams_loss_on_all_rows():
    counts = benchmark().counts
    adam, direct = (spam_stage(counts, "all", optimizer, 0) for optimizer in (Adam(), Direct()))
    losses = [squared_error(counts.calibration, spam.probabilities()) for spam in (adam, direct)]
    assert 0.99 * losses[0] < losses[1] <= losses[0] * SAME_MINIMUM
    assert adam.convergence.losses[-1] == pytest.approx(losses[0], rel=1e-3)
    assert adam.warnings == direct.warnings == ()


def test_spam_gradient_agrees_with_finite_differences():
    design = Design.from_table(calibration_rows(benchmark().counts, "z"), *ideal_design(2), "uniform")
    theta, direction = ginibre(np.random.default_rng(0), 2, 20, 4)
    ahead, behind = (loss_and_gradient(theta + step * direction, design)[0] for step in (1e-6, -1e-6))
    slope = np.vdot(loss_and_gradient(theta, design)[1], direction).real
    assert slope == pytest.approx((ahead - behind) / 2e-6, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("subset", "rank"), [(None, None), (250, None), (None, 3)])
def test_direct_maps_reach_adams_loss(subset, rank):
    device = KrausSimulator(rank=rank).acquire(Plan(TimeGrid([1.0]), subset=subset))
    counts, spam = device.counts, true_spam(device)
    adam, direct = (map_stage(counts, spam, rank, optimizer, 0) for optimizer in (Adam(), Direct()))
    losses = [squared_error(counts.table, spam.probabilities(maps.ptm)) for maps in (adam, direct)]
    assert 0.99 * losses[0] < losses[1] <= losses[0] * SAME_MINIMUM
    for maps in (adam, direct):
        assert maps.convergence.converged
        assert_cptp(maps.ptm)
        assert map_fidelity(maps.ptm, device.truth.maps).min() > 0.98
        assert np.sum(np.linalg.eigvalsh(ptm_to_choi(maps.ptm)) > 1e-10) <= (rank or 16)


def test_each_time_keeps_its_own_automatic_rank():
    low, high = (KrausSimulator(1, rank=rank).acquire(Plan(TimeGrid([1.0, 2.0]), 10**6)) for rank in (1, 3))
    counts = replace(low.counts, table=np.array([low.counts.table[0], high.counts.table[1]]))
    maps = fit_maps_with_adam(counts, true_spam(low), "auto", Adam(), 0)
    assert maps.rank.tolist() == np.sum(np.linalg.eigvalsh(ptm_to_choi(maps.ptm)) > 1e-10, axis=1).tolist() == [1, 3]
    assert map_fidelity(maps.ptm, np.array([low.truth.maps[0], high.truth.maps[1]])).min() > 0.998


@pytest.mark.parametrize("subset", [None, 270])
def test_direct_generator_reaches_adams_loss(subset):
    device = benchmark(subset=subset)
    dt = device.counts.times[2] - device.counts.times[1]
    stencils = [Stencil(0, 1, 2, dt), Stencil(1, 1, 2, dt)]
    arguments = device.counts.table[None], [true_spam(device)], device.truth.maps[None, [1, 1]], stencils
    adam, direct = (generator_stage(*arguments, optimizer) for optimizer in (Adam(), Direct()))
    assert adam.convergence.converged
    assert (direct.r2 >= adam.r2 - 1e-12).all()
    assert relative_error(adam.generators, direct.generators).max() < 0.01
