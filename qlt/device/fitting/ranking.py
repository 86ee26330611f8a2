"""Which of two fits the data prefer."""

from qlt.device.fitting.hypothesis import (
    UNUSUAL,
)
from qlt.device.fitting.posterior import Fit
from qlt.device.fitting.selection import chance_gain


def better(first: Fit, second: Fit) -> Fit:
    """Choose between two fits by their evidence.

    That misleads when both are wrong, so what is unusual must also halve a poor fit's excess.
    """
    plain, rich = sorted((first, second), key=lambda fit: fit.hypothesis.odds(fit.device, fit.data))
    if _unusual_parts(plain) < _unusual_parts(rich):
        gain = (plain.misfits - rich.misfits)[:, 0] @ plain.stratum_precisions
        if (plain.excess or not plain.hypothesis.wander_sizes.any()) and gain < max(plain.excess / 2, UNUSUAL):
            return plain
    return rich if advantage(rich, plain) > 0 else plain


def advantage(rich: Fit, plain: Fit) -> float:
    """Return the gain in evidence, less what a misfit that neither fit explains could lend to any addition."""
    return rich.evidence - plain.evidence - min(chance_gain(rich), chance_gain(plain))


def _unusual_parts(fit: Fit) -> int:
    return fit.hypothesis.unusual_parts(fit.device, fit.data)
