"""The curves against closed forms. The counts come from another device than the model's, or a copy of it would pass."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import unitary_group

import qlt
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.lindblad import generator_from_operators
from qlt.algebra.operators import string_operator
from qlt.counts.settings import basis_labels, born_probabilities, preparation_labels
from qlt.report.figures.curves import curve_figure
from qlt.report.text.jump_names import jump_name
from qlt.report.views.curves import device_curves
from qlt.report.views.view import View
from tests.report.examples import drifting, example, undetermined_from, with_fit

TIMES = np.array([1.0, 2.0, 3.0, 4.0])


def generator(terms, jumps=None):
    def matrix(label):
        return string_operator(label, len(label))

    hamiltonian = sum(value * matrix(label) for label, value in terms.items())
    return generator_from_operators(hamiltonian, [(rate, matrix(label)) for label, rate in (jumps or {}).items()])


def counts_of(fit, maps, shots=10**9, only=None, unit="us", seed=0):
    """With the fit's SPAM. ``only`` is one preparation and one basis."""
    table = np.random.default_rng(seed).multinomial(shots, born_probabilities(fit.states, fit.effects, maps).clip(0))
    if only:
        qubits = len(only[1])
        kept = np.outer(np.array(preparation_labels(qubits)) == only[0], np.array(basis_labels(qubits)) == only[1])
        table *= kept[..., None]
    return qlt.Counts(TIMES, table, time_unit=unit)


def evolved(generator):
    return expm(TIMES[:, None, None] * generator)


@pytest.fixture(scope="module")
def one():
    return example(1)[0]


@pytest.fixture(scope="module")
def two():
    return example(2)[0]


@pytest.mark.parametrize("circuit", [False, True])
def test_points_follow_the_counts_and_lines_the_model(two, circuit):
    before = unitary_to_ptm(unitary_group.rvs(4, random_state=1)) if circuit else np.eye(16)
    fit = replace(two.markovian_fit, circuit=before if circuit else None)
    other = generator({"ZI": 0.3, "IZ": 0.45, "ZZ": -0.12}, {"-I": 0.02, "I-": 0.1})
    curves = device_curves(fit, counts_of(fit, evolved(other) @ before))
    second, fine, tolerance = curves.qubits[1], curves.trajectory.times, 0.03 if circuit else 0.005
    assert_allclose(second.decay.values, np.exp(-0.1 * TIMES), atol=tolerance)
    assert_allclose(second.decay.model, np.exp(-0.04 * fine), atol=1e-9)
    fringe = np.exp((-0.05 + 2j * (0.45 - 0.12)) * TIMES)
    assert_allclose(second.ramsey[0].values + 1j * second.ramsey[1].values, fringe, atol=tolerance)
    assert_allclose(second.coherence.values, abs(fringe), atol=tolerance)
    assert_allclose(curves.phases[0, 1].values, 4 * -0.12 * TIMES, atol=tolerance)
    assert_allclose(curves.phases[0, 1].model, 4 * -0.09 * fine, atol=1e-9)


def test_each_of_three_pairs_has_its_own_phase():
    fit = example(3)[0].markovian_fit
    other = generator({"ZZI": -0.1, "ZIZ": 0.05, "IZZ": 0.02, "IIZ": 0.4})
    phases = device_curves(fit, counts_of(fit, evolved(other))).phases
    assert_allclose([curve.values for curve in phases.values()], np.outer([-0.4, 0.2, 0.08], TIMES), atol=0.01)


def test_a_lone_sweep_gives_its_own_curve_and_no_other(one):
    fit, maps = one.markovian_fit, evolved(generator({"Z": 0.2}, {"-": 0.02, "Z": 0.05}))
    counts = counts_of(fit, maps, only=("X+", "X"))
    own = device_curves(fit, counts).qubits[0]
    assert_allclose(own.ramsey[0].values, np.exp(-0.11 * TIMES) * np.cos(0.4 * TIMES), atol=0.03)
    assert own.decay.points == own.ramsey[1].points == own.coherence.points == 0
    counts = counts_of(fit, maps, only=("Z-", "Z"))
    assert [axes.get_title("left") or axes.get_title() for axes in curve_figure(View(one, counts=counts)).axes] == [
        "Qubit 1: decay",
        "",
    ]
    with pytest.raises(qlt.QltError, match="lack the settings"):
        qlt.plot_ramsey(one, counts, ax=Figure().subplots())


def test_a_sweep_of_both_qubits_at_once_is_read_with_the_other_excited(two):
    fit = two.markovian_fit
    own = device_curves(fit, counts_of(fit, evolved(fit.generator), only=("Z-Z-", "ZZ"))).qubits[0]
    assert own.neighbours[0] == -1 and own.decay.points == len(TIMES)


