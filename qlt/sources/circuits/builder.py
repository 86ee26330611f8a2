"""The one circuit builder: every circuit of an experiment, in the order in which they run."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, product
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure

from qlt.arrays import Array
from qlt.counts.sequences import AXES, FREE, Pulse, PulseSequence
from qlt.counts.settings import BASES, PREPARATIONS, basis_labels, preparation_labels
from qlt.counts.table import require_size
from qlt.errors import QltError
from qlt.notices import Notice
from qlt.seeds import random_stream
from qlt.sources.base import Plan
from qlt.sources.chip.layout import Patch
from qlt.sources.circuits.design import CircuitDesign, realise_times
from qlt.sources.circuits.jobs.results import Label, PulsedLabel
from qlt.sources.circuits.machines.device import STAR_MACHINE, Controls
from qlt.sources.circuits.native import Placed, UncoupledError, assembled, native_gates, read_qasm, rotation_gates
from qlt.sources.circuits.pulse_timing import STATED_LENGTHS, PulseClock

MAX_INSTRUCTIONS = 100_000
REPETITION = "repetition"
"""The label of the barrier that ends each repetition of the studied circuit."""
REST = (0.0, 0.0)
"""A pulse of no amplitude."""
MISPLACED = 0.01
"""The share of the pulses' mean spacing by which a centre may miss its place without a warning."""

Rotations = list[tuple[float, float]]
"""θ and φ of rotations in a row."""


