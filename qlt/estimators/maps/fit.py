"""The second stage: a CPTP map at every time, with its goodness of fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from qlt.algebra.channels import ptm_to_choi
from qlt.algebra.fidelity import r_squared
from qlt.arrays import Array
from qlt.counts.gaps import describe_gaps
from qlt.counts.table import Counts
from qlt.errors import QltError, require_choice, require_integer, require_type
from qlt.estimates import NOTABLE_EXCESS, POOR_FIT, Convergence, Misfit
from qlt.estimators.linear.design import ROUGH, Design
from qlt.estimators.linear.goodness import misfit_of, projection_parameters
from qlt.estimators.maps.cptp import fit_cptp
from qlt.estimators.maps.kraus_rank import choose_ranks
from qlt.estimators.results import Maps, Spam
from qlt.estimators.stopping import Shortfalls, report_convergence, shortfalls
from qlt.notices import Notice
from qlt.progress import progress_bar
from qlt.threads import in_parallel, one_thread
from qlt.wording import list_times

_Result = TypeVar("_Result")

_TOLERANCE = {"variance": 3e-4, "uniform": 1e-7}
"""The tolerance is far below the shot noise by default, and for the paper's loss below what its optimizer reaches."""
_LIMITED_RANK_TOLERANCE = 0.1
"""Under a rank limit the tolerance shrinks by this factor, since the steps are shorter and a small one says less."""
_START_TOLERANCE = 0.05
"""As a mere start, the unconstrained fit may leave this χ² for each parameter."""
_NEAR_ROUNDING = 1e-12
_CELLS_AT_ONCE = 200_000


class _Assessment(NamedTuple):
    r2: float
    misfit: Misfit
    missing: int
    """How many of the map's parameters the settings leave open."""
    noise_left: float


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
    size, changes = 4**counts.qubits, spam.changes

    def fit(designs: list[Design]) -> tuple[Array, Array, Convergence, list[_Assessment]]:
        slack = ROUGH if rank == "auto" else _START_TOLERANCE * size**2
        linear = np.array([design.fit(tolerance=slack, relative=_NEAR_ROUNDING) for design in designs])
        ranks = np.full(len(designs), size)
        ptm, convergence = fit_cptp(designs, linear, ranks, _TOLERANCE[weighting])
        if rank not in (None, size):
            report_convergence("fit at full rank, from which a lower rank starts,", convergence)
            ranks = choose_ranks(designs, changes, linear, ptm) if rank == "auto" else np.full(len(designs), rank)
            ptm, convergence = fit_cptp(designs, ptm, ranks, _TOLERANCE[weighting] * _LIMITED_RANK_TOLERANCE)
        return ptm, ranks, convergence, _assess(designs, changes, linear, ptm, ranks)

    parts = _by_batch(lambda designs, _: fit(designs), counts, spam, weighting)
    maps, ranks_used, convergences, assessments = zip(*parts, strict=True)
    convergence = Convergence(all(c.converged for c in convergences), max(c.iterations for c in convergences))
    rows = [row for assessment in assessments for row in assessment]
    return _assemble(counts, np.concatenate(maps), np.concatenate(ranks_used), convergence, rows)


def describe_maps(counts: Counts, spam: Spam, ptm: Array, rank: Array, convergence: Convergence) -> Maps:
    """Return the goodness of fit and the warnings of maps (T, d², d²) that were fitted in some other way."""
    changes = spam.changes

    def assess(designs: list[Design], chosen: slice) -> list[_Assessment]:
        linear = np.array([design.fit(tolerance=ROUGH, relative=_NEAR_ROUNDING) for design in designs])
        return _assess(designs, changes, linear, ptm[chosen], rank[chosen])

    with shortfalls() as short:
        rows = [row for part in _by_batch(assess, counts, spam, "uniform") for row in part]
    return _with_shortfalls(_assemble(counts, ptm, rank, convergence, rows), short)


