"""The second stage: a CPTP map at every time, with its goodness of fit."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.fidelity import r_squared
from qlt.arrays import Array
from qlt.counts.gaps import describe_gaps
from qlt.counts.table import Counts
from qlt.errors import QltError, require_choice, require_integer, require_type
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.linear.goodness import NOTABLE_EXCESS, POOR_FIT, Misfit, misfit_of, projection_parameters
from qlt.estimators.maps.cptp import fit_cptp
from qlt.estimators.maps.kraus_rank import choose_ranks
from qlt.estimators.results import Convergence, Maps, Spam
from qlt.estimators.stopping import Shortfalls, report_convergence, shortfalls
from qlt.progress import progress_bar
from qlt.threads import one_thread
from qlt.wording import list_times

POOR_MAPS = "Shot noise does not explain the residuals of the map"
_TOLERANCE = {"variance": 3e-4, "uniform": 1e-7}
"""Far below the shot noise by default; and for the paper's loss, below what its optimizer reaches."""
_LIMITED_RANK_TOLERANCE = 0.1
"""Of the above. Under a rank limit the steps are shorter, so a small one says less."""
_START_TOLERANCE = 0.05
"""In χ² for each parameter. As a mere start, the unconstrained fit need not be sharp."""
_NEAR_ROUNDING = 1e-12
_CELLS_AT_ONCE = 200_000


@one_thread
def fit_maps(counts: Counts, spam: Spam, rank: int | str | None = None, weighting: str = "variance") -> Maps:
    """Fit a CPTP map to each time's counts.

    ``rank`` limits the number of Kraus operators: None is d², and ``"auto"`` takes at each time the lowest rank that
    shot noise cannot tell from the unconstrained fit. ``weighting="uniform"`` is the paper's plain sum of squares.
    """
    require_type("counts", counts, Counts)
    require_type("spam", spam, Spam)
    require_choice("weighting", weighting, _TOLERANCE)
    require_rank(rank, counts.qubits)
    with shortfalls() as short:
        maps = _fit(counts, spam, rank, weighting)
    return _with_shortfalls(maps, short)


def _with_shortfalls(maps: Maps, short: Shortfalls) -> Maps:
    convergence = replace(maps.convergence, converged=maps.convergence.converged and not short)
    return replace(maps, convergence=convergence, warnings=(*short.warnings, *maps.warnings))


def _fit(counts: Counts, spam: Spam, rank: int | str | None, weighting: str) -> Maps:
    size, parts = 4**counts.qubits, []
    for designs in _design_batches(counts, spam, weighting):
        slack = ROUGH if rank == "auto" else _START_TOLERANCE * size**2
        linear = np.array([design.fit(tolerance=slack, relative=_NEAR_ROUNDING) for design in designs])
        ranks = np.full(len(designs), size)
        ptm, convergence = fit_cptp(designs, linear, ranks, _TOLERANCE[weighting])
        if rank not in (None, size):
            report_convergence("fit at full rank, from which a lower rank starts,", convergence)
            ranks = choose_ranks(designs, spam.changes, linear, ptm) if rank == "auto" else np.full(len(designs), rank)
            ptm, convergence = fit_cptp(designs, ptm, ranks, _TOLERANCE[weighting] * _LIMITED_RANK_TOLERANCE)
        parts.append((ptm, ranks, convergence, _assess(designs, spam, linear, ptm, ranks)))
    maps, ranks_used, convergences, assessments = zip(*parts, strict=True)
    convergence = Convergence(all(c.converged for c in convergences), max(c.iterations for c in convergences))
    rows = [row for assessment in assessments for row in assessment]
    return _assemble(counts, np.concatenate(maps), np.concatenate(ranks_used), convergence, rows)


