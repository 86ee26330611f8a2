"""Each qubit's and each coupler's numbers, from the patches that hold it."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations

import numpy as np

from qlt.algebra.lindblad import split_generator
from qlt.algebra.pauli import pauli_labels
from qlt.counts.patches import natural_order, patch_members
from qlt.device.results import MarkovianFit
from qlt.errors import QltError
from qlt.estimates import Estimate, normal_estimate
from qlt.inference.chip.naming import with_physical_qubits
from qlt.inference.chip.pooling import UNKNOWN, Pooled, pool, pool_lifetimes
from qlt.inference.chip.remarks import doubts, remarks
from qlt.inference.chip.results import ChipAnalysis, ChipQubit
from qlt.inference.chip.verdict import LEVEL, chip_verdict
from qlt.inference.findings import Analysis


def combine(outcomes: Mapping[str, Analysis | str]) -> ChipAnalysis:
    """Pool the patches into a chip. ``outcomes`` holds each patch's analysis, or why there is none."""
    patches = {name: each for name, each in outcomes.items() if isinstance(each, Analysis)}
    failed = {name: each for name, each in outcomes.items() if isinstance(each, str)}
    if not patches:
        name, reason = next(iter(failed.items()))
        raise QltError(f"no patch could be analysed. {name}: {with_physical_qubits(reason, [name])}")
    fits = {name: patches[name].markovian_fit if name in patches else None for name in outcomes}
    homes: dict[str, list[str]] = defaultdict(list)
    for name in outcomes:
        for qubit in patch_members(name):
            homes[qubit].append(name)
    ordered = sorted(homes, key=natural_order)
    pooled = {qubit: _pool_qubit(qubit, {name: fits[name] for name in homes[qubit]}) for qubit in ordered}
    couplings = _pool_couplings(fits)
    comparisons = [*couplings.values(), *(each for numbers in pooled.values() for each in numbers.values())]
    # So that a steady chip has a chance of at most LEVEL of any flag.
    threshold = LEVEL / max(sum(each.p_value is not None for each in comparisons), 1)
    qubits = {
        qubit: _chip_qubit(qubit, {name: fits[name] for name in homes[qubit]}, numbers, threshold)
        for qubit, numbers in pooled.items()
    }
    return ChipAnalysis(
        patches,
        failed,
        qubits,
        {name: each.estimate for name, each in couplings.items()},
        chip_verdict({name: analysis.verdict for name, analysis in patches.items()}, list(failed)),
        next(iter(patches.values())).time_unit,
        tuple(remarks(patches, failed, qubits, _disagreeing(couplings, threshold))),
        doubts(patches),
    )


def resting_detuning(fit: MarkovianFit, index: int) -> Estimate:
    """Return the frequency of a patch's qubit while all others are in |0⟩: f + Σ ζ/2 + ..."""
    labels = pauli_labels(len(fit.t1.value))[1:]
    shifts = np.array([label[index] == "Z" and set(label) <= {"I", "Z"} for label in labels])
    value = fit.hamiltonian.value[shifts].sum() / np.pi + 0 * fit.detunings.value[index]
    if fit.generator_errors is None:
        return Estimate.bare(np.asarray(value))
    errors = split_generator(fit.generator_errors)[0][:, shifts].sum(axis=1) / np.pi
    return normal_estimate(np.asarray(value), np.asarray(np.linalg.norm(errors)))


def measured_echo(fit: MarkovianFit, index: int) -> Estimate | None:
    """Return the echo's T2 of a patch's qubit, unless the counts only give a range for it."""
    return fit.t2_echo[index] if fit.t2_echo and fit.echoed is not None and fit.echoed[index] else None


def _chip_qubit(
    qubit: str, fits: Mapping[str, MarkovianFit | None], numbers: Mapping[str, Pooled], threshold: float
) -> ChipQubit:
    """Hidden systems cannot be matched between patches, so those of the best supported model stand for all."""
    places = {name: (fit, patch_members(name).index(qubit) + 1) for name, fit in fits.items() if fit}
    systems = {name: [each for each in fit.hidden_systems if each.qubit == own] for name, (fit, own) in places.items()}
    found = sorted(filter(systems.get, systems), key=lambda name: -sum(each.evidence for each in systems[name]))
    noisy = [name for name, (fit, own) in places.items() if any(each.qubit == own for each in fit.spectra)]
    return ChipQubit(
        **{name: each.estimate for name, each in numbers.items()},
        patches=tuple(fits),
        disagree=_disagreeing(numbers, threshold),
        hidden_systems=tuple(systems[found[0]]) if found else (),
        hidden_in=tuple(found),
        correlated_noise_in=tuple(noisy),
    )


def _pool_qubit(qubit: str, fits: Mapping[str, MarkovianFit | None]) -> dict[str, Pooled]:
    places = [(fit, patch_members(name).index(qubit)) for name, fit in fits.items() if fit]
    return {
        "t1": pool_lifetimes([fit.t1[index] for fit, index in places]),
        "t2": pool_lifetimes([fit.t2[index] for fit, index in places]),
        "t2_echo": pool_lifetimes([echo for fit, index in places if (echo := measured_echo(fit, index))]),
        "detuning": pool([resting_detuning(fit, index) for fit, index in places]),
    }


def _pool_couplings(fits: Mapping[str, MarkovianFit | None]) -> dict[str, Pooled]:
    """A pair keeps the order in which it is first named."""
    names: dict[frozenset[str], str] = {}
    estimates: dict[str, list[Estimate]] = defaultdict(list)
    for name, fit in fits.items():
        for index, pair in enumerate(combinations(patch_members(name), 2)):
            known_as = names.setdefault(frozenset(pair), "-".join(pair))
            estimates[known_as].append(fit.couplings[index] if fit else UNKNOWN)
    return {name: pool(each) for name, each in estimates.items()}


def _disagreeing(pooled: Mapping[str, Pooled], threshold: float) -> tuple[str, ...]:
    return tuple(name for name, each in pooled.items() if each.p_value is not None and each.p_value < threshold)