def require_rank(rank: object, qubits: int) -> None:
    if isinstance(rank, str) and rank != "auto":
        raise QltError(f"the Kraus rank must be a whole number or auto, got {rank!r}")
    if rank is not None and not isinstance(rank, str):
        require_integer(f"the Kraus rank for {qubits} qubit(s)", rank, 1, 4**qubits)


def _by_batch(
    work: Callable[[list[Design], slice], _Result], counts: Counts, spam: Spam, weighting: str
) -> list[_Result]:
    """Call ``work`` with the designs of a few times at once, and with the slice of those times."""
    if len(spam.rho) != 2**counts.qubits:
        raise QltError(f"the counts are of {counts.qubits} qubit(s), but SPAM has dimension {len(spam.rho)}")
    if not len(counts.times):
        raise QltError("the counts hold only calibration (spam) rows, so there is no map to fit")
    step = max(1, _CELLS_AT_ONCE // counts.table[0].size)
    with progress_bar("maps", len(counts.times)) as bar:

        def run(chosen: slice) -> _Result:
            tables = counts.table[chosen]
            result = work([Design.from_table(table, spam.states, spam.effects, weighting) for table in tables], chosen)
            bar.update(len(tables))
            return result

        return in_parallel(run, [slice(first, first + step) for first in range(0, len(counts.times), step)])


def _assess(
    designs: Sequence[Design], changes: tuple[Array, Array] | None, linear: Array, ptm: Array, ranks: Array
) -> list[_Assessment]:
    rows, size = [], ptm.shape[-1]
    for design, values, fitted, rank in zip(designs, np.linalg.eigvalsh(ptm_to_choi(linear)), ptm, ranks, strict=True):
        measured = design.weights > 0
        parameters = min(projection_parameters(values, rank) - size, design.determination.parameters)
        r2 = r_squared(design.frequencies[measured], design.predict(fitted)[measured])
        misfit, whole = misfit_of(design, fitted, parameters, changes), misfit_of(design, fitted, 0).mean
        rows.append(_Assessment(r2, misfit, int(design.determination.missing.sum()), misfit.mean / (whole or 1)))
    return rows


def _assemble(counts: Counts, ptm: Array, ranks: Array, convergence: Convergence, rows: list[_Assessment]) -> Maps:
    r2, missing, left = (np.array([getattr(row, name) for row in rows]) for name in ("r2", "missing", "noise_left"))
    chi2, dof, p_value = np.array([(row.misfit.chi2, row.misfit.mean, row.misfit.p_value) for row in rows]).T
    p_value[missing > 0] = np.nan  # How many parameters positivity then fits is anyone's guess.
    warnings = []
    if not convergence.converged:
        warnings.append(
            Notice("not_converged", f"The fit of the maps did not converge in {convergence.iterations} steps.")
        )
    if missing.any():
        worst, size = missing.argmax(), ptm.shape[-1]
        gaps = "".join(f"; {gap}" for gap in describe_gaps(counts.table[worst].any(axis=-1)))
        warnings.append(
            Notice(
                "missing_settings",
                f"The settings do not determine the map at {list_times(counts.times[missing > 0])}: up to"
                f" {missing[worst]} of its {size * (size - 1)} parameters are not measured{gaps}. The map shown is one"
                " CPTP map of those that fit.",
            )
        )
    if (poor := (p_value < POOR_FIT / len(rows)) & (chi2 > NOTABLE_EXCESS * dof)).any():
        limited = "too low a Kraus rank, " if (ranks[poor] < ptm.shape[-1]).any() else ""
        warnings.append(
            Notice(
                "poor_map_fit",
                f"Shot noise does not explain the residuals of the map at {list_times(counts.times[poor])} (χ² is up"
                f" to {np.max(chi2[poor] / dof[poor]):.1f} times its expected value). The cause may be {limited}drift,"
                " leakage, or errors of SPAM and of its gauge.",
            )
        )
    return Maps(counts.times, ptm, r2, chi2, dof, p_value, ranks, missing == 0, convergence, tuple(warnings), left)
