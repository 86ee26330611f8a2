"""The device model, with its memory and its drift, as tables."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from datetime import UTC, datetime
from itertools import combinations

import numpy as np

from qlt.counts.pulses import PULSES
from qlt.device.model.terms import LEAKAGE_KINDS, USUAL_KINDS
from qlt.device.results import FittedTerm, MarkovianFit, QubitNumbers
from qlt.estimates import Estimate
from qlt.report.tables.tomography import Table
from qlt.report.text.formatting import NOT_MEASURED, estimate_text, number, range_text, short_label
from qlt.report.text.wording import LIKE_ZERO
from qlt.report.views.units import Unit, density_unit, finite_sizes
from qlt.report.views.view import View, spread

PERCENT, DEGREES = Unit("%", 100), Unit("degrees", 180 / np.pi)
OVERSHOOT = Unit("%", 100 / (np.pi / 2))
"""A pulse's error of angle is stored in radians for each quarter turn."""
OWN_KINDS = {"own": "your term", "own jump": "your jump"}
ECHO = "T2 echo"
_COUPLINGS = {"dispersive": "ζ", "exchange": "splitting"}
_FIRST_DATE, _LAST_DATE = 1e8, 1e11
"""Timestamps outside these, in seconds since 1970, count from some start of the lab's own."""


def qubit_table(view: View, fit: MarkovianFit) -> Table:
    numbers = QubitNumbers(fit.t1, fit.t2, fit.detunings)
    units = qubit_units(view, numbers)
    header = ["qubit", *qubit_headings(units)]
    rows = [[str(qubit + 1), *_qubit_cells(numbers, units, qubit)] for qubit in range(view.analysis.qubits)]
    if shows_echo(view, fit):
        header.insert(3, units[1].label(ECHO))
        for qubit, row in enumerate(rows):
            row.insert(3, _echo_cell(fit, units[1], qubit))
    return Table(header, rows)


def shows_echo(view: View, fit: MarkovianFit) -> bool:
    """Return whether an echo was measured or, for qubits that wait and repeat no gate, is at least bounded."""
    return fit.t2_echo is not None and bool(
        ((fit.t2_echo.low > 0).any() and not view.counts_gates) or np.any(fit.echoed)
    )


def _echo_cell(fit: MarkovianFit, unit: Unit, qubit: int) -> str:
    assert fit.t2_echo is not None and fit.echoed is not None
    echo = unit.convert(fit.t2_echo[qubit])
    if fit.echoed[qubit]:
        return estimate_text(echo)
    return f"({range_text(echo)})" if echo.low > 0 else NOT_MEASURED


def coupling_table(view: View, fit: MarkovianFit) -> Table:
    unit = unit_of_frequencies(view, fit.couplings)
    couplings, terms = unit.convert(fit.couplings), view.energy_unit.convert(fit.hamiltonian)
    qubits = range(view.analysis.qubits)
    rows = []
    for k, (first, second) in enumerate(combinations(qubits, 2)):
        label = "".join("Z" if q in (first, second) else "I" for q in qubits)
        rows.append([f"{first + 1}-{second + 1}", signed(couplings[k]), signed(terms[view.labels.index(label)])])
    return Table(["qubits", unit.label("ZZ coupling"), view.energy_unit.label("ZZ term of H")], rows)


def constant_terms_table(view: View, fit: MarkovianFit) -> Table:
    terms, rates = view.energy_unit.convert(fit.hamiltonian), view.rate_unit.convert(fit.rates)
    return Table(
        ["Pauli string", view.energy_unit.label("h"), "rate", view.rate_unit.label("γ")],
        [[label, signed(terms[k]), view.rate_name(k), signed(rates[k])] for k, label in enumerate(view.labels)],
    )


def named_terms_table(view: View, terms: Sequence[FittedTerm], heading: str = "term") -> Table:
    rows = []
    for term in terms:
        unit = view.energy_unit if term.coherent else view.rate_unit
        where = "-".join(map(str, term.qubits))
        kind = OWN_KINDS.get(term.kind, term.kind)
        rows.append([kind, where, term.operator, unit.name, signed(unit.convert(term.estimate))])
    return Table([heading, "qubits", "operator", "unit", "value"], rows)