@pytest.mark.slow
def test_error_bars_are_the_scatter_of_few_shots(two):
    fit, pulls = two.markovian_fit, []
    for seed in range(25):
        curves = device_curves(fit, counts_of(fit, evolved(fit.generator), shots=10, seed=seed))
        each = (curves.qubits[0].decay, *curves.qubits[1].ramsey, curves.phases[0, 1])
        pulls.append([(c.values - c.model[curves.trajectory.at_waits]) / c.errors for c in each])
    assert_allclose(np.sqrt(np.mean(np.square(pulls), axis=(0, 2))), 1, atol=0.22)  # three standard errors


def test_a_hidden_system_beats_and_the_qubit_alone_does_not(one):
    joint = np.kron(one.markovian_fit.generator, np.eye(4)) + generator({"ZZ": 0.25})
    fit = replace(one.markovian_fit, joint_generator=joint, hidden_polarization=0.6)
    curves = device_curves(fit, counts_of(fit, evolved(fit.generator)))
    fine, coherence = curves.trajectory.times, curves.qubits[0].coherence
    assert_allclose(coherence.alone, np.exp(-0.01 * fine))
    assert_allclose(coherence.model, coherence.alone * abs(np.cos(fine / 2) + 0.6j * np.sin(fine / 2)))


def test_a_gates_rotation_is_undone(one):
    depolarizing = dict.fromkeys("XYZ", 0.01)
    fit = replace(one.markovian_fit, generator=generator({"X": np.pi / 4}, depolarizing))
    counts = counts_of(fit, evolved(generator({"X": np.pi / 4 + 0.05}, depolarizing)), unit="gates")
    decay = device_curves(fit, counts).qubits[0].decay
    assert_allclose(decay.model, np.exp(-0.04 * TIMES))
    assert_allclose(decay.values, np.exp(-0.04 * TIMES) * np.cos(0.1 * TIMES), atol=0.01)


def test_a_broken_time_is_crossed_out(one):
    counts = counts_of(one.markovian_fit, one.maps.ptm)
    axes = qlt.plot_decay(with_fit(one, broken_times=(3.0,)), counts, ax=Figure().subplots())
    places = {line.get_marker(): list(line.get_xdata()) for line in axes.lines}
    assert (places["o"], places["x"]) == ([1, 2, 4], [3])


def test_the_public_functions_draw_on_the_axes_that_they_are_given(two):
    counts, axes = counts_of(two.markovian_fit, two.maps.ptm), Figure().subplots(7)
    drawn = [
        qlt.plot_decay(two, counts, 2, axes[0]),
        qlt.plot_ramsey(two, counts, ax=axes[1]),
        qlt.plot_coherence(two, counts, ax=axes[2]),
        qlt.plot_conditional_phase(two, counts, (2, 1), axes[3]),
        qlt.plot_hamiltonian(two, axes[4]),
        qlt.plot_rates(two, axes[5]),
        qlt.plot_drift(drifting(two), "t1", 2, axes[6]),
    ]
    assert drawn == list(axes)
    first = [next(line.get_ydata()[0] for line in each.lines if line.get_marker() == "o") for each in drawn]
    assert_allclose(
        first, [np.exp(-0.04), np.exp(-0.01) * np.cos(0.42), np.exp(-0.01), -0.36, 0.6, 0.08, 25], atol=1e-3
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda result, counts: qlt.plot_decay(result, counts, 0), "qubit"),
        (lambda result, counts: qlt.plot_decay(result, counts, 2), "no qubit 2"),
        (lambda result, counts: qlt.plot_decay(counts, counts), "result must be"),
        (lambda result, counts: qlt.plot_decay(result, counts, ax=Figure()), "ax must be"),
        (lambda result, counts: qlt.plot_decay(result, replace(counts, times=TIMES + 0.5)), "not the ones"),
        (lambda result, counts: qlt.plot_decay(with_fit(result, states=None), counts), "older qlt"),
        (lambda result, counts: qlt.plot_conditional_phase(result, counts, (1, 1)), "two different"),
        (lambda result, counts: qlt.plot_rates(undetermined_from(result, 0)), "do not determine"),
        (lambda result, counts: qlt.plot_drift(result), "jobs"),
    ],
)
def test_what_cannot_be_drawn_is_refused(one, call, message):
    with pytest.raises(qlt.QltError, match=message):
        call(one, counts_of(one.markovian_fit, one.maps.ptm))


@pytest.mark.parametrize(
    ("matrix", "name"),
    [
        (np.kron(np.eye(2), [[0, 1], [0, 0]]), "relaxation of qubit 2, 100%"),
        (1j * np.kron([[0, 0], [1, 0]], np.eye(2)), "excitation of qubit 1, 100%"),
        (np.diag([1, 0, 0, -1]), "common dephasing of qubits 1-2, 100%"),
        (np.outer(np.eye(4)[0b01], np.eye(4)[0b10]), "hopping from qubit 1 to 2, 100%"),
        (np.fliplr(np.eye(4)), ""),
    ],
)
def test_jump_operators_are_named_after_what_they_do(matrix, name):
    form = qlt.canonical_form(generator_from_operators(np.zeros((4, 4)), [(1, matrix)]))
    assert jump_name(form.jumps[0]) == name
