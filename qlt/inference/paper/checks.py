"""When the paper's regression cannot be trusted. Each check returns its reason in words, or "" if all is well."""

import numpy as np

from qlt.algebra.lindblad import canonical_form
from qlt.arrays import Array
from qlt.counts.gaps import describe_gaps
from qlt.counts.table import Counts
from qlt.estimators.linear.determination import determination_of
from qlt.estimators.paper.differences import Stencil, truncation_error
from qlt.estimators.results import Maps, Spam
from qlt.inference.results import StepComparison
from qlt.notices import Notice
from qlt.wording import list_times

SINGULAR_BELOW = 3.0
_NEARLY_SINGULAR_BELOW = 10.0
"""These limits bound the map's smallest singular value, in units of its noise."""
_MAX_CENTRAL_ANGLE, _MAX_FORWARD_ANGLE = np.pi / 2, np.pi / 4
"""The phase turned in one step at which each difference is wrong by more than a third."""
_NOTABLE_SHIFT, _NOTABLE_FALSE_RATE = 0.02, 0.1
"""From these shares of the generator and of its largest rate on, an error shows in the two digits that are quoted."""
_NOISE_MULTIPLE, _NEGLIGIBLE_DIFFERENCE = 2, 1e-3
"""Two steps disagree beyond twice their noise, unless exact data make that a difference in the fourth digit."""
_ADVICE = "measure with a smaller dt, or use estimator=local or joint"


def settings_gap(shared: Array) -> str:
    """Return why the settings ``shared`` by both ends of a stencil, bool (6ⁿ, 3ⁿ), leave the generator open."""
    if shared.all() or determination_of(shared).complete:
        return ""
    gaps = "; ".join(describe_gaps(shared)) or "too few pairs of preparation and basis"
    return f"the {shared.sum()} settings measured at both ends of the step do not determine the generator ({gaps})"


def invertibility(table: Array, spam: Spam, ptm: Array) -> float:
    """Return the smallest singular value of the map over its noise."""
    value, noise = least_singular_value(table, spam, ptm)
    return value / noise


def least_singular_value(table: Array, spam: Spam, ptm: Array) -> tuple[float, float]:
    """Return the map's smallest singular value and its noise, from shot noise or the misfit, whichever is larger."""
    shots = table.sum(axis=-1, keepdims=True)
    measured = shots[..., 0] > 0
    predicted = spam.probabilities(ptm)[measured]
    shot_noise = np.mean(abs(predicted * (1 - predicted)) / shots[measured])
    misfit = np.mean((table[measured] / shots[measured] - predicted) ** 2)
    outputs, values, inputs = np.linalg.svd(ptm)
    # Linear inversion is Λ = B⁺ Pᵀ A⁺ᵀ, so this is how much of one frequency's noise reaches uᵀ Λ v.
    gain = _gain(spam.effects, outputs[:, -1]) * _gain(spam.states, inputs[-1])
    return float(values[-1]), float(gain * np.sqrt(max(shot_noise, misfit, 1e-20) / measured.mean()))


def _gain(rows: Array, direction: Array) -> float:
    _, values, rotation = np.linalg.svd(rows, full_matrices=False)
    return float(np.linalg.norm(rotation @ direction / values.clip(min=1e-15)))


def near_singular_warning(counts: Counts, spam: Spam, maps: Maps, stencils: list[Stencil]) -> str:
    centres = [stencil.centre for stencil in stencils]
    weak = [k for k in centres if invertibility(counts.table[k], spam, maps.ptm[k]) < _NEARLY_SINGULAR_BELOW]
    if not weak:
        return ""
    return Notice(
        "near_singular_map",
        f"At {list_times(counts.times[weak])} the map is close to singular: its smallest singular value is under"
        f" {_NEARLY_SINGULAR_BELOW:g} times its noise. The generator is noisy there, and may be biased.",
    )


def step_angle(ptm: Array, stencil: Stencil) -> float:
    """Return the largest phase that one dt turns, from the maps (T, d², d²).

    The rotation that best takes Λ(t) to Λ(t′) is the polar factor of Λ(t′) Λ(t)ᵀ, which needs no inverse.
    """
    ends = [stencil.before, stencil.after] if stencil.central else [stencil.after]
    left, _, right = np.linalg.svd(ptm[ends, 1:, 1:] @ ptm[stencil.centre, 1:, 1:].T)
    return float(abs(np.angle(np.linalg.eigvals(left @ right))).max())


def rotation_fault(ptm: Array, stencil: Stencil) -> str:
    angle = step_angle(ptm, stencil)
    if angle <= (_MAX_CENTRAL_ANGLE if stencil.central else _MAX_FORWARD_ANGLE):
        return ""
    return f"a step of dt = {stencil.dt:g} turns phases by {angle:.1f} rad, too far for a finite difference; {_ADVICE}"


def truncation_warning(times: Array, generators: Array, stencils: list[Stencil]) -> str:
    """Warn where the difference's own error shifts the generator or makes up rates."""
    flagged = []
    for time, generator, stencil in zip(times, generators, stencils, strict=True):
        error, size = truncation_error(generator, stencil), np.linalg.norm(generator)
        false_rate, largest_rate = (abs(canonical_form(each).rates).max() for each in (error, generator))
        if (
            np.linalg.norm(error) > _NOTABLE_SHIFT * size
            or false_rate > _NOTABLE_FALSE_RATE * largest_rate + 1e-6 * size
        ):
            flagged.append((np.linalg.norm(error) / size, false_rate, time))
    if not flagged:
        return ""
    fraction, false_rate, _ = max(flagged)
    return Notice(
        "truncation_error",
        f"At {list_times(np.array(flagged)[:, 2])} the finite difference itself shifts the generator by up to"
        f" {fraction:.1%} and makes up rates of either sign, as large as {false_rate:.2g}. The error bars leave this"
        f" out; {_ADVICE}.",
    )


def comparison_warning(comparison: StepComparison) -> str:
    """Warn where the estimate from the next dt lies more than twice as far away as shot noise explains."""
    next_step = np.append(False, comparison.difference[:-1] == 0)
    explained = np.maximum(_NOISE_MULTIPLE * comparison.noise, _NEGLIGIBLE_DIFFERENCE)
    rows = np.flatnonzero(next_step & (comparison.difference > explained))
    if not len(rows):
        return ""
    row = rows[np.argmax(comparison.difference[rows])]
    return Notice(
        "step_dependence",
        f"At {list_times(comparison.times[rows])} the generator depends on dt by more than shot noise explains: at"
        f" t = {comparison.times[row]:g}, dt = {comparison.dt[row - 1]:g} and {comparison.dt[row]:g} differ by"
        f" {comparison.difference[row]:.1%}, against {comparison.noise[row]:.1%} of noise. At least the larger step"
        " has a systematic error that the error bars leave out.",
    )
