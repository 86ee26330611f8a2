"""The device model on simulated transmons: its errors against the Cramér-Rao bound, and how often its intervals hold.

The bound is that of a fit which knows the terms, that the pulses are perfect and that nothing wanders, but not SPAM.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import expm

import qlt
from experiments.studies.models import Scenario, explicit, transmons
from experiments.studies.runner import Study
from qlt.algebra.lindblad import generator_from_operators, relaxation_rates, split_generator
from qlt.algebra.operators import spelled, string_operator
from qlt.algebra.pauli import pauli_labels, qubits_of, to_pauli
from qlt.arrays import Array
from qlt.counts.settings import born_probabilities, measured_effects, prepared_states
from qlt.device.results import MarkovianFit
from qlt.sources.base import Acquisition
from qlt.sources.flaws import Flaws

FIRST_SEED = 40_000
"""No constant was chosen on seeds from here on."""
LONG_GRID = explicit(np.linspace(1, 23, 12))
PULSES = Flaws(pulse_angle=0.02, pulse_lean=0.01)
WANDER = Flaws(t1_wander=0.15, frequency_wander=0.002)
EVERYTHING = Flaws(0.02, 0.01, 0.15, 0.15, 0.002)


def flawed(qubits: int, flaws: Flaws, shots: int = 4096) -> Scenario:
    return Scenario(replace(transmons(qubits), flaws=flaws), LONG_GRID, shots)


def scenarios() -> dict[str, Scenario]:
    found = {}
    for qubits, name in ((1, "one transmon"), (2, "two transmons")):
        found[f"{name}, steady, default grid"] = Scenario(transmons(qubits))
        kinds = {"steady": Flaws(), "pulses 2% off": PULSES, "T1 and f wander": WANDER, "all flaws": EVERYTHING}
        found |= {f"{name}, {kind}": flawed(qubits, flaws) for kind, flaws in kinds.items()}
    return found | {"one transmon, one shot a circuit": Scenario(transmons(1), explicit(np.linspace(0.2, 30, 150)), 1)}


def lab_numbers(generator: Array) -> Array:
    """Each T1, each T2, each detuning, each ζ."""
    qubits, hamiltonian = qubits_of(generator), split_generator(generator)[0]
    terms = dict(zip(pauli_labels(qubits)[1:], hamiltonian, strict=True))
    singles = [terms[spelled(qubits, {q: "Z"})] / np.pi for q in range(qubits)]
    pairs = [2 / np.pi * terms[spelled(qubits, {q: "Z", r: "Z"})] for q in range(qubits) for r in range(q + 1, qubits)]
    return np.concatenate([1 / np.concatenate(relaxation_rates(generator)), singles, pairs])


def fitted_numbers(fit: MarkovianFit) -> Array:
    """The value, the low and the high end of each of ``lab_numbers``."""
    estimates = fit.t1, fit.t2, fit.detunings, fit.couplings
    return np.array([np.concatenate([getattr(each, part) for each in estimates]) for part in ("value", "low", "high")])


def cramer_rao(acquisition: Acquisition) -> Array:
    """Of ``lab_numbers``, by finite differences that share no code with the fit."""
    counts, truth = acquisition.counts, acquisition.truth
    qubits, generator, step = counts.qubits, truth.generators[0], 1e-6
    zero, labels = np.zeros((2**qubits,) * 2), pauli_labels(qubits)
    turns = [label for label in labels if set(label) <= {"I", "Z"} and 0 < label.count("Z") < 3]
    jumps = [spelled(qubits, {q: letter}) for q in range(qubits) for letter in "-+Z"]
    terms = [generator_from_operators(string_operator(label, qubits)) for label in turns]
    terms += [generator_from_operators(zero, [(1, string_operator(label, qubits))]) for label in jumps]
    spam = np.vstack([to_pauli(truth.rho), to_pauli(truth.povm)])

    def table(generator: Array, spam: Array) -> Array:
        maps = expm(generator * np.append(0, counts.times)[:, None, None])
        return born_probabilities(prepared_states(spam[0]), measured_effects(spam[1:]), maps)

    centre = table(generator, spam)
    columns = [table(generator + step * term, spam) for term in terms]
    for row, column in np.ndindex(len(spam) - 1, len(labels)):
        change = np.zeros_like(spam)
        change[row, column] = step * bool(row or column)
        change[-1] -= change[row] * bool(row)
        columns.append(table(generator, spam + change))
    shots = np.concatenate([[counts.calibration], counts.table]).sum(axis=-1, keepdims=True)
    slopes = ((np.array(columns) - centre) / step * np.sqrt(shots / centre)).reshape(len(columns), -1)
    scale = np.linalg.norm(slopes, axis=1).clip(min=1)
    covariance = np.linalg.pinv((slopes / scale[:, None]) @ (slopes.T / scale), rcond=1e-9) / np.outer(scale, scale)
    gradients = np.array([lab_numbers(generator + step * term) - lab_numbers(generator) for term in terms]) / step
    return np.sqrt(np.diagonal(gradients.T @ covariance[: len(terms), : len(terms)] @ gradients))


def trial(scenario: Scenario, seed: int) -> Array:
    """For each number its error and whether its interval holds; then the share of absent terms that are called real."""
    acquisition = scenario.acquire(FIRST_SEED + seed)
    fit, generator = qlt.fit_device(acquisition.counts), acquisition.truth.generators[0]
    (value, low, high), truth = fitted_numbers(fit), lab_numbers(generator)
    absent = abs(split_generator(generator)[0]) < 1e-12
    called = ((fit.hamiltonian.low > 0) | (fit.hamiltonian.high < 0))[absent].mean()
    return np.array([value - truth, (low <= truth) & (truth <= high), np.full(len(truth), called)])


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("device", __doc__, 100, arguments)

    def row(scenario: Scenario) -> list[str]:
        errors, held, called = np.swapaxes(study.repeat(trial, scenario), 0, 1)
        ratios = np.sqrt(np.mean(errors**2, axis=0)) / cramer_rao(scenario.acquire(FIRST_SEED))
        shares, steady = held.mean(axis=0), scenario.source.flaws == Flaws()
        precision = f"{ratios.mean():.2f} ({ratios.max():.2f})" if steady else ""
        return [precision, f"{shares.mean():.0%} ({shares.min():.0%})", f"{called.mean():.1%}"]

    study.tabulate(scenarios(), ["Error over the bound (worst)", "Covered (worst)", "Absent terms called real"], row)


if __name__ == "__main__":
    main()
