"""The Hamiltonian, the rates and the first and last jump operators on the simulated benchmark, against the truth."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.common import STYLES, TIMES, benchmark, blank_figure, both_analyses, run, save_figure, save_table
from qlt.algebra.lindblad import CanonicalForm, canonical_form
from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.arrays import Array
from qlt.inference.findings import Analysis
from qlt.inference.results import GeneratorTerms
from qlt.report.figures.canvas import subscripted, zero_line


def draw_series(axes: Axes, truth: Array, estimates: list[tuple[Array, Array, dict]], names: list[str]) -> None:
    """Values with their standard errors and styles, side by side over each true value."""
    places = np.arange(len(truth))
    zero_line(axes)
    axes.plot(places, truth, **STYLES["truth"])
    for shift, (values, errors, style) in zip(np.linspace(-0.2, 0.2, len(estimates)), estimates, strict=True):
        axes.errorbar(places + shift, values, errors, elinewidth=0.6, **style)
    axes.set_xticks(places, names, rotation=90, size=5.5)


def _quantities(terms: GeneratorTerms, k: int) -> list[tuple[Array, Array]]:
    jumps = [(abs(terms.jumps[k, index]), terms.jump_errors[k, index]) for index in (0, -1)]
    return [(terms.hamiltonian.value[k], terms.hamiltonian.std[k]), (terms.rates.value[k], terms.rates.std[k]), *jumps]


def draw(truth: CanonicalForm, analyses: dict[str, Analysis]) -> Figure:
    figure, count = blank_figure(6.4), truth.rates.shape[1]
    grid = figure.subplots(4, len(TIMES), sharey="row")
    strings = np.array(pauli_labels(qubits_of(truth.rates))[1:])
    titles = "Hamiltonian term", "rate", "|coefficient| in J₁", subscripted(f"|coefficient| in J{count}")
    exact = truth.hamiltonian, truth.rates, abs(truth.jumps[:, 0]), abs(truth.jumps[:, -1])
    for row, (title, values) in enumerate(zip(titles, exact, strict=True)):
        order = np.argsort(-values[-1], kind="stable")
        names = [str(rank + 1) for rank in order] if title == "rate" else list(strings[order])
        for k, axes in enumerate(grid[row]):
            found = {name: _quantities(analysis.terms, k)[row] for name, analysis in analyses.items()}
            estimates = [(value[order], error[order], STYLES[name]) for name, (value, error) in found.items()]
            draw_series(axes, values[k, order], estimates, names)
        grid[row, 0].set_ylabel(title)
    for axes, time in zip(grid[0], TIMES, strict=True):
        axes.set_title(f"t = {time}")
    return figure


def summarize(truth: CanonicalForm, analyses: dict[str, Analysis]) -> list[dict[str, str]]:
    def row(name: str, values: Array, form: str = ".2f") -> dict[str, str]:
        return {"": name} | {f"t = {time}": format(value, form) for time, value in zip(TIMES, values, strict=True)}

    rows = [row("lowest rate: truth", truth.rates[:, -1])]
    for name, analysis in analyses.items():
        terms = analysis.terms
        overlaps = abs(np.sum(terms.jumps.conj() * truth.jumps, axis=-1))
        near = [
            np.sum(abs(estimate.value - exact) <= 2 * estimate.std, axis=-1)
            for estimate, exact in ((terms.hamiltonian, truth.hamiltonian), (terms.rates, truth.rates))
        ]
        rows += [
            row(f"lowest rate: {name}", terms.rates.value[:, -1]),
            row(f"relative error of L: {name}", analysis.accuracy.generator_error, ".3f"),
            row(f"Hamiltonian terms within two errors: {name}", near[0], "d"),
            row(f"rates within two errors: {name}", near[1], "d"),
            row(f"overlap of the first jump operator: {name}", overlaps[:, 0]),
            row(f"overlap of the last jump operator: {name}", overlaps[:, -1]),
        ]
    order = [row[""].partition(":")[0] for row in rows]
    return sorted(rows, key=lambda row: order.index(row[""].partition(":")[0]))


def experiment(quick: bool, folder: Path) -> dict[str, Analysis]:
    device = benchmark(quick)
    truth = canonical_form(device.truth.generators[np.isin(device.counts.times, TIMES)])
    analyses = both_analyses(device, resample=True)
    caption = f"One device, with {truth.rates.shape[1]} Hamiltonian terms and as many rates."
    save_table(folder / "generator", caption, summarize(truth, analyses))
    save_figure(folder / "generator", draw(truth, analyses))
    return analyses


if __name__ == "__main__":
    run(experiment, __doc__)
