"""The device model's warnings."""

from collections.abc import Iterator

import numpy as np

from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.device.findings.readiness import number_names
from qlt.device.findings.wander import WanderFindings
from qlt.device.fitting.search import Selected
from qlt.device.model.device import Device
from qlt.device.model.environment import COUPLING
from qlt.device.model.observations import Observations
from qlt.device.results import MarkovianFit
from qlt.estimates import POOR_FIT
from qlt.notices import Notice
from qlt.wording import list_times, listed

_ORDINARY_WANDER = 0.4
"""T1 or T2 may wander by this share of itself without a warning. Transmons show 10% to 30% from hour to hour."""
_MOST_RIVALS = 2


def left_out(seen: Observations) -> Iterator[str]:
    if seen.silent:
        jobs = list(dict.fromkeys(part.job for sweep in seen.silent for part in sweep.parts if part.job))
        where = f" ({listed(jobs)})" if jobs else ""
        yield Notice(
            "no_signal",
            f"No signal: {len(seen.silent)} sweep(s) of voltages{where} are flat within their noise, and not fitted.",
        )
    if seen.contradicted:
        jobs = list(dict.fromkeys(rows.job for rows in seen.contradicted if rows.job))
        where = f" of {listed(jobs)}" if jobs else ""
        yield Notice(
            "calibration_contradicted",
            f"The calibration points{where} contradict every sweep, so the voltages' scale is fitted without them.",
        )


def early_remarks(dead: Array, unmeasured: dict[str, Array]) -> Iterator[str]:
    for qubit in np.flatnonzero(dead):
        yield Notice(
            "dead_readout",
            f"The readout of qubit {qubit + 1} shows no contrast, so its T1, T2 and detuning cannot be measured.",
        )
    names = number_names(len(dead))
    if missing := [names[field][row] for field, mask in unmeasured.items() for row in np.flatnonzero(mask)]:
        yield Notice(
            "unmeasured_numbers", f"On an idling device, these settings and times do not determine {listed(missing)}."
        )


def remarks(
    fit: MarkovianFit, selected: Selected, wander: WanderFindings, dead: Array, unmeasured: dict[str, Array]
) -> Iterator[str]:
    yield from early_remarks(dead, {name: mask & np.isnan(_values(fit)[name]) for name, mask in unmeasured.items()})
    yield from _unidentifiable_numbers(fit, dead, unmeasured)
    if fit.broken_times:
        yield Notice(
            "broken_counts",
            f"The counts at {list_times(fit.broken_times)} are broken: they fit neither the other times nor, as a rule,"
            " any map. They were set aside everywhere in the analysis. Measure them again.",
        )
    for sequence, cells in selected.broken.runs:
        if not sequence.free:
            times = list_times(selected.broken.times[cells])
            yield Notice(
                "broken_counts",
                f"The counts of {sequence.label} at {times} are broken: far from all others, they were set aside.",
            )
    yield from _rivals(fit, selected)
    if not selected.fit.data.by_job:
        yield from _large_wander(fit, wander)
    if not selected.fit.data.several_times:
        yield Notice(
            "single_wait",
            "With a single wait, whatever else lies between preparation and measurement counts as part of the wait.",
        )
    if fit.p_value < POOR_FIT:
        yield Notice(
            "poor_device_fit",
            f"The device model fits poorly (χ² = {fit.chi2:.0f} where {fit.dof:.0f} is expected). Its numbers are"
            " averages over the waits, with intervals widened for the scatter. A poor fit alone is not memory.",
        )
    if not fit.convergence.converged:
        yield Notice(
            "not_converged", f"The fit of the device model did not converge in {fit.convergence.iterations} steps."
        )


def _values(fit: MarkovianFit) -> dict[str, Array]:
    estimates = {"relaxation": fit.t1, "decoherence": fit.t2, "detunings": fit.detunings, "couplings": fit.couplings}
    return {name: estimate.value for name, estimate in estimates.items()}


def _unidentifiable_numbers(fit: MarkovianFit, dead: Array, unmeasured: dict[str, Array]) -> Iterator[str]:
    names, bounded, unknown = number_names(len(dead)), [], []
    limits = {"relaxation": fit.t1.high, "decoherence": fit.t2.high}
    for field, values in _values(fit).items():
        for row in np.flatnonzero(np.isnan(values) & ~unmeasured[field]):
            if field == "decoherence" and fit.echoed is not None and fit.echoed[row]:
                unknown.append(names[field][row])
            elif field in limits and np.isfinite(limits[field][row]):
                bounded.append(names[field][row])
            elif field == "couplings" or not dead[row]:
                unknown.append(names[field][row])
    if bounded:
        yield Notice(
            "decay_too_fast",
            f"The decay is over by the first wait, which only bounds {listed(bounded)} from above. Add shorter waits.",
        )
    if unknown:
        yield Notice("unidentifiable", f"The counts leave open {listed(unknown)}.")


def _rivals(fit: MarkovianFit, selected: Selected) -> Iterator[str]:
    labels, known = pauli_labels(qubits_of(fit.generator))[1:], np.nan_to_num(fit.hamiltonian.std, nan=np.inf)
    texts, own = [], _splittings(selected.fit.device)
    for rival, device in zip(fit.rivals, selected.rivals, strict=True):
        differing = np.flatnonzero(abs(rival - fit.hamiltonian.value) > 3 * known).tolist()
        parts = [_term_text(labels[row], rival[row]) for row in differing[:3]]
        if len(other := _splittings(device)) and (len(other) != len(own) or not np.allclose(other, own, rtol=0.02)):
            parts.append(f"a splitting of {listed([f'{each:.4g}' for each in other])}")
        texts += [", ".join(parts)] if parts else []
    if texts:
        yield Notice(
            "alias",
            f"The data cannot rule out an alias, with {'; or with '.join(texts[:_MOST_RIVALS])}. The simplest of the"
            " likeliest is reported. Other waits or bases would decide, and so does a guess in model.hamiltonian.",
        )


def _splittings(device: Device) -> Array:
    return np.sort(abs(device.environment.tls[:, COUPLING])) * 2 / np.pi


def _term_text(label: str, value: float) -> str:
    qubits = [str(qubit + 1) for qubit, letter in enumerate(label) if letter != "I"]
    if set(label) <= {"I", "Z"} and len(qubits) <= 2:
        name = f"f{qubits[0]}" if len(qubits) == 1 else f"ζ{''.join(qubits)}"
        return f"{name} = {value * len(qubits) / np.pi:.4g} cycles per time unit"
    return f"h {label} = {value:.4g}"


def _large_wander(fit: MarkovianFit, wander: WanderFindings) -> Iterator[str]:
    assert fit.wander is not None
    large = []
    for name, kind, size, mean in (
        ("T1", "relaxation", fit.wander.t1, fit.t1),
        ("T2", "dephasing", fit.wander.t2, fit.t2),
    ):
        for qubit in np.flatnonzero(np.isfinite(mean.value) & (size.value > _ORDINARY_WANDER * mean.value)).tolist():
            if wander.on(qubit)[kind].size.certain:
                large.append(f"{name} of qubit {qubit + 1} by {size.value[qubit] / mean.value[qubit]:.0%}")
    for qubit in np.flatnonzero(
        np.pi * fit.wander.detunings.value * np.nan_to_num(fit.t2.value, posinf=0) > 1
    ).tolist():
        if wander.on(qubit)["detuning"].size.certain:
            large.append(f"the frequency of qubit {qubit + 1} by more than its linewidth")
    if large:
        yield Notice(
            "large_fluctuations", f"The device wanders from wait to wait far more than is usual: {listed(large)}."
        )
