"""One patch's numbers in full, thinned to what MLflow can chart: series, losses and bootstrap samples."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from qlt.algebra.pauli import pauli_labels
from qlt.inference.findings import Analysis
from qlt.inference.results import BootstrapRecord
from qlt.pipeline.tracking.metrics import generator_rows, headline, map_rows, noise_rows, ordinals
from qlt.pipeline.tracking.record import Point, Row, RunNumbers, RunRecord

MAX_POINTS = 8_000
"""MLflow takes about a second for this many points of one kind of series. The artifacts hold the rest."""
MAX_LOSS_POINTS = 500


def patch_numbers(analysis: Analysis) -> RunNumbers:
    summary = analysis.summary()
    return RunNumbers(
        headline(summary),
        {"generators": generator_rows(summary), "maps": map_rows(summary), "noise": noise_rows(summary)},
        losses=list(_losses(analysis)),
        sheets={"spectra.csv": _spectra(analysis)},
        nested=[_samples(analysis, analysis.bootstrap)] if analysis.bootstrap else [],
    )


def points_of(rows: Sequence[Row]) -> list[Point]:
    """MLflow's steps are whole numbers, so the step is the row, and the time is a metric to plot against."""
    widest = max(map(len, rows), default=1)
    steps = _spread(len(rows), MAX_POINTS // widest)
    return [(name, value, step) for step in steps for name, value in rows[step].items()]


def _spread(count: int, most: int) -> list[int]:
    """Return at most ``most`` indices below ``count``, and at least one, evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, max(most, 1))).round().astype(int).tolist()


def _losses(analysis: Analysis) -> Iterator[Point]:
    fits = {"spam": analysis.spam.convergence, "maps": analysis.maps.convergence, "generator": analysis.convergence}
    for stage, fit in fits.items():
        for step in _spread(len(fit.losses), MAX_LOSS_POINTS):
            yield f"loss/{stage}", float(fit.losses[step]), step


def _spectra(analysis: Analysis) -> list[list[Any]]:
    values, errors = analysis.terms.spectrum, analysis.terms.spectrum_errors
    rows = np.c_[
        analysis.times.repeat(values.shape[1]), values.real.ravel(), values.imag.ravel(), errors.reshape(-1, 2)
    ]
    return [["time", "real", "imaginary", "real_error", "imaginary_error"], *rows.tolist()]


def _samples(analysis: Analysis, record: BootstrapRecord) -> RunRecord:
    """Return one series for each term and time, whose step is the sample."""
    labels = pauli_labels(analysis.qubits)[1:]
    terms = [*(f"hamiltonian/{label}" for label in labels), *(f"rates/{name}" for name in ordinals(len(labels)))]
    values = np.concatenate([record.hamiltonian, record.rates], axis=-1)  # (sample, time, term)
    samples, times = len(values), analysis.times.tolist()
    points: list[Point] = [("samples/requested", record.requested, 0), ("samples/failed", record.failed, 0)]
    charted = _by_interest(analysis)[: max(3, MAX_POINTS // max(samples * len(times), 1))]
    for k, term in product(_spread(len(times), MAX_POINTS // max(samples * len(charted), 1)), charted):
        name = f"{terms[term]} at {times[k]:.9g}".replace("+", "")
        series = enumerate(values[:, k, term].tolist())
        points += [(f"samples/{name}", value, sample) for sample, value in series if math.isfinite(value)]
    rows = ([sample, times[k], *values[sample, k].tolist()] for sample, k in np.ndindex(values.shape[:2]))
    sheets = {"samples.csv": [["sample", "time", *terms], *rows]}
    return RunRecord("bootstrap", {"kind": "bootstrap"}, points=points, sheets=sheets)


def _by_interest(analysis: Analysis) -> list[int]:
    """Return indices into the Hamiltonian's terms and then the rates: the lowest rate, the highest, and the rest by
    size.
    """
    terms = np.concatenate([analysis.terms.hamiltonian.value, analysis.terms.rates.value], axis=-1)
    size = abs(np.nan_to_num(terms)).sum(axis=0)
    size[[len(size) // 2, -1]] = np.inf
    return np.argsort(-size, kind="stable").tolist()
