"""Sequences outside the fit, on simulated qubits: how often they are covered, and how good the chosen one is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from warnings import catch_warnings

import numpy as np

import qlt
from experiments.studies.remembering import ONE_OVER_F, STEADY, Qubit, Sweep, lab_sweeps
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence

FIRST_SEED, SHOTS, PULSE_ERROR = 60_000, 4096, 3e-4
UNSEEN = (2, 4, 16, 32)
_SEARCHED = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


@dataclass(frozen=True)
class CutOff(Qubit):
    """Its noise ends as a Gaussian at 100 kHz, which is steeper than any sum of Lorentzians."""

    def density(self, frequencies: Array) -> Array:
        return super().density(frequencies) * np.exp(-((frequencies / 0.1) ** 2))


@dataclass(frozen=True)
class Bump(Qubit):
    """Its noise is doubled around 200 kHz, where a sum of Lorentzians can only fall."""

    def density(self, frequencies: Array) -> Array:
        return super().density(frequencies) * (1 + np.exp(-2 * np.log(frequencies / 0.2) ** 2))


Case = tuple[Qubit, tuple[int, ...]]
"""The qubit, and the numbers of pulses that are measured."""


def scenarios() -> dict[str, Case]:
    return {
        "1/f noise": (ONE_OVER_F, (1, 8)),
        "1/f^1.4 noise": (replace(ONE_OVER_F, noise=2e-6, exponent=1.4), (1, 8)),
        "1/f^0.7 noise and a spectator": (Qubit(noise=2e-4, exponent=0.7, spectators=((0.12, 0.5),)), (1, 8)),
        "1/f noise with a sharp cutoff": (CutOff(noise=4.2e-5), (1, 8)),
        "1/f noise with a bump": (Bump(noise=4.2e-5), (1, 8)),
        "white noise": (STEADY, (1, 8)),
        "1/f noise, an echo alone": (ONE_OVER_F, (1,)),
        "1/f noise, no pulses": (ONE_OVER_F, ()),
    }


@cache
def _waits(qubit: Qubit, pulses: int) -> Array:
    return qubit.coherence_time(pulses) * np.array([0.3, 0.7, 1.2])


@cache
def _sweeps(qubit: Qubit, measured: tuple[int, ...]) -> list[Sweep]:
    pulsed = [(n, [("X+", "X")], np.linspace(0.05, 2, 30) * qubit.coherence_time(n)) for n in measured]
    return [*lab_sweeps(qubit)[:2], *pulsed]


@cache
def infidelity(qubit: Qubit, duration: float, label: str, pulse_error: float = 0.0) -> float:
    """By the filter function of any train, whose pulses depolarize."""
    (train,), frequencies = PulseSequence.parse(label, 1).trains, np.geomspace(1e-6, 30, 6000)
    edges, angular = duration * np.r_[0, [pulse.centre for pulse in train], 1], 2 * np.pi * frequencies
    signs = (-1.0) ** np.arange(len(train) + 1)
    swing, net = np.diff(np.exp(1j * angular[:, None] * edges), axis=1) @ signs, np.diff(edges) @ signs
    slow = np.pi * np.trapezoid(qubit.density(frequencies) * abs(swing / angular) ** 2, angular)
    beats = [np.exp(1j * np.pi * zeta * net * np.array([1, -1])) @ [1 - p, p] for zeta, p in qubit.spectators]
    phase = (np.exp(2j * np.pi * qubit.detuning * net) * np.prod(beats)).real
    coherence = phase * np.exp(-duration * (0.5 / qubit.t1 + qubit.white) - slow)
    return float(1 - (1 + (2 * coherence + np.exp(-duration / qubit.t1)) * (1 - 4 / 3 * pulse_error) ** len(train)) / 4)


def trial(case: Case, seed: int) -> list[Array]:
    """For each unseen experiment its error, whether it is covered and its half-width; whether each unseen budget is
    covered; and for each choice its infidelity over the best, and whether its gain is covered."""
    qubit, measured = case
    fit = qlt.fit_device(qubit.measure(_sweeps(qubit, measured), SHOTS, FIRST_SEED + seed, calibrated=True))
    chances, budgets, choices = [], [], []
    with catch_warnings(action="ignore"):
        for pulses in UNSEEN:
            waits, label = _waits(qubit, pulses), f"cpmg{pulses}"
            found = qlt.predict(fit, waits, "X+", "X", label)[:, 0]
            true = np.array([qubit.table([("X+", "X")], wait, pulses)[2, 0, 0] for wait in waits])
            chances.append(
                [found.value - true, (found.low <= true) & (true <= found.high), (found.high - found.low) / 2]
            )
        for duration, label in ((0.1, "free"), (5.0, "free"), (10.0, "udd5")):
            total = qlt.error_budget(fit, duration, label).total
            budgets.append(total.low <= infidelity(qubit, duration, label) <= total.high)
        for duration in (2.0, 20.0):
            choice = qlt.choose_sequence(fit, duration, PULSE_ERROR)
            labels = [*(f"cpmg{n}" for n in _SEARCHED), *(f"udd{n}" for n in _SEARCHED[3:9])]
            true = infidelity(qubit, duration, choice.sequence, PULSE_ERROR)
            best, gain = min(infidelity(qubit, duration, each, PULSE_ERROR) for each in labels), choice.gain
            choices.append([true / best, gain.low <= infidelity(qubit, duration, "free") / true <= gain.high])
    return [np.hstack(chances), np.array(budgets), np.transpose(choices)]


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("predictions", __doc__, 30, arguments)

    def row(case: Case) -> list[str]:
        (errors, held, widths), budgets, (regrets, gains) = map(np.hstack, zip(*study.repeat(trial, case), strict=True))
        by_sequence = held.reshape(-1, len(UNSEEN), 3).mean(axis=(0, 2))
        return [
            f"{np.sqrt(np.mean(errors**2)):.4f} ({abs(errors).max():.3f})",
            f"{held.mean():.0%} ({by_sequence.min():.0%}) in ±{widths.mean():.4f}",
            f"{budgets.mean():.0%}",
            f"{regrets.mean() - 1:.1%} ({regrets.max() - 1:.1%})",
            f"{gains.mean():.0%}",
        ]

    columns = ["RMS error (worst)", "Covered (worst sequence)", "Budgets covered", "Choice above the best (worst)"]
    study.tabulate(scenarios(), [*columns, "Gains covered"], row)


if __name__ == "__main__":
    main()
