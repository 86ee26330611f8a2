"""The spectrum of the generator on the simulated benchmark, against the truth."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from experiments.paper.common import STYLES, TIMES, benchmark, blank_figure, both_analyses, run, save_figure, save_table
from qlt.algebra.lindblad import spectrum
from qlt.arrays import Array

TRUTH = STYLES["truth"] | {"marker": "o", "markersize": 5.5, "markerfacecolor": "none", "markeredgewidth": 0.5}


def matched_distance(first: Array, second: Array) -> float:
    """The RMS distance between two spectra, with their eigenvalues paired so that it is least."""
    squares = abs(first[:, None] - second) ** 2
    return float(np.sqrt(squares[linear_sum_assignment(squares)].mean()))


def draw_spectra(titles: list[str], series: list[tuple[Array, dict]], unit: str = "") -> Figure:
    """One panel for each title, from spectra (K, d²) with their styles."""
    figure = blank_figure(2.6)
    panels = figure.subplots(1, len(titles), sharex=True, sharey=True, squeeze=False)[0]
    for k, (axes, title) in enumerate(zip(panels, titles, strict=True)):
        for values, style in series:
            axes.plot(values[k].real, values[k].imag, **style)
        axes.set(title=title, xlabel=f"Re λ{unit}")
    panels[0].set_ylabel(f"Im λ{unit}")
    return figure


def experiment(quick: bool, folder: Path) -> dict[str, list[float]]:
    device = benchmark(quick)
    truth = spectrum(device.truth.generators[np.isin(device.counts.times, TIMES)])
    found = {name: analysis.terms.spectrum for name, analysis in both_analyses(device, resample=False).items()}
    distances = {name: list(map(matched_distance, values, truth)) for name, values in found.items()}
    titles = [f"t = {time}" for time in TIMES]
    rows = [
        {"": name} | {title: f"{value:.3f}" for title, value in zip(titles, values, strict=True)}
        for name, values in distances.items()
    ]
    save_table(folder / "spectra", "RMS distance between the estimated and the true eigenvalues.", rows)
    series = [(truth, TRUTH), *((values, STYLES[name]) for name, values in found.items())]
    save_figure(folder / "spectra", draw_spectra(titles, series))
    return distances


if __name__ == "__main__":
    run(experiment, __doc__)
