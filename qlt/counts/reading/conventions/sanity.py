"""Spots counts whose calibration contradicts qlt's conventions for bit order, signs and axes.

A qubit that is prepared along an axis and at once measured along it should return the sign it was given. The mean of
(prepared sign × measured sign), its contrast, is near 1 on a good device and near 0.7 with the paper's SPAM errors.
It is near 0 if the bit belongs to another qubit or axis, and negative if a sign is flipped.
"""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.conventions.corrections import Flips, parse_flips, spell_flips
from qlt.counts.reading.options import ReadOptions
from qlt.counts.settings import BASES, PREPARATIONS
from qlt.counts.table import Counts
from qlt.notices import Notice, kind_of, reworded

CLEAR_CONTRAST = 0.45
CLEAR_GAIN = 0.25
"""How much more contrast another order of bits or axes must give before it is believed."""
STANDARD_ERRORS = 4
_CALIBRATION_ROWS, FIRST_ROWS = "The calibration rows", "The rows at time 0"
_KINDS = ("reversed_bits", "swapped_axes", "flipped_signs")
_FINDING = re.compile(f"({_CALIBRATION_ROWS}|{FIRST_ROWS}) (look bit-reversed|look sign-flipped|have X and Y)")


@dataclass(frozen=True)
class _Convention:
    """A convention holds the contrasts of a table under one guess at how it was recorded."""

    reversed_bits: bool
    swapped_axes: bool
    contrast: Array
    """The contrasts are indexed by qubit and prepared axis, (n, 3)."""
    shots: Array
    """The shots behind each contrast are zero where it was not measured, (n, 3)."""

    @property
    def clear(self) -> Array:
        return (abs(self.contrast) > CLEAR_CONTRAST) & (self.contrast**2 * self.shots > STANDARD_ERRORS**2)

    @property
    def flips(self) -> Flips:
        return frozenset((int(q), "XYZ"[axis]) for q, axis in np.argwhere(self.clear & (self.contrast < 0)))

    def explains_better_than(self, other: "_Convention") -> bool:
        """Compare two guesses on the contrasts that both have and that they disagree on."""
        disputed = (self.shots > 0) & (other.shots > 0) & (self.contrast != other.contrast)
        if not disputed.any() or not self.clear[disputed].all():
            return False
        own, rival = self.contrast[disputed], other.contrast[disputed]
        stronger, fewer_flips = np.mean(abs(own) - abs(rival)), np.mean(own - rival)
        return bool(max(stronger, fewer_flips) > CLEAR_GAIN)


def convention_warnings(counts: Counts, applied: ReadOptions | None = None) -> tuple[str, ...]:
    """Say which options of the reader would mend the counts, given those that were ``applied`` to get them."""
    applied = applied or ReadOptions()
    if counts.calibration is not None:
        convention = _best_convention(counts.calibration)
        if (found := _describe(convention, applied, _CALIBRATION_ROWS, "")) or convention.shots.all():
            return found
    if (
        len(counts.times)
        and counts.times[0] == 0
        and _is_mislabelled_identity(convention := _best_convention(counts.table[0]))
    ):
        return _describe(convention, applied, FIRST_ROWS, " Ignore this if a circuit before the wait explains it.")
    return ()


def checked_warnings(counts: Counts) -> tuple[str, ...]:
    """Return the counts' own warnings, and those on conventions if no reader has given them, as for arrays."""
    if any(map(is_about_conventions, counts.warnings)):
        return counts.warnings
    in_memory = " In Python, read_counts(counts, ...) takes the same option."
    return (*counts.warnings, *(reworded(warning, warning + in_memory) for warning in convention_warnings(counts)))


def is_about_conventions(warning: str) -> bool:
    """Tell by the kind, or by the text of a plain string that a release stored."""
    return kind_of(warning) in _KINDS or _FINDING.match(warning) is not None


def confirms_bit_order(counts: Counts) -> bool:
    """Tell whether calibration or time 0 shows that each bit belongs to the qubit it was given to."""
    tables = [counts.calibration, counts.table[0] if len(counts.times) and counts.times[0] == 0 else None]
    return any(_read(t, False, False).explains_better_than(_read(t, True, False)) for t in tables if t is not None)


