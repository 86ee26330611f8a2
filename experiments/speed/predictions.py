"""Predictions with memory: the CPU time of each call, and its share of the fit that it rests on."""

import time
from collections.abc import Callable, Sequence
from warnings import catch_warnings

import numpy as np
from qiskit import QuantumCircuit

import qlt
from experiments.speed.timing import Table, duration, options
from experiments.studies.remembering import Qubit, lab_sweeps

QUBIT = Qubit(white=0.002, noise=4.2e-5, spectators=((0.12, 0.5),))
_REPEATS = 3


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least of several turns."""
    turns = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        turns.append(time.process_time() - start)
    return min(turns)


def calls(counts: qlt.Counts) -> dict[str, Callable[[], object]]:
    fit, qubits, echo = qlt.fit_device(counts), counts.qubits, QuantumCircuit(counts.qubits)
    for turn in (echo.h, echo.x):
        turn(echo.qubits)
        echo.delay(5, unit="us")
    echo.h(echo.qubits)
    echo.measure_all()
    return {
        "`fit_device`": lambda: qlt.fit_device(counts),
        "`predict`": lambda: qlt.predict(fit, 10, "X+" * qubits, "X" * qubits, "xy8"),
        "`error_budget`": lambda: qlt.error_budget(fit, 10),
        "`choose_sequence`": lambda: qlt.choose_sequence(fit, 10),
        "`simulate`": lambda: qlt.simulate(fit, echo),
    }


def main(arguments: Sequence[str] | None = None) -> None:
    chosen = options(__doc__).parse_args(arguments)
    sweeps = [*lab_sweeps(QUBIT), (8, [("X+", "X")], np.linspace(2, 100, 30))]
    devices = {"one qubit with 1/f noise and a spectator": QUBIT.measure(sweeps, 4096, 0)}
    devices |= {} if chosen.quick else {"the sample's two transmons": qlt.read_counts(qlt.sample_path())}
    work = {name: calls(counts) for name, counts in devices.items()}
    table = Table(chosen.output / "speed_predictions.md", ["Simulated device", *next(iter(work.values()))])
    with catch_warnings(action="ignore"):
        for name, own in work.items():
            fit, *others = (seconds(each, 1 if chosen.quick else _REPEATS) for each in own.values())
            table.add(name, duration(fit), *(f"{duration(each)} ({each / fit:.2f})" for each in others))


if __name__ == "__main__":
    main()
