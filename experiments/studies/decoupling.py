"""The learned decoupling pass beside Qiskit's own, on simulated chips of four qubits in a line.

Each chip is learned pair by pair from counts. Each pass then fills a wait of all qubits, and the true chip gives the
process infidelity of the pulses that it placed, which are instantaneous there and depolarize.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from warnings import catch_warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Parameter
from qiskit.circuit.library import CXGate, RZGate, SXGate, XGate, YGate
from qiskit.transpiler import InstructionProperties, PassManager, Target
from qiskit.transpiler.passes import ALAPScheduleAnalysis, ContextAwareDynamicalDecoupling, PadDynamicalDecoupling

import qlt
from experiments.studies.runner import Study
from qlt.arrays import Array
from qlt.counts.sequences import PulseSequence
from qlt.sources.lindbladian import LindbladianSimulator

QUBITS, SHOTS, FIRST_SEED = 4, 2_000_000, 80_000
PULSE, PULSE_ERROR = 36, 3e-4
"""Its length in ns, and its process infidelity."""
WAITS = (2.0, 20.0)
_CORRELATION_TIMES = (0.3, 3.0, 30.0, 300.0)
"""Equal variances at these make 1/f noise."""


@dataclass(frozen=True)
class Line:
    """In µs and MHz. A detuning is that between the neighbours' two states."""

    t1: Array
    detunings: Array
    noise: Array
    zz: Array

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Line":
        noise, zz = 10 ** rng.uniform(-2.7, -1.9, QUBITS), rng.uniform(0.01, 0.06, QUBITS - 1)
        return cls(rng.uniform(80, 250, QUBITS), rng.normal(0, 0.01, QUBITS), noise, zz)

    def simulator(self, qubits: Sequence[int], **flaws: float) -> LindbladianSimulator:
        """Of neighbouring qubits, while the others rest in |0⟩."""

        def string(letter: str, *on: int) -> str:
            return "".join(letter if qubit in on else "I" for qubit in qubits)

        terms = {string("Z", qubit): np.pi * self.detunings[qubit] for qubit in qubits}
        for first, zeta in enumerate(self.zz):
            if "Z" in (label := string("Z", first, first + 1)):
                terms[label] = terms.get(label, 0) + np.pi / 2 * zeta
        jumps = [{"operator": string("-", qubit), "rate": 1 / self.t1[qubit]} for qubit in qubits]
        noise = [
            {"qubit": place, "rms": self.noise[qubit], "correlation_time": time}
            for place, qubit in enumerate(qubits)
            for time in _CORRELATION_TIMES
        ]
        options = {"hamiltonian": terms, "jumps": jumps, "frequency_noise": noise, "time_unit": "us"}
        return LindbladianSimulator(len(qubits), **options, **flaws)

    def learned(self, seed: int) -> qlt.ChipAnalysis:
        plan = qlt.make_plan(qlt.Guess([150, 150], 20, 0.03, 0.03), SHOTS, "spectrum", seed=seed)
        pairs = {f"q{q}-q{q + 1}": self.simulator([q, q + 1], povm_error=0.03) for q in range(QUBITS - 1)}
        return qlt.analyze_chip(
            {name: each.acquire(plan).counts for name, each in pairs.items()}, workers=1, bootstrap=0
        )


def line_target() -> Target:
    target = Target(num_qubits=QUBITS, dt=1e-9, pulse_alignment=4)
    for gate, length in ((XGate(), PULSE), (YGate(), PULSE), (SXGate(), PULSE), (RZGate(Parameter("a")), 0)):
        stated = InstructionProperties(length * 1e-9, PULSE_ERROR / 1.5 * bool(length))
        target.add_instruction(gate, {(qubit,): stated for qubit in range(QUBITS)})
    target.add_instruction(CXGate(), {(qubit, qubit + 1): InstructionProperties(3e-7) for qubit in range(QUBITS - 1)})
    target.add_instruction(Delay(Parameter("t")), {(qubit,): None for qubit in range(QUBITS)})
    return target


def padded(chip: qlt.ChipAnalysis, wait: float) -> Iterator[QuantumCircuit]:
    target, circuit = line_target(), QuantumCircuit(QUBITS)
    circuit.sx(range(QUBITS))
    circuit.delay(round(1000 * wait))
    circuit.sx(range(QUBITS))
    yield circuit
    for padding in (
        PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()]),
        PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), YGate(), XGate(), YGate()]),
        ContextAwareDynamicalDecoupling(target),
        qlt.to_decoupling_pass(chip, target),
    ):
        yield PassManager([ALAPScheduleAnalysis(target=target), padding]).run(circuit)


def sequence_of(circuit: QuantumCircuit, wait: float) -> PulseSequence:
    clocks, words = np.zeros(QUBITS), [[] for _ in range(QUBITS)]
    for each in circuit.data:
        qubit = circuit.find_bit(each.qubits[0]).index
        if each.name in ("x", "y"):
            words[qubit].append(f"X@{(clocks[qubit] + PULSE / 2) / (1000 * wait):.12f}")
        clocks[qubit] += each.params[0] if each.name == "delay" else PULSE * (each.name in ("x", "y"))
    return PulseSequence.parse("/".join(map(" ".join, words)), QUBITS)


def trial(_: object, seed: int) -> Array:
    """For each wait and each pass, the process infidelity."""
    line = Line.drawn(rng := np.random.default_rng(FIRST_SEED + seed))
    chip, true, found = line.learned(seed), line.simulator(range(QUBITS)).dynamics(rng), []
    with catch_warnings(action="ignore"):
        sequences = [(wait, sequence_of(each, wait)) for wait in WAITS for each in padded(chip, wait)]
    for wait, sequence in sequences:
        assert not any(len(train) % 2 for train in sequence.trains)
        kept = [np.r_[1, [(1 - 4 / 3 * PULSE_ERROR) ** len(train)] * 3] for train in sequence.trains]
        diagonal = true.under(sequence, np.array([wait]))[0].diagonal()
        found.append(1 - np.mean(diagonal * np.einsum("a,b,c,d", *kept).ravel()))
    return np.reshape(found, (len(WAITS), -1))


def main(arguments: Sequence[str] | None = None) -> None:
    study = Study("decoupling", __doc__, 8, arguments)
    study.tabulate({}, ["No pulses", "XX", "XY4", "Context-aware", "Learned", "Over the best other (worst)"], list)
    for wait, found in zip(WAITS, np.swapaxes(study.repeat(trial, None), 0, 1), strict=True):
        ratios = found[:, -1] / found[:, :-1].min(axis=1)
        cells = [f"{each.mean():.1%} ({each.max():.1%})" for each in found.T]
        study.add_row(f"a wait of {wait:g} µs", [*cells, f"{ratios.mean():.2f} ({ratios.max():.2f})"])


if __name__ == "__main__":
    main()