class Experiment:
    """Each circuit is preparation, barrier, wait, barrier, change of basis, barrier and measurement.

    A circuit's qubit i is physical qubit i, unless the backend numbers them otherwise. Its bit i is read from
    ``design.qubits[i]``. No gate of qlt's own turns further than π/2 where the device may play that as two pulses.

    The patches ``alongside`` get the same rotations and delays at the same time, and their bits follow in order.
    """

    def __init__(self, design: CircuitDesign, plan: Plan, controls: Controls, alongside: Sequence[Patch] = ()) -> None:
        self.patches = [tuple(design.qubits), *alongside]
        self._measured = [qubit for patch in self.patches for qubit in patch]
        self._asked_step = design.step
        if design.padded_qubit is not None and design.padded_qubit in controls.pulse_times:
            design = replace(design, step=controls.pulse_times[design.padded_qubit])
        plan = plan.in_unit("us", design.step if design.wait == "circuit" else None)
        self.design, self.plan, self.controls = design, plan, controls
        self.tick = (controls.granularity or design.granularity) if design.wait == "delay" else design.step
        require_size(len(design.qubits), len(plan.grid.times))
        self.times, self.centres, self._shift = realise_times(plan.grid, self.tick)
        require_size(len(design.qubits), len(self.times))
        self.centres = self.centres if FREE in plan.sequences else None
        self.waits = plan.waits(self.times)
        self._repeats = plan.repeats_by_wait(len(design.qubits), self.times)
        self.order = np.concatenate([self._shuffle(index) for index in range(design.passes)])
        """(index in ``waits`` or −1 for calibration, preparation, basis) of each circuit, (N, 3)."""
        self.pass_length = len(self.order) // design.passes
        self.passes = [range(start, start + self.pass_length) for start in range(0, len(self), self.pass_length)]
        self._used = (*self._measured, *([] if design.padded_qubit is None else [design.padded_qubit]))
        self._require_capable_device()
        self.studied = self._read_studied_circuit()
        """The optional circuit in native gates, on positions in ``design.qubits``."""
        indices = {qubit: controls.indices[qubit] if controls.indices else qubit for qubit in self._used}
        self._empty = QuantumCircuit(max(indices.values()) + 1, len(self._measured))
        self._wires = {qubit: self._empty.qubits[index] for qubit, index in indices.items()}
        self._barrier = self._place([(Barrier(len(self._used)), self._used)])
        self._preparations = self._preparation_layers()
        self._bases = self._rotation_layers([turn] for turn in BASES.values())
        self._pi_lengths = self._lengths_of_pulses()
        self._misplaced = 0.0
        used = [own.any() for own in self._repeats[1:]]
        self._waits = [*(self._wait(*wait) if use else [] for wait, use in zip(self.waits, used, strict=True)), []]
        bits = zip(self._measured, self._empty.clbits, strict=True)
        self._readout = [CircuitInstruction(Measure(), [self._wires[qubit]], [bit]) for qubit, bit in bits]

    def __len__(self) -> int:
        return len(self.order)

    @property
    def most_instructions(self) -> int:
        """Count the instructions in the longest circuit, for each patch."""
        layers = self._preparations, self._waits, self._bases, [self._readout]
        return ceil(sum(max(map(len, layer)) for layer in layers) / len(self.patches))

    def label(self, position: int) -> Label | PulsedLabel:
        wait, preparation, basis = self.order[position]
        qubits = len(self.design.qubits)
        setting = preparation_labels(qubits)[preparation], basis_labels(qubits)[basis]
        if wait < 0:
            return Label(None, *setting)
        sequence, time = self.waits[wait]
        return Label(time, *setting) if sequence == FREE else PulsedLabel(time, *setting, sequence)

    def pulse_length(self, patch: Sequence[int]) -> float | None:
        """Return the longest π pulse on the patch's qubits, or None if they get none."""
        return max((self._pi_lengths[qubit] for qubit in patch if qubit in self._pi_lengths), default=None)

    def name(self, position: int) -> str:
        """Return a name that tells the circuit from every other, in this experiment or another."""
        time, preparation, basis = (label := self.label(position))[:3]
        suffix = "" if label.sequence == FREE else f"_sequence{self.plan.pulsed.index(label.sequence) + 1}"
        suffix += f"_pass{position // self.pass_length + 1}" if self.design.passes > 1 else ""
        suffix += "" if self.plan.circuits is None else f"_{position}"
        return f"qlt_{self.digest}_{'spam' if time is None else time}_{preparation}_{basis}{suffix}"

    def circuit(self, position: int) -> QuantumCircuit:
        time, preparation, basis = self.order[position]
        layers = self._preparations[preparation], self._waits[time], self._bases[basis], self._readout
        circuit = assembled(self._empty, chain(*layers), self.name(position))
        circuit.metadata = {"name": circuit.name, **(label := self.label(position))._asdict()}
        if label.sequence != FREE:
            circuit.metadata["pulse_length_us"] = self.pulse_length(self._measured)
        return circuit

    @cached_property
    def identity(self) -> dict[str, Any]:
        """Return everything that decides what is measured, as plain values."""
        design, plan = self.design, self.plan
        studied = [(gate.name, [_rounded(value) for value in gate.params], qubits) for gate, qubits in self.studied]
        return {
            "qubits": design.qubits,
            "wait": design.wait,
            "step": None if design.wait == "delay" else float(design.step),
            "auxiliary": design.padded_qubit,
            "circuit": _sha256(repr(studied).encode()) if studied else None,
            "times": self.times.tolist(),
            "shots": None if plan.shots is None else int(plan.shots),
            "subset": None if plan.subset is None else int(plan.subset),
            "calibration": plan.calibration,
            "seed": int(plan.seed),
            "order": _sha256(self.order.astype("<i8").tobytes()),
            **({"passes": int(design.passes)} if design.passes > 1 else {}),
            **({"alongside": self.patches[1:]} if len(self.patches) > 1 else {}),
            **(self._pulses_identity() if plan.pulsed else {}),
        }

    def _pulses_identity(self) -> dict[str, Any]:
        stated = [pair for pair in sorted(self._pi_lengths.items()) if pair[0] in self.controls.pi_lengths]
        assumed = float(self.design.pulse_length or 0) if self._assumes_length else None
        return {"sequences": list(self.plan.sequences), STATED_LENGTHS: stated, "pulse_length": assumed}

    @property
    def _assumes_length(self) -> bool:
        return not self.controls.instant_pulses and not self._pi_lengths.keys() <= self.controls.pi_lengths.keys()

    @property
    def warnings(self) -> tuple[str, ...]:
        found = []
        if not np.isclose(self._asked_step, self.design.step, rtol=1e-6, atol=0):
            found.append(
                Notice(
                    "stated_duration",
                    f"the backend states that a padding pulse lasts {self.design.step:g} µs, which replaces"
                    f" step = {self._asked_step:g} µs",
                )
            )
        if self._shift > 1e-9 * self.times.max():
            found.append(
                Notice(
                    "rounded_times",
                    f"the times were rounded to multiples of {self.tick:g} µs, by up to {self._shift:.3g} µs;"
                    " the counts and all results use the rounded times",
                )
            )
        asked = self.design.pulse_length
        if self._assumes_length:
            found.append(
                Notice(
                    "unstated_duration",
                    f"the times of pulsed waits assume that a π pulse lasts pulse_length = {asked:g} µs on this"
                    " backend",
                )
            )
        elif asked is not None and not np.allclose(list(self._pi_lengths.values()), asked, rtol=1e-6, atol=0):
            found.append(
                Notice("stated_duration", f"the backend's own length of a π pulse replaces pulse_length = {asked:g} µs")
            )
        if self._misplaced > MISPLACED:
            found.append(
                Notice(
                    "rounded_pulses",
                    f"pulses start at multiples of {self.tick:g} µs, which moves some by {self._misplaced:.0%} of their"
                    " mean spacing; the results take them to be in their places",
                )
            )
        return tuple(found)

    @cached_property
    def digest(self) -> str:
        return _sha256(repr(self.identity).encode())[:8]

    def _shuffle(self, earlier_passes: int) -> Array:
        """Shuffle the circuits, so that any drift of the device falls on all times alike and cannot pass for memory."""
        repeats = self._repeats
        stream = random_stream(self.plan.seed, "order", *([earlier_passes] if earlier_passes else []))
        return stream.permutation(np.repeat(np.argwhere(repeats) - [1, 0, 0], repeats[repeats > 0], axis=0))

    def _read_studied_circuit(self) -> list[Placed]:
        given = self.design.circuit
        if given is None:
            return []
        circuit = given if isinstance(given, QuantumCircuit) else read_qasm(Path(given).expanduser())
        if circuit.num_qubits > len(self.design.qubits):
            raise QltError(f"the circuit has {circuit.num_qubits} qubits, more than the measured {self.design.qubits}")
        try:
            placed = native_gates(circuit, self.controls.gates, self._coupled)
        except UncoupledError as error:
            advice = f"qlt does no routing, so choose other qubits than {self.design.qubits}"
            raise QltError(STAR_MACHINE if self.controls.star else f"{error}: {advice}") from None
        if all(gate.name == "barrier" for gate, _ in placed):
            raise QltError("the circuit holds no gate")
        return placed

    def _coupled(self, gate: str, pair: tuple[int, ...]) -> bool:
        couplers = self.controls.couplers
        return couplers is None or (gate, self.design.qubits[pair[0]], self.design.qubits[pair[1]]) in couplers

    def _require_capable_device(self) -> None:
        available, indices, shortest = self.controls.qubits, self.controls.indices, self.controls.shortest_delay
        if indices is not None:
            if missing := [qubit for qubit in self._used if qubit not in indices]:
                role = "qubits" if missing[0] in self._measured else "auxiliary"
                raise QltError(f"the backend has the qubits {sorted(indices)}, but {role} asks for {missing[0]}")
        elif available is not None and max(self._used) >= available:
            role = "qubits" if max(self._used) in self._measured else "auxiliary"
            raise QltError(f"the backend has the qubits 0 to {available - 1}, but {role} asks for {max(self._used)}")
        if self.design.wait == "delay" and "delay" not in self.controls.gates:
            raise QltError("the backend has no delay instruction: use wait=padding")
        if self.design.wait == "delay" and (brief := [time for time in self.times if 0 < time < shortest]):
            raise QltError(f"this machine would lengthen a wait of {brief[0]:g} µs to its shortest, {shortest:g} µs")

    def _lengths_of_pulses(self) -> dict[int, float]:
        """Return the length of a π pulse on each qubit that gets any."""
        if self.plan.pulsed and self.design.wait != "delay":
            raise QltError(
                f"pulses stand between delays, and wait={self.design.wait} counts the time in gates: use wait=delay,"
                " or no sequences"
            )
        lengths = {}
        for qubit in {qubit for label in self.plan.pulsed for qubit, train in self._trains(label) if train}:
            stated = 0.0 if self.controls.instant_pulses else self.controls.pi_lengths.get(qubit)
            if (length := self.design.pulse_length if stated is None else stated) is None:
                raise QltError(
                    f"the backend does not state how long a π pulse lasts on qubit {qubit}, so the pulses cannot be"
                    " placed: give source.pulse_length, in µs"
                )
            lengths[qubit] = float(f"{length:.12g}")
        return lengths

    def _trains(self, label: str) -> list[tuple[int, tuple[Pulse, ...]]]:
        trains = PulseSequence.parse(label, len(self.design.qubits)).trains
        return [pair for patch in self.patches for pair in zip(patch, trains, strict=True)]

    def _place(self, placed: Iterable[Placed]) -> list[CircuitInstruction]:
        return [CircuitInstruction(gate, [self._wires[qubit] for qubit in qubits]) for gate, qubits in placed]

    def _rotation(self, qubit: int, theta: float, phi: float) -> list[CircuitInstruction]:
        return self._place((gate, (qubit,)) for gate in rotation_gates(theta, phi, self.controls.gates))

    def _rotation_layers(self, choices: Iterable[Rotations]) -> list[list[CircuitInstruction]]:
        """Build a layer of rotations and a barrier for every combination of choices, in the labels' order."""
        choices = list(choices)
        played = [
            [[gate for qubit in alike for turn in turns for gate in self._rotation(qubit, *turn)] for turns in choices]
            for alike in zip(*self.patches, strict=True)
        ]
        return [[gate for part in (*layer, self._barrier) for gate in part] for layer in product(*played)]

    def _preparation_layers(self) -> list[list[CircuitInstruction]]:
        """Where π may take two pulses, every preparation takes two, so that all end together."""
        gates = self.controls.gates
        if self.controls.whole_turns or ("x" in gates and "r" not in gates):
            return self._rotation_layers([turn] for turn in PREPARATIONS.values())
        halves = [
            [(np.pi / 2, phi)] * 2 if theta == np.pi else [REST, (theta, phi)] for theta, phi in PREPARATIONS.values()
        ]
        if self._rotation(self.design.qubits[0], *REST):
            return self._rotation_layers(halves)
        # No gate stands for a rest, so a barrier holds the second pulse back.
        firsts, seconds = (self._rotation_layers([turns[half]] for turns in halves) for half in (0, 1))
        return [first + second for first, second in zip(firsts, seconds, strict=True)]

    def _wait(self, sequence: str, time: float) -> list[CircuitInstruction]:
        design = self.design
        studied = self._place((gate, tuple(design.qubits[i] for i in qubits)) for gate, qubits in self.studied)
        if design.wait == "circuit":
            return self._repeat(studied + self._place([(Barrier(len(self._used), REPETITION), self._used)]), time)
        before = studied + self._barrier if studied else []
        if design.padded_qubit is not None:
            step = self._rotation(design.padded_qubit, np.pi if self.controls.whole_turns else np.pi / 2, 0.0)
            if self.controls.idles_in_delays_only and "delay" in self.controls.gates:
                step += self._delays(design.step)
            return before + self._repeat(step + self._barrier, time)
        if sequence != FREE:
            return before + self._pulsed_delays(sequence, time) + self._barrier
        return before if time == 0 else before + self._delays(time - self.controls.delay_margin) + self._barrier

    def _pulsed_delays(self, sequence: str, time: float) -> list[CircuitInstruction]:
        """Each qubit's delays and pulses add up to ``time``, so no barrier need stand between them."""
        clock, played = PulseClock(self.tick, self.controls.shortest_delay), []
        refusal = f"the sequence {sequence[:60]!r} cannot be played in a wait of {time:g} µs"
        for qubit, train in self._trains(sequence):
            try:
                gaps, shift = clock.timing(train, time, self._pi_lengths.get(qubit, 0.0))
            except QltError as error:
                raise QltError(f"{refusal}: {error}. Choose longer times, or fewer pulses") from None
            self._misplaced = max(self._misplaced, shift * len(train) / time)
            pulses = {axis: self._pi_pulse(qubit, AXES[axis]) for axis in {pulse.axis for pulse in train}}
            for gap, pulse in zip(gaps, [*(pulses[pulse.axis] for pulse in train), []], strict=True):
                played += (self._delays(gap - self.controls.delay_margin, [qubit]) if gap else []) + pulse
        if len(played) > MAX_INSTRUCTIONS:
            raise QltError(f"{refusal}: it takes {len(played)} instructions, and the limit is {MAX_INSTRUCTIONS}")
        return played

    def _pi_pulse(self, qubit: int, phase: float) -> list[CircuitInstruction]:
        """Build a π pulse. With the gate r it is two quarter turns, which last the same however the machine plays π."""
        if "r" in self.controls.gates and not self.controls.instant_pulses:
            return 2 * self._rotation(qubit, np.pi / 2, phase)
        return self._rotation(qubit, np.pi, phase)

    def _delays(self, time: float, qubits: Sequence[int] = ()) -> list[CircuitInstruction]:
        sample = self.controls.sample_time
        # QPY files forget a delay's unit and read it as dt, which IQM's adapter takes for 1 ns.
        delay = Delay(round(time / sample), "dt") if sample else Delay(float(f"{time * 1e3:.12g}"), "ns")
        return self._place((delay, (qubit,)) for qubit in qubits or self._measured)

    def _repeat(self, step: list[CircuitInstruction], time: float) -> list[CircuitInstruction]:
        steps = round(time / self.design.step)
        if steps * len(step) > MAX_INSTRUCTIONS:
            raise QltError(
                f"a wait of {time:g} µs takes {steps} steps of {len(step)} instructions,"
                f" and the limit is {MAX_INSTRUCTIONS} instructions"
            )
        return step * steps


def _rounded(parameter: Any) -> Any:
    """Drop the last digits and the sign of zero, which differ from machine to machine."""
    return (np.asarray(parameter, dtype=complex).round(9) + 0).tolist()


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