def further_terms_table(view: View, fit: MarkovianFit) -> Table:
    """List what the data demanded or the user named, the user's first.

    A gate, or an open drive, is told as a rotation.
    """

    def told_elsewhere(term: FittedTerm) -> bool:
        usual = term.kind in USUAL_KINDS or (term.kind == "coupling" and term.operator.replace("I", "") == "ZZ")
        turns = view.counts_gates or (fit.rotation is not None and bool(np.isnan(term.estimate.value)))
        return usual or term.kind.startswith(("hidden", *LEAKAGE_KINDS)) or (turns and term.kind == "drive")

    further = [term for term in fit.terms if not told_elsewhere(term)]
    further.sort(key=lambda term: (term.kind not in OWN_KINDS, -np.nan_to_num(abs(term.estimate.value))))
    return named_terms_table(view, further, "further term")


def wander_table(view: View, fit: MarkovianFit) -> Table:
    """List only the qubits and the numbers whose wander the data tell from zero."""
    if (wander := fit.wander) is None:
        return Table([], [])
    time, _, _ = qubit_units(view, QubitNumbers(fit.t1, fit.t2, fit.detunings))
    units = (time, time, unit_of_frequencies(view, wander.detunings))
    sizes = [unit.convert(size) for unit, size in zip(units, (wander.t1, wander.t2, wander.detunings), strict=True)]
    seen = np.array([(size.low > 0) & np.isfinite(size.value) for size in sizes])
    rows = [
        [f"qubit {q + 1}", *(estimate_text(size[q]) if seen[k, q] else "none seen" for k, size in enumerate(sizes))]
        for q in np.flatnonzero(seen.any(axis=0))
    ]
    return Table(["wander of", *qubit_headings(units)], rows)


def pulse_table(fit: MarkovianFit) -> Table:
    if (pulses := fit.pulses) is None:
        return Table([], [])
    angles, leans = OVERSHOOT.convert(pulses[..., 0]), DEGREES.convert(pulses[..., 1])
    rows = [
        [str(qubit + 1), PULSES[k], signed(angles[qubit, k]), signed(leans[qubit, k])]
        for qubit, k in np.argwhere(np.isfinite(pulses.std).any(axis=-1))
    ]
    return Table(["qubit", "pulse", OVERSHOOT.label("turns too far by"), DEGREES.label("axis leans to Z by")], rows)


def pi_pulse_table(fit: MarkovianFit) -> Table:
    if (errors := fit.pi_pulses) is None:
        return Table([], [])
    angles, losses = DEGREES.convert(errors[:, 0]), PERCENT.convert(errors[:, 1])
    rows = [
        [f"qubit {q + 1}", _if_fitted(angles[q], signed), _if_fitted(losses[q], signed)]
        for q in np.flatnonzero(np.isfinite(errors.value).any(axis=1))
    ]
    return without_empty_columns(
        ["π pulses of", DEGREES.label("turn too far by"), PERCENT.label("depolarizing infidelity")], rows
    )


def hidden_table(view: View, fit: MarkovianFit) -> Table:
    """List every hidden system. A release stored its own with the verdict alone."""
    rows, rate = [], view.rate_unit
    for system in fit.hidden_systems or view.analysis.verdict.causes:
        share, unit = system.excitation, unit_of_frequencies(view, system.frequency)
        chance = Estimate(*(np.clip(part, 0, 1) for part in (share.value, share.std, share.low, share.high)))
        numbers = (
            (_COUPLINGS[system.kind], system.frequency, unit),
            ("detuning from the qubit", system.detuning, unit),
            ("starts in 1", chance, PERCENT),
            ("relaxes at", system.relaxation, rate),
            ("switches at", system.switching, rate),
        )
        own = [[its.label(name), estimate_text(its.convert(value))] for name, value, its in numbers if value]
        rows += [[f"{system.kind}, at qubit {system.qubit}" * (k == 0), *row] for k, row in enumerate(own)]
    return Table(["hidden two-level system", "number", "value"], rows)


def spectrum_table(view: View, fit: MarkovianFit, points: int | None = None) -> Table:
    """List each spectrum at all its frequencies, or at that many."""
    rows, density = [], density_unit(view.analysis.time_unit)
    for spectrum in fit.spectra:
        count = len(spectrum.frequencies)
        for k in spread(np.arange(count), points or count):
            unit = view.frequency_unit(spectrum.frequencies[k])
            at = f"{number(spectrum.frequencies[k] * unit.factor)} {unit.name}"
            rows.append([f"qubit {spectrum.qubit}", at, estimate_text(density.convert(spectrum.density[k]))])
    return Table(["frequency noise of", "at", density.label("density")], rows)


