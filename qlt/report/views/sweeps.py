"""``SweepsView``: the numbers of one or many qubits' sweeps, what is to be said of them, and their history."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from qlt.counts.table import SECONDS
from qlt.device.findings.silence import are_silent, lifetime_shown
from qlt.device.results import Curve, JobNumbers, MarkovianFit
from qlt.estimates import Estimate
from qlt.inference.chip.naming import with_physical_qubits
from qlt.inference.chip.results import ChipAnalysis
from qlt.released.kinds import kind_of_any
from qlt.report.tables.device import ECHO, date_text, signed, without_empty_columns
from qlt.report.tables.tomography import Table
from qlt.report.text import wording
from qlt.report.text.formatting import NOT_MEASURED, estimate_text, number, plural
from qlt.report.views.units import Unit
from qlt.report.views.view import View
from qlt.wording import listed, some_names

NO_SIGNAL, NOT_DETERMINED = "no signal", "not determined"
T1, T2, DETUNING = "T1", "T2*", "detuning"
QUANTITIES = (T1, T2, ECHO, DETUNING)
_SHOWN_BY = {T1: "t1", T2: "t2", ECHO: "t2_echo", DETUNING: "t2"}
_MEANINGS = {
    NO_SIGNAL: f"“{NO_SIGNAL}”: the sweep is flat within its noise.",
    NOT_DETERMINED: f"“{NOT_DETERMINED}”: the sweep has a signal, but leaves this number open.",
    "±": "± marks a detuning whose sign the sweeps leave open.",
    f" {wording.LIKE_ZERO}": f"{wording.LIKE_ZERO} marks a value that cannot be told from zero.",
}
_TOLD_ELSEWHERE = ("assumed", "unmeasured_numbers", "unidentifiable", "device_model_only")
"""The kinds of warning that the table, the assumptions and the last line tell."""
_MISSING_SETTINGS = re.compile(r" A full test[^.]*\.")
_NUMBER = r"-?[0-9]+(?:\.[0-9]+)?(?:e[-+][0-9]+)?"
_NUMBERS = rf"{_NUMBER}(?:(?:, | and ){_NUMBER})*"
_NO_COSINE = "T2* is the 1/e time of the qubit's own envelope, so a fit of one damped cosine can differ from it."


@dataclass(frozen=True)
class SweepsView:
    views: Mapping[str, View]
    """Each view goes by its qubit's name, which is empty for a lone one."""
    description: str = ""
    chip: ChipAnalysis | None = field(default=None, repr=False)

    @staticmethod
    def of(view: View) -> "SweepsView":
        return SweepsView({"": view}, view.description)

    @staticmethod
    def of_chip(chip: ChipAnalysis, description: str = "", simulated: bool = False) -> "SweepsView | None":
        """Return the view of a chip whose every patch is one qubit's sweeps, and else None."""
        views = {name: View(chip.patches[name], description, simulated) for name in chip.qubits if name in chip.patches}
        swept = len(views) == len(chip.patches) and all(view.analysis.swept for view in views.values())
        return SweepsView(views, description, chip) if swept else None

    @cached_property
    def widest(self) -> View:
        """Return the view of the qubit with the longest wait, whose units serve all."""
        return max(self.views.values(), key=lambda view: view.waits[-1])

    def unit(self, quantity: str) -> Unit:
        view = self.widest
        return view.frequency_unit(1 / view.waits[-1]) if quantity == DETUNING else view.time_unit

    @property
    def curves(self) -> list[Curve]:
        return [curve for view in self.views.values() for curve in view.analysis.curves if curve.outcome == 1]

    @property
    def measured(self) -> list[str]:
        return sorted({"voltages" if curve.voltages else "probabilities" for curve in self.curves})

    @property
    def overview(self) -> str:
        qubits = len(self.chip.qubits) if self.chip else 1
        return f"{plural(qubits, 'qubit')}, {plural(len(self.curves), 'sweep')} of {listed(self.measured)}"

    @cached_property
    def cells(self) -> dict[str, dict[str, str]]:
        """Return the table's cells by qubit and quantity."""
        return {
            name: {quantity: _cell(view, quantity, self.unit(quantity)) for quantity in QUANTITIES}
            for name, view in self.views.items()
        }

    @cached_property
    def shown(self) -> list[str]:
        """Return the table's quantities: all for a lone qubit, and for many those that any was measured for."""
        measured = [q for q in QUANTITIES if any(own[q] != NOT_MEASURED for own in self.cells.values())]
        return measured if self.chip else list(QUANTITIES)

    @property
    def table(self) -> Table:
        header = ["qubit", *(self.unit(quantity).label(quantity) for quantity in self.shown), "χ²/dof"]
        rows = [
            [name, *(self.cells[name][quantity] for quantity in self.shown), _misfit(view)]
            for name, view in self.views.items()
        ]
        if self.chip is None:
            return Table(header[1:], [row[1:] for row in rows])
        return Table(header, rows + [[name, f"failed: {reason}"] for name, reason in self.chip.failed.items()])

    @property
    def legend(self) -> str:
        text = " ".join(cell for own in self.cells.values() for cell in own.values())
        sentences = ["Brackets hold 95% intervals."] * ("[" in text)
        if absent := [quantity for quantity in QUANTITIES if quantity not in self.shown]:
            sentences.append(f"{listed(absent)}: {NOT_MEASURED}.")
        return " ".join([*sentences, *(meaning for mark, meaning in _MEANINGS.items() if mark in text)])

    @property
    def lacking(self) -> str:
        counted = any(len(view.analysis.maps.times) > 1 for view in self.views.values())
        stages = "Maps and the generator" if counted else "Maps, the generator and the verdict on memory"
        return f"{stages} need the counts of a full tomography."

    @property
    def memory(self) -> str:
        """Tell of any memory that the sweeps show or that the device model holds."""
        if self.chip is None:
            verdict = self.widest.analysis.verdict
            if verdict.result == "non_markovian":
                return _MISSING_SETTINGS.sub("", verdict.statement)
            held = ["hidden two-level systems"] * bool(verdict.causes)
            held += ["frequency noise that is correlated in time"] * bool(verdict.correlated_noise)
            return f"The fit needs {listed(held)}. {_NO_COSINE}" if held else ""
        hosts = [name for name, qubit in self.chip.qubits.items() if qubit.hidden_systems]
        noisy = [name for name, qubit in self.chip.qubits.items() if qubit.correlated_noise_in]
        sentences = [self.chip.verdict.statement] * (self.chip.verdict.result == "non_markovian")
        sentences += [f"Hidden two-level systems were fitted beside {some_names(hosts)}."] if hosts else []
        sentences += [f"The frequency noise of {some_names(noisy)} is correlated in time."] if noisy else []
        return " ".join(sentences + [_NO_COSINE] * bool(hosts or noisy))

    @property
    def assumptions(self) -> list[str]:
        """Return one sentence for all that was assumed of the same runs."""
        by_runs: dict[str, dict[str, None]] = {}
        for text in (text for view in self.views.values() for text in view.analysis.warnings):
            if kind_of_any(text) == "assumed":
                runs, _, what = text.rpartition(": ")
                by_runs.setdefault(runs, {})[what.removesuffix(".")] = None
        return [f"{runs}: {'; '.join(own)}." for runs, own in by_runs.items()]

    @property
    def warnings(self) -> list[str]:
        """Return each warning once.

        Of those that differ only in their numbers, the first qubit's stands for the others.
        """
        alike: dict[str, dict[str, str]] = {}
        for name, view in self.views.items():
            for text in _own_warnings(view):
                words = re.sub(r"-?[0-9][0-9.e-]*", "", text) if self.chip else text
                alike.setdefault(words if name not in alike.get(words, ()) else text, {})[name] = text
        return [self._for_all(texts) for texts in alike.values()]

    def _for_all(self, texts: Mapping[str, str]) -> str:
        (first, text), *others = texts.items()
        if self.chip is None:
            return text
        if all(other == text for _, other in others) and "qubit 1" not in text:
            return text if len(texts) == len(self.views) else f"{some_names(list(texts))}: {text}"
        likewise = f" Likewise {some_names([name for name, _ in others])}." if others else ""
        return f"{first}: {with_physical_qubits(text, [first])}{likewise}"

    @cached_property
    def history(self) -> dict[str, dict[str, list[tuple[JobNumbers, Estimate]]]]:
        """Return the jobs and their numbers by qubit and quantity, where two or more jobs measure it."""
        found: dict[str, dict[str, list[tuple[JobNumbers, Estimate]]]] = {}
        for name, view in self.views.items():
            for quantity in QUANTITIES:
                numbers = [(job, _of_job(job, quantity)) for job in view.analysis.drift.jobs]
                known = [
                    (job, self.unit(quantity).convert(own)) for job, own in numbers if own and not np.isnan(own.value)
                ]
                if len(known) > 1 and self.cells[name][quantity] != NO_SIGNAL:
                    found.setdefault(name, {})[quantity] = known
        return found

    @property
    def repeated(self) -> list[str]:
        return [quantity for quantity in QUANTITIES if any(quantity in own for own in self.history.values())]

    @property
    def drift(self) -> str:
        if self.chip is None:
            return self.widest.analysis.drift.statement
        drifting = [name for name in self.history if self.views[name].analysis.drift.result == "detected"]
        if not drifting:
            return "No drift was detected between the jobs."
        return f"{some_names(drifting)} drifted between the jobs, so the numbers above are means."

    @property
    def history_table(self) -> Table:
        """List the numbers with a row for each job."""
        rows = []
        for name, own in self.history.items():
            texts = {(job.job, q): estimate_text(value) for q, jobs in own.items() for job, value in jobs}
            for job in self.views[name].analysis.drift.jobs:
                if any(cells := [texts.get((job.job, quantity), "") for quantity in self.repeated]):
                    rows.append([name, job.job, date_text(job.timestamp), *cells])
        return without_empty_columns(["qubit", "job", "taken", *(self.unit(q).label(q) for q in self.repeated)], rows)

    @property
    def history_ranges(self) -> Table:
        """List the range of the numbers with a row for each qubit."""
        rows = [[name, *(_range(own.get(q, ())) for q in self.repeated)] for name, own in self.history.items()]
        return without_empty_columns(
            ["qubit", *(self.unit(quantity).label(quantity) for quantity in self.repeated)], rows
        )