def _read(table: Array, reversed_bits: bool, swapped_axes: bool) -> _Convention:
    qubits = table.shape[-1].bit_length() - 1
    split = table.reshape((6,) * qubits + (3,) * qubits + (2,) * qubits)
    agreement, shots = np.zeros((2, qubits, 3))
    for qubit in range(qubits):
        kept = [qubit, qubits + qubit, 3 * qubits - 1 - qubit if reversed_bits else 2 * qubits + qubit]
        marginal = np.einsum(split, range(3 * qubits), kept, dtype=float, casting="unsafe")
        for index, axis in enumerate(BASES):
            basis = 1 - index if swapped_axes and axis != "Z" else index
            block = marginal[[list(PREPARATIONS).index(axis + sign) for sign in "+-"], basis]
            agreement[qubit, index], shots[qubit, index] = 2 * np.trace(block) - block.sum(), block.sum()
    return _Convention(reversed_bits, swapped_axes, agreement / np.maximum(shots, 1), shots)


def _best_convention(table: Array) -> _Convention:
    best, *others = (_read(table, *guess) for guess in product((False, True), repeat=2))
    for convention in others:
        if convention.explains_better_than(best):
            best = convention
    return best


def _is_mislabelled_identity(convention: _Convention) -> bool:
    """Time 0 may follow a gate, so the rows must be a clear identity under the guess, and not just an X or S gate."""
    measured = convention.shots > 0
    if not convention.clear[measured].all():
        return False
    handedness = np.sign(convention.contrast).prod(axis=1) * (-1 if convention.swapped_axes else 1)
    usual_gate = convention.swapped_axes or (convention.contrast[:, 2] < 0).any()
    return convention.reversed_bits or not (usual_gate and (handedness > 0).all())


def _describe(convention: _Convention, applied: ReadOptions, rows: str, caveat: str) -> tuple[str, ...]:
    findings: list[str] = []
    if convention.reversed_bits:
        order = "qlt" if applied.bit_order == "qiskit" else "qiskit"
        findings.append(
            Notice(
                "reversed_bits",
                "look bit-reversed: each outcome lists the qubits in the opposite order to its labels. Read the file"
                f" with {_option('bit_order', order)}.",
            )
        )
    if convention.swapped_axes:
        remedy = (
            f"with {_option('swap_xy', 'bases')} if the bases are mislabelled, or swap_xy=preparations if those are"
        )
        findings.append(
            Notice(
                "swapped_axes",
                f"have X and Y exchanged between preparations and bases. Read the file"
                f" {'without swap_xy' if applied.swap_xy else remedy}.",
            )
        )
    elif convention.flips:  # Which sign to flip depends on where X and Y were exchanged, so that comes first.
        findings.append(_describe_flips(convention, applied))
    return tuple(reworded(finding, f"{rows} {finding}{caveat}") for finding in findings)


def _describe_flips(convention: _Convention, applied: ReadOptions) -> str:
    qubits, flips = len(convention.contrast), convention.flips
    axes = {qubit: [axis for axis in BASES if (qubit, axis) in flips] for qubit in range(qubits)}
    where = "; ".join(f"{', '.join(flipped)} on qubit {qubit + 1}" for qubit, flipped in axes.items() if flipped)
    # Where Z alone was calibrated, a readout with 0 and 1 exchanged is exchanged in the other bases too.
    unseen = {(q, axis) for q in axes if (q, "Z") in flips and not convention.shots[q, :2].any() for axis in "XY"}
    outcomes = spell_flips((flips | unseen) ^ parse_flips(applied.flip_outcomes, qubits), qubits)
    preparations = spell_flips(flips ^ parse_flips(applied.flip_preparations, qubits), qubits)
    return Notice(
        "flipped_signs",
        f"look sign-flipped ({where}): a + preparation should give outcome 0 in its own basis. Read the file with"
        f" {_option('flip_outcomes', outcomes or repr(''))} if the measurement is at fault, or with"
        f" flip_preparations={preparations or repr('')} if the preparations are; the counts cannot tell which.",
    )


def _option(name: str, value: str) -> str:
    return f"{name}={value} (source.{name}={value} on the command line)"
