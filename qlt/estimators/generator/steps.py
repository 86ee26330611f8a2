"""The mean generator between neighbouring times, log(Λ(t′) Λ(t)⁻¹)/(t′ − t), and the branch of that logarithm."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from qlt.algebra.propagator import tie_breaker
from qlt.arrays import Array, transpose
from qlt.estimators.maps.series import SINGULAR, Branch, determinant_noise
from qlt.notices import Notice

_SAFE_PHASE = 2.0
"""Up to this many radians in a step, the principal logarithm is used."""
_DOUBTFUL_PHASE = 0.8 * np.pi
"""This phase in the shortest step could as well be the alias of a rotation only half as fast again."""
_LARGEST_PHASE, _PHASE_DEVIATIONS = 0.97 * np.pi, 4
"""A phase must stay below this, and that many standard errors below π, or noise could flip its sign."""
_GUIDE_DEVIATIONS = 5
"""How clearly shorter steps must show a turn to choose the branch. A wrong branch is a gross error, hence so many."""
_MOST_GUIDE_ERROR = 1.0
"""A guide's phase may have this standard error in radians. Three such errors reach the next branch."""
_CLEARLY_LONGER = 1.2
"""A step that is longer by this factor than one which turns by nearly π has passed π."""
_WELL_GUIDED = 1.0
"""A branch explains a step if it leaves less than so many radians, a third of the way to the next."""


@dataclass(frozen=True)
class Steps:
    times: Array
    generators: Array
    """The mean generator of each step, (T − 1, d², d²)."""
    frames: Array
    """Half of the rotation that is taken out of each step before the logarithm, (T − 1, d², d²)."""
    guides: Array
    """The generator of that rotation, zero for the principal branch, (T − 1, d², d²)."""
    phase_noise: Array
    """The standard error of an element of each logarithm, (T − 1,)."""
    singular: Array
    """A map at either end is singular within noise, bool (T − 1,)."""
    ambiguous: Array
    """The branch is in doubt: a phase is near π, or shorter steps cannot count its turns. Bool (T − 1,)."""
    branch: Branch | None = None
    """The branch that was followed."""

    @property
    def durations(self) -> Array:
        return np.diff(self.times)

    @property
    def sound(self) -> Array:
        return ~self.singular & ~self.ambiguous

    def recompute(self, ptm: Array, chosen: Array) -> Array:
        """Return the chosen steps' generators for other maps (m, T, d², d²), on the same branches."""
        turned = self.frames[chosen] @ step_maps(ptm[:, chosen], ptm[:, chosen + 1]) @ self.frames[chosen]
        return self.guides[chosen] + logarithm(turned)[0] / self.durations[chosen, None, None]


def step_maps(before: Array, after: Array) -> Array:
    """Return V with after = V before, for (..., d², d²)."""
    # The offset is far below any noise, and keeps a map that is exactly singular from raising.
    return transpose(np.linalg.solve(transpose(before) + 1e-13 * np.eye(before.shape[-1]), transpose(after)))


def logarithm(ptm: Array) -> tuple[Array, Array]:
    """Return the real part of the principal logarithm of trace-preserving maps, and the largest phase of an
    eigenvalue."""
    values, vectors = np.linalg.eig(ptm + tie_breaker(ptm.shape[-1]))
    logarithms = np.log(abs(values).clip(min=1e-15)) + 1j * np.angle(values)
    result = step_maps(vectors, vectors * logarithms[..., None, :]).real
    result[..., 0, :] = 0
    return result, abs(logarithms.imag).max(axis=-1)


def take_steps(times: Array, ptm: Array, variance: Array, branch: Branch | None = None) -> Steps:
    """Unwind each step with the rotation of ``branch``, if that explains most, else with that of shorter steps."""
    durations, size = np.diff(times), ptm.shape[-1]
    uncertainty = determinant_noise(ptm, variance)
    singular = np.maximum(uncertainty[:-1], uncertainty[1:]) > SINGULAR
    noise = np.hypot(uncertainty[:-1], uncertainty[1:]) / np.sqrt(size)
    generators, guides = np.zeros((2, len(durations), size, size))
    frames, ambiguous = np.tile(np.eye(size), (len(durations), 1, 1)), np.zeros(len(durations), dtype=bool)
    total, precision = np.zeros((size, size)), 0.0
    maps = step_maps(ptm[:-1], ptm[1:])
    if branch and not _explains(branch.generator, maps[~singular], durations[~singular]):
        branch = None
    speed = _speed(branch.generator) if branch else 0.0
    for k in np.argsort(durations, kind="stable"):
        if branch:
            if speed * durations[k] > _DOUBTFUL_PHASE:
                guides[k], frames[k] = branch.generator, expm(-branch.generator * durations[k] / 2)
        elif precision > 0:
            phase = _speed(total / precision) * durations[k]
            error = np.sqrt(size / precision) / 2 * durations[k]
            # Shorter steps that show next to nothing are no reason to leave the principal branch.
            if phase > max(_SAFE_PHASE, _GUIDE_DEVIATIONS * error):
                guides[k], frames[k] = total / precision, expm(-total / precision * durations[k] / 2)
                ambiguous[k] = error > _MOST_GUIDE_ERROR
        else:
            ambiguous[k] = (ambiguous & ~singular & (_CLEARLY_LONGER * durations < durations[k])).any()
        remainder, phase = logarithm(frames[k] @ maps[k] @ frames[k])
        generators[k] = guides[k] + remainder / durations[k]
        ambiguous[k] |= phase > min(np.pi - _PHASE_DEVIATIONS * noise[k], _LARGEST_PHASE)
        if not (singular[k] or ambiguous[k]):
            weight = (durations[k] / noise[k]) ** 2
            total, precision = total + weight * generators[k], precision + weight
    return Steps(times, generators, frames, guides, noise, singular, ambiguous, branch)


def _speed(generator: Array) -> float:
    """Return the angular frequency of the generator's fastest rotation."""
    return float(abs(np.linalg.eigvals(generator).imag).max())


def _explains(generator: Array, maps: Array, durations: Array) -> bool:
    if not len(maps):
        return False
    frames = expm(-generator * durations[:, None, None] / 2)
    return bool(np.median(logarithm(frames @ maps @ frames)[1]) < _WELL_GUIDED)


def aliasing_warnings(steps: Steps) -> tuple[str, ...]:
    """No grid can show a rotation of more than π in its shortest step. Warn when the data come close to that."""
    if steps.singular.all():
        return ()
    k = np.flatnonzero(~steps.singular)[steps.durations[~steps.singular].argmin()]
    phase = _speed(steps.generators[k]) * (steps.branch.step if steps.branch else steps.durations[k])
    if phase >= _DOUBTFUL_PHASE or (steps.ambiguous[k] and not steps.branch):
        cause = f"Even the shortest usable step, {steps.durations[k]:.6g}, turns the state by nearly π"
    elif (open_steps := np.flatnonzero(steps.ambiguous & ~steps.singular)).size:
        k = open_steps[0]
        cause = f"The step from t = {steps.times[k]:.6g} turns too far, or passes through a singular map"
    else:
        return ()
    return (
        Notice(
            "ambiguous_branch",
            f"{cause}, so the logarithm's branch is in doubt: a frequency may be off by a multiple of"
            f" 2π/{steps.durations[k]:.6g}. Add times that lie closer.",
        ),
    )