def is_silent(view: View) -> bool:
    return are_silent(view.analysis.curves)


def _cell(view: View, quantity: str, unit: Unit) -> str:
    fit = view.analysis.markovian_fit
    curves = [curve for curve in view.analysis.curves if lifetime_shown(curve) == _SHOWN_BY[quantity]]
    if are_silent(curves) or is_silent(view):
        return NO_SIGNAL if curves else NOT_MEASURED
    estimate = fit and _of_fit(fit, quantity)
    if not fit or not estimate or (text := estimate_text(estimate := unit.convert(estimate))) == NOT_MEASURED:
        return NOT_DETERMINED if curves else NOT_MEASURED
    if quantity != DETUNING:
        return text
    in_phase = all(curve.preparation[0] == curve.basis and not curve.detuning for curve in curves)
    if not (in_phase or any(_mirrors(fit))) or estimate.low <= 0 <= estimate.high:
        return signed(estimate)
    turned = replace(estimate, value=-estimate.value, low=-estimate.high, high=-estimate.low)
    return "±" + signed(turned if estimate.value < 0 else estimate)


def _of_fit(fit: MarkovianFit, quantity: str) -> Estimate | None:
    if quantity == ECHO:
        return fit.t2_echo[0] if fit.t2_echo and np.any(fit.echoed) else None
    return {T1: fit.t1, T2: fit.t2, DETUNING: fit.detunings}[quantity][0]