def sweep_table(view: View, fit: MarkovianFit) -> Table:
    """List what sets each sweep apart. A sequence that was repeated in sweeps of their own has a row for each."""
    offsets = finite_sizes(np.array([sweep.offset.value for sweep in fit.sweeps if sweep.offset]))
    rows, unit = [], view.duration_unit(offsets.max())
    for sweep in fit.sweeps:
        change = sweep.contrast_change and Estimate(*map(np.expm1, astuple(sweep.contrast_change)))
        for qubit in range(view.analysis.qubits):
            cells = [
                _if_fitted(sweep.contrast and sweep.contrast[qubit], estimate_text),
                _if_fitted(change and PERCENT.convert(change[qubit]), signed),
                _if_fitted(sweep.offset and unit.convert(sweep.offset), signed),
            ]
            name = short_label(sweep.sequence) + ", in Z" * sweep.decay
            rows += [[name, str(qubit + 1) * (view.analysis.qubits > 1), *cells]] * any(cells)
    changes = PERCENT.label("its change by the last wait")
    return without_empty_columns(["sweep", "qubit", "relative contrast", changes, unit.label("time offset")], rows)


def _if_fitted(estimate: Estimate | None, text: Callable[[Estimate], str]) -> str:
    return "" if estimate is None or np.isnan(estimate.value) else text(estimate)


def without_empty_columns(header: list[str], rows: list[list[str]]) -> Table:
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    return Table([header[column] for column in kept], [[row[column] for column in kept] for row in rows])


def drift_table(view: View) -> Table:
    if not (jobs := view.analysis.drift.jobs):
        return Table([], [])
    units, dated = qubit_units(view, jobs[0].numbers), any(job.timestamp is not None for job in jobs)
    rows = [
        [str(place), job.job, *[date_text(job.timestamp)] * dated, str(q + 1), *_qubit_cells(job.numbers, units, q)]
        for q in range(view.analysis.qubits)
        for place, job in enumerate(jobs, 1)
    ]
    return Table(["", "job", *["taken"] * dated, "qubit", *qubit_headings(units)], rows)


def qubit_units(view: View, numbers: QubitNumbers) -> tuple[Unit, Unit, Unit]:
    """Return the units of T1, T2 and the detuning."""
    known = [np.where(np.isnan(time.value), time.high, time.value) for time in (numbers.t1, numbers.t2)]
    time = view.duration_unit(float(np.median(finite_sizes(*known))))
    return time, time, unit_of_frequencies(view, numbers.detunings)


def qubit_headings(units: Sequence[Unit]) -> list[str]:
    return [unit.label(name) for unit, name in zip(units, ("T1", "T2*", "detuning"), strict=True)]


def unit_of_frequencies(view: View, frequencies: Estimate) -> Unit:
    """Return the unit that suits these frequencies or, if none is sizeable, a tenth of a cycle in the longest wait."""
    largest = finite_sizes(np.ravel(frequencies.value)).max()
    return view.frequency_unit(max(largest, 0.1 / (view.waits[-1] or 1)))


def signed(estimate: Estimate) -> str:
    """Return one number that may be of either sign, marked if its interval holds zero."""
    like_zero = estimate.low <= 0 <= estimate.high and not np.isnan(estimate.value)
    return estimate_text(estimate) + f" {LIKE_ZERO}" * bool(like_zero)


def _qubit_cells(numbers: QubitNumbers, units: Sequence[Unit], qubit: int) -> list[str]:
    parts = zip(units, (numbers.t1, numbers.t2, numbers.detunings), strict=True)
    t1, t2, detuning = (unit.convert(estimate[qubit]) for unit, estimate in parts)
    return [estimate_text(t1), estimate_text(t2), signed(detuning)]


def date_text(timestamp: float | None) -> str:
    if timestamp is None:
        return ""
    if _FIRST_DATE < timestamp < _LAST_DATE:
        return datetime.fromtimestamp(timestamp, UTC).strftime("%Y-%m-%d %H:%M UTC")
    return f"{timestamp:.12g} s"