def describe_maps(counts: Counts, spam: Spam, ptm: Array, rank: Array, convergence: Convergence) -> Maps:
    """The goodness of fit and the warnings of maps (T, d², d²) that were fitted in some other way."""
    rows: list[tuple[float, Misfit, int]] = []
    with shortfalls() as short:
        for designs in _design_batches(counts, spam, "uniform"):
            chosen = slice(len(rows), len(rows) + len(designs))
            linear = np.array([design.fit(tolerance=ROUGH, relative=_NEAR_ROUNDING) for design in designs])
            rows += _assess(designs, spam, linear, ptm[chosen], rank[chosen])
    return _with_shortfalls(_assemble(counts, ptm, rank, convergence, rows), short)


def require_rank(rank: object, qubits: int) -> None:
    if isinstance(rank, str) and rank != "auto":
        raise QltError(f"the Kraus rank must be a whole number or auto, got {rank!r}")
    if rank is not None and not isinstance(rank, str):
        require_integer(f"the Kraus rank for {qubits} qubit(s)", rank, 1, 4**qubits)


def _design_batches(counts: Counts, spam: Spam, weighting: str) -> Iterator[list[Design]]:
    if len(spam.rho) != 2**counts.qubits:
        raise QltError(f"the counts are of {counts.qubits} qubit(s), but SPAM has dimension {len(spam.rho)}")
    if not len(counts.times):
        raise QltError("the counts hold only calibration (spam) rows, so there is no map to fit")
    step = max(1, _CELLS_AT_ONCE // counts.table[0].size)
    with progress_bar("maps", len(counts.times)) as bar:
        for first in range(0, len(counts.times), step):
            tables = counts.table[first : first + step]
            yield [Design.from_table(table, spam.states, spam.effects, weighting) for table in tables]
            bar.update(len(tables))


def _assess(
    designs: Sequence[Design], spam: Spam, linear: Array, ptm: Array, ranks: Array
) -> list[tuple[float, Misfit, int]]:
    """For each map its R2, its misfit, and how many of its parameters the settings leave open."""
    rows, changes, size = [], spam.changes, ptm.shape[-1]
    for design, values, fitted, rank in zip(designs, np.linalg.eigvalsh(ptm_to_choi(linear)), ptm, ranks, strict=True):
        measured = design.weights > 0
        parameters = min(projection_parameters(values, rank) - size, design.determination.parameters)
        r2 = r_squared(design.frequencies[measured], design.predict(fitted)[measured])
        rows.append((r2, misfit_of(design, fitted, parameters, changes), int(design.determination.missing.sum())))
    return rows


def _assemble(
    counts: Counts, ptm: Array, ranks: Array, convergence: Convergence, rows: list[tuple[float, Misfit, int]]
) -> Maps:
    r2, missing = np.array([row[0] for row in rows]), np.array([row[2] for row in rows])
    chi2, dof, p_value = np.array([(misfit.chi2, misfit.mean, misfit.p_value) for _, misfit, _ in rows]).T
    p_value[missing > 0] = np.nan  # How many parameters positivity then fits is anyone's guess.
    warnings = []
    if not convergence.converged:
        warnings.append(f"The fit of the maps did not converge in {convergence.iterations} steps.")
    if missing.any():
        worst, size = missing.argmax(), ptm.shape[-1]
        gaps = "".join(f"; {gap}" for gap in describe_gaps(counts.table[worst].any(axis=-1)))
        warnings.append(
            f"The settings do not determine the map at {list_times(counts.times[missing > 0])}: up to {missing[worst]}"
            f" of its {size * (size - 1)} parameters are not measured{gaps}. The map shown is one CPTP map of those"
            " that fit."
        )
    if (poor := (p_value < POOR_FIT / len(rows)) & (chi2 > NOTABLE_EXCESS * dof)).any():
        limited = "too low a Kraus rank, " if (ranks[poor] < ptm.shape[-1]).any() else ""
        warnings.append(
            f"{POOR_MAPS} at {list_times(counts.times[poor])} (χ² is up to"
            f" {np.max(chi2[poor] / dof[poor]):.1f} times its expected value). The cause may be {limited}drift,"
            " leakage, or errors of SPAM and of its gauge."
        )
    return Maps(counts.times, ptm, r2, chi2, dof, p_value, ranks, missing == 0, convergence, tuple(warnings))