def _of_job(job: JobNumbers, quantity: str) -> Estimate | None:
    found = {T1: job.numbers.t1, T2: job.numbers.t2, ECHO: job.t2_echo, DETUNING: job.numbers.detunings}[quantity]
    return found and found[0]


def _mirrors(fit: MarkovianFit) -> list[bool]:
    """Return for each rival whether it has the opposite detuning."""
    value, std = fit.detunings.value[0], fit.detunings.std[0]
    return [bool(abs(rival[-1] / np.pi + value) < 3 * std < abs(value)) for rival in fit.rivals]


def _misfit(view: View) -> str:
    if (fit := view.analysis.markovian_fit) is None or not fit.dof > 0 or is_silent(view):
        return ""
    return number(fit.chi2 / fit.dof) + ", poor" * wording.fits_poorly(fit)


def _own_warnings(view: View) -> Iterator[str]:
    analysis, fit = view.analysis, view.analysis.markovian_fit
    moot = fit.warnings if fit and is_silent(view) else ()
    for text in analysis.warnings:
        kind = kind_of_any(text)
        only_the_sign = fit and kind == "alias" and all(_mirrors(fit)) and "splitting" not in text
        told = kind in _TOLD_ELSEWHERE or (kind == "no_device_model" and is_silent(view))
        if not (only_the_sign or told or text in (analysis.drift.statement, *moot)):
            yield _in_lab_units(text, view)


def _in_lab_units(text: str, view: View) -> str:
    """Convert the numbers of a warning, which the analysis words in the unit of the counts."""
    frequency, own = view.frequency_unit(1 / view.waits[-1]), view.analysis.time_unit
    if own not in SECONDS:
        return text

    def converted(numbers: str, unit: Unit) -> str:
        return f"{re.sub(_NUMBER, lambda found: number(float(found[0]) * unit.factor, 4), numbers)} {unit.name}"

    text = re.sub(
        rf"f1 = ({_NUMBER}) cycles per time unit", lambda m: f"a detuning of {converted(m[1], frequency)}", text
    )
    text = re.sub(rf"(?<=splitting of ){_NUMBERS}", lambda found: converted(found[0], frequency), text)
    text = re.sub(rf"({_NUMBER}) {own}\b", lambda found: converted(found[1], view.time_unit), text)
    return re.sub(rf"(?<=\bt = ){_NUMBERS}(?: to {_NUMBER})?", lambda found: converted(found[0], view.time_unit), text)


def _range(jobs: Sequence[tuple[JobNumbers, Estimate]]) -> str:
    values = [float(estimate.value) for _, estimate in jobs]
    return f"{number(min(values))} to {number(max(values))} ({len(values)})" if values else ""
