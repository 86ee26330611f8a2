"""The paper's idling experiment with both dt, on the simulated twin of Helmi, which is strictly Markovian."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import qlt
from experiments.paper.common import PAPER_SAMPLES, STYLES, blank_figure, run, save_figure, save_table
from experiments.paper.generator import draw_series
from experiments.paper.spectra import TRUTH, draw_spectra
from qlt.algebra.lindblad import CanonicalForm, canonical_form, spectrum
from qlt.algebra.pauli import pauli_labels, qubits_of
from qlt.estimators.paper.choices import Paper
from qlt.inference.findings import Analysis
from qlt.report.figures.canvas import COLOURS
from qlt.sources.base import Acquisition, Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.helmi_twin import HelmiTwin

GATE = 0.12
"""The paper's T, in µs."""
PUBLISHED = {3: (0.996, 0.979, 0.855, 0.945), 10: (0.997, 0.987, 0.811, 0.922), 20: (0.998, 0.981, 0.609, 0.881)}
"""Table II, by τ/T: R2 of SPAM, of the map, and of the generator for dt = T and 2T."""
SERIES = {
    "dt = T": STYLES["paper"] | {"label": "estimator=paper, dt = T"},
    "dt = 2T": STYLES["paper"] | {"marker": "+", "color": COLOURS[2], "label": "estimator=paper, dt = 2T"},
    "default": STYLES["default"],
}


def acquire(quick: bool) -> Acquisition:
    waits = [3] if quick else list(PUBLISHED)
    plan = Plan(TimeGrid([wait * GATE for wait in waits], dt=[GATE, 2 * GATE]), shots=1024)
    with TemporaryDirectory() as folder:
        return (HelmiTwin(qubits=[0]) if quick else HelmiTwin()).acquire(plan, Path(folder))


def r2_rows(analyses: dict[str, Analysis]) -> list[dict[str, str]]:
    first, second, default = analyses.values()
    rows = []
    for k, time in enumerate(first.times):
        wait, centre = round(time / GATE), np.searchsorted(first.maps.times, time)
        found = {
            "Table II (real Helmi)": PUBLISHED[wait],
            "twin, estimator=paper": (first.spam.r2, first.maps.r2[centre], first.r2[k], second.r2[k]),
            "twin, default": (default.spam.r2, default.maps.r2[centre], np.nan, np.nan),
        }
        for name, values in found.items():
            cells = [f"{value:.3f}" if np.isfinite(value) else "" for value in values]
            rows.append(
                {"τ": f"{wait}T", "": name} | dict(zip(("SPAM", "map", "dt = T", "dt = 2T"), cells, strict=True))
            )
    return rows


def rate_rows(truth: CanonicalForm, analyses: dict[str, Analysis], titles: list[str]) -> list[dict[str, str]]:
    cells = {"truth": [f"{abs(rate):.2f}" for rate in truth.rates[:, -1]]}
    for name, analysis in analyses.items():
        rates = analysis.terms.rates
        cells[SERIES[name]["label"]] = list(map("{:.2f} ± {:.2f}".format, rates.value[:, -1], rates.std[:, -1]))
    return [{"": name} | dict(zip(titles, row, strict=True)) for name, row in cells.items()]


def draw_terms(truth: CanonicalForm, analyses: dict[str, Analysis], titles: list[str]) -> Figure:
    figure, strings = blank_figure(3.8), list(pauli_labels(qubits_of(truth.rates))[1:])
    grid = figure.subplots(2, len(titles), sharey="row", squeeze=False)
    ticks = {"hamiltonian": strings, "rates": [str(rank + 1) for rank in range(len(strings))]}
    for k, title in enumerate(titles):
        for axes, (quantity, names) in zip(grid[:, k], ticks.items(), strict=True):
            found = {name: getattr(analysis.terms, quantity) for name, analysis in analyses.items()}
            estimates = [(each.value[k], each.std[k], SERIES[name]) for name, each in found.items()]
            draw_series(axes, getattr(truth, quantity)[k], estimates, names)
        grid[0, k].set_title(title)
    grid[0, 0].set_ylabel("Hamiltonian term (rad/µs)")
    grid[1, 0].set_ylabel("rate (1/µs)")
    return figure


def experiment(quick: bool, folder: Path) -> dict[str, Analysis]:
    device = acquire(quick)
    counts, at = device.counts, device.centres
    analyses = {
        "dt = T": qlt.analyze(counts, at, Paper(dt=GATE), bootstrap=PAPER_SAMPLES),
        "dt = 2T": qlt.analyze(counts, at, Paper(dt=2 * GATE), bootstrap=PAPER_SAMPLES),
        "default": qlt.analyze(counts, at),
    }
    generators = device.truth.generators[np.isin(counts.times, analyses["default"].times)]
    truth, titles = canonical_form(generators), [f"τ = {round(time / GATE)}T" for time in at]
    save_table(folder / "hardware_r2", "R2 of each stage.", r2_rows(analyses))
    caption = f"The lowest rate in 1/µs. The test for memory says {analyses['default'].verdict.result}."
    save_table(folder / "hardware_rates", caption, rate_rows(truth, analyses, titles))
    save_figure(folder / "hardware", draw_terms(truth, analyses, titles))
    spectra = [(analysis.terms.spectrum, SERIES[name]) for name, analysis in analyses.items()]
    save_figure(folder / "hardware_spectra", draw_spectra(titles, [(spectrum(generators), TRUTH), *spectra], " (1/µs)"))
    return analyses


if __name__ == "__main__":
    run(experiment, __doc__)
