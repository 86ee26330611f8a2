"""The paper's three stages with either optimizer, on one data set or on a batch. Only Adam's branches load torch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qlt.algebra.fidelity import r_squared
from qlt.arrays import Array, transpose
from qlt.counts.settings import born_probabilities
from qlt.counts.table import Counts
from qlt.errors import QltError
from qlt.estimates import Convergence
from qlt.estimators.linear.determination import determination_of
from qlt.estimators.maps.fit import fit_maps
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.differences import Stencil, finite_difference, frequencies_of
from qlt.estimators.paper.factored_spam import fit_factored_spam
from qlt.estimators.paper.regression import solve_generator
from qlt.estimators.results import Maps, Spam
from qlt.estimators.spam.fit import calibrate, fit_spam
from qlt.estimators.spam.rows import choose_calibration
from qlt.estimators.stopping import report_convergence, shortfalls
from qlt.notices import Notice, kind_of

CELLS_AT_ONCE = 1_000_000
"""One batch holds so many tables × settings × outcomes."""
_STARTS = 8
"""The direct fit to an incomplete calibration of one or two qubits has so many starts: its minima differ by up to
20%."""

_LOOSE_AXES = Notice(
    "z_calibration",
    "SPAM was fitted to Z-basis calibration rows alone, as in the paper. They leave the measurement axes loose, which"
    " can shift the generator by 10% or more, and the error bars leave this out. Calibrate with all settings and set"
    " estimator.calibration=all, or use the default estimator.",
)


@dataclass(frozen=True)
class GeneratorFits:
    """The regression on each of R stencils, for each of m data sets."""

    generators: Array
    """The PTMs, (m, R, d², d²)."""
    r2: Array
    """The R2 of the derivatives, (m, R)."""
    converged: Array
    """Whether each fit converged, (m, R)."""
    convergence: Convergence


def calibration_rows(counts: Counts, calibration: str) -> Array | None:
    """Return the table that SPAM is fitted to, (6ⁿ, 3ⁿ, d), or None if SPAM has to be assumed."""
    table = choose_calibration(counts)[0]
    if table is None or calibration == "all":
        return table
    if not table[:, -1].any():
        raise QltError("the calibration has no rows in the Z basis, as the paper's has; set estimator.calibration=all")
    return table * (np.arange(table.shape[1]) == table.shape[1] - 1)[:, None]


def spam_stage(counts: Counts, calibration: str, optimizer: Adam | Direct, seed: int) -> Spam:
    table = calibration_rows(counts, calibration)
    if table is None:
        return fit_spam(counts)
    spam = batch_spam(table[None], optimizer, [seed], starts=_STARTS if counts.qubits < 3 else 1)[0]
    # The weighted fit lends what the paper's loss cannot give: a χ² test of the model, and the size of SPAM's errors.
    weighted = calibrate(_calibration_only(table), perfect_pulses=True).spam
    with shortfalls() as short:
        report_convergence("SPAM fit", spam.convergence)
        report_convergence("weighted fit that gives SPAM its errors", weighted.convergence)
    warnings = [*short.warnings, *(warning for warning in weighted.warnings if kind_of(warning) != "not_converged")]
    if not table[:, :-1].any():
        warnings.append(_LOOSE_AXES)
    return replace(spam, origin=choose_calibration(counts)[1], warnings=tuple(warnings), errors=weighted.errors)


def map_stage(counts: Counts, spam: Spam, rank: int | str | None, optimizer: Adam | Direct, seed: int) -> Maps:
    if isinstance(optimizer, Direct):
        return fit_maps(counts, spam, rank, weighting="uniform")
    from qlt.estimators.paper.adam_maps import fit_maps_with_adam

    return fit_maps_with_adam(counts, spam, rank, optimizer, seed)


def batch_spam(tables: Array, optimizer: Adam | Direct, seeds: Sequence[int], starts: int = 1) -> list[Spam]:
    """Fit SPAM for each calibration table of (m, 6ⁿ, 3ⁿ, d), which all hold the same settings, with a seed for each."""
    if isinstance(optimizer, Direct):
        if determination_of(tables[0].sum(axis=-1)).complete:
            return [fit_spam(_calibration_only(table), weighting="uniform") for table in tables]
        return [fit_factored_spam(table, seed, starts) for table, seed in zip(tables, seeds, strict=True)]
    from qlt.estimators.paper.adam_spam import spam_regression

    return spam_regression(tables, optimizer, seeds)


def batch_maps(tables: Array, spams: Sequence[Spam], ranks: Array, optimizer: Adam | Direct, seed: int) -> Array:
    """Fit PTMs (m, K, d², d²) for counts (m, K, 6ⁿ, 3ⁿ, d), m SPAMs and K ranks. A fit that did not converge is NaN."""
    ptm = np.full((*tables.shape[:2], *(tables.shape[-1] ** 2,) * 2), np.nan)
    if isinstance(optimizer, Direct):
        for sample, spam in enumerate(spams):
            for rank in np.unique(ranks):
                chosen = tables[sample, ranks == rank]
                maps = fit_maps(
                    Counts(np.arange(len(chosen)), chosen), replace(spam, errors=None), int(rank), "uniform"
                )
                ptm[sample, ranks == rank] = maps.ptm if maps.convergence.converged else np.nan
        return ptm
    from qlt.estimators.paper.adam_maps import kraus_regression

    states, effects = _repeated_rows(spams, len(ranks))
    flat, minimum = kraus_regression(_merged(tables), states, effects, np.tile(ranks, len(spams)), optimizer, seed)
    return np.where(minimum.converged[:, None, None], flat, np.nan).reshape(ptm.shape)


def generator_stage(
    tables: Array, spams: Sequence[Spam], ptm: Array, stencils: Sequence[Stencil], optimizer: Adam | Direct
) -> GeneratorFits:
    """Fit generators to counts (m, T, 6ⁿ, 3ⁿ, d), their m SPAMs, and the maps at the centres of the R stencils, (m, R,
    d², d²)."""
    if not stencils:
        return GeneratorFits(ptm, np.empty(ptm.shape[:2]), np.empty(ptm.shape[:2], dtype=bool), Convergence())
    size = max(1, CELLS_AT_ONCE // tables[:, 0].size)
    parts = [
        _regress(tables, spams, ptm[:, first : first + size], stencils[first : first + size], optimizer)
        for first in range(0, len(stencils), size)
    ]
    generators, r2, converged = (
        np.concatenate([getattr(part, name) for part in parts], axis=1) for name in ("generators", "r2", "converged")
    )
    slowest = max((part.convergence for part in parts), key=lambda convergence: convergence.iterations)
    return GeneratorFits(generators, r2, converged, replace(slowest, converged=bool(converged.all())))


def _regress(
    tables: Array, spams: Sequence[Spam], ptm: Array, stencils: Sequence[Stencil], optimizer: Adam | Direct
) -> GeneratorFits:
    ends = [(tables[:, stencil.before], tables[:, stencil.after], stencil) for stencil in stencils]
    slopes = [finite_difference(frequencies_of(before), frequencies_of(after), step) for before, after, step in ends]
    derivatives = _merged(np.stack(slopes, axis=1))
    measured = _merged(np.stack([before.any(axis=-1) & after.any(axis=-1) for before, after, _ in ends], axis=1))
    states, effects = _repeated_rows(spams, len(stencils))
    evolved = states @ transpose(_merged(ptm))
    if isinstance(optimizer, Direct):
        generators, converged, iterations = solve_generator(derivatives, measured, evolved, effects)
        convergence = Convergence(bool(converged.all()), iterations)
    else:
        from qlt.estimators.paper.adam_generator import generator_regression

        generators, minimum = generator_regression(derivatives, measured, evolved, effects, optimizer)
        converged, convergence = minimum.converged, minimum.convergence
    predicted = born_probabilities(evolved, effects, generators)
    r2 = np.array(
        [r_squared(y[rows], fit[rows]) for y, fit, rows in zip(derivatives, predicted, measured, strict=True)]
    )
    return GeneratorFits(
        generators.reshape(ptm.shape), r2.reshape(ptm.shape[:2]), converged.reshape(ptm.shape[:2]), convergence
    )


def _calibration_only(table: Array) -> Counts:
    return Counts(np.empty(0), table[None][:0], table)


def _merged(batch: Array) -> Array:
    return batch.reshape(-1, *batch.shape[2:])


def _repeated_rows(spams: Sequence[Spam], times: int) -> tuple[Array, Array]:
    """Return a and B of each data set, once for each of its fits."""
    states, effects = [spam.states for spam in spams], [spam.effects for spam in spams]
    return np.repeat(states, times, axis=0), np.repeat(effects, times, axis=0)
