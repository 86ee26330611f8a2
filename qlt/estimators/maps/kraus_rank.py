"""The lowest Kraus rank that noise cannot tell from the unconstrained fit."""

from collections.abc import Sequence

import numpy as np

from qlt.algebra.channels import ptm_to_choi
from qlt.arrays import Array
from qlt.estimates import Misfit
from qlt.estimators.linear.design import Design
from qlt.estimators.linear.goodness import absorbed_chi2
from qlt.estimators.maps.cptp import fit_cptp
from qlt.estimators.stopping import report_convergence

_LEVEL = 0.01
"""How often noise alone may raise the rank."""
_TRIAL_TOLERANCE = 1e-4
"""A trial fit may leave this χ² for each parameter, far below the spread of the test."""
_MOST_SPAM_NOISE = 3
"""SPAM's noise counts as at most this multiple of the shots'. A loose calibration must not make every rank
plausible."""


def choose_ranks(
    designs: Sequence[Design], spam_changes: tuple[Array, Array] | None, linear: Array, full: Array
) -> Array:
    """Return, for each map, the first rank r whose excess χ² over ``linear`` is like one of (d² − r)² degrees of
    freedom.

    That holds only at the true rank, not above it, so the search goes upward: from the eigenvalues that stand clear
    of the noise, to the rank that ``full``, the fit with no limit, has anyway.
    """
    size, values = full.shape[-1], np.linalg.eigvalsh(ptm_to_choi(full))
    inflation = np.ones(len(full))
    if spam_changes is not None:
        absorbed = np.array([absorbed_chi2(d, ptm, spam_changes) for d, ptm in zip(designs, full, strict=True)])
        inflation += np.minimum(absorbed / size**2, _MOST_SPAM_NOISE)
    # Noise fills Wigner's semicircle, of radius 2σ√n. An eigenvalue beyond twice that needs no test.
    reach = 2 * np.sqrt(size * inflation * [design.mean_variance for design in designs])
    ranks, highest = np.sum(values > 2 * reach[:, None], axis=1).clip(min=1), np.sum(values > 1e-9, axis=1)
    while undecided := np.flatnonzero(ranks < highest).tolist():
        trials, convergence = fit_cptp(
            [designs[k] for k in undecided], full[undecided], ranks[undecided], _TRIAL_TOLERANCE
        )
        for k, trial in zip(undecided, trials, strict=True):
            excess = np.sum(designs[k].weights * designs[k].predict(trial - linear[k]) ** 2)
            dof = (size - ranks[k]) ** 2
            if Misfit(excess / inflation[k], dof, 2 * dof).p_value >= _LEVEL:
                highest[k] = ranks[k]
            else:
                # A trial that stopped short can wrongly reject a rank, but not wrongly accept one.
                report_convergence("search for the Kraus rank", convergence)
                ranks[k] += 1
    return ranks
