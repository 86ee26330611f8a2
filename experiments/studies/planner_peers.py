"""A planned pair beside T1, T2Ramsey and ZZRamsey of qiskit-experiments: one simulated device, the same total shots.

Both sides know the true T1 and T2 when they choose their delays. The peers' shots go in equal parts to T1 (both qubits
at once), to each qubit's Ramsey fringe and to ZZ, with their own circuits and their own fits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

import qlt
from experiments.studies.planner import SHOTS, run
from experiments.studies.runner import Study
from qlt.algebra.channels import unitary_to_ptm
from qlt.algebra.pauli import to_pauli
from qlt.arrays import Array
from qlt.sources.aer import AerSource
from qlt.sources.circuits.machines.chip import Chip

DELAYS = 50
FRINGES = 6
ZZ_DELAY = 1.5e-6
"""Its fit leaves out the neighbour's decay, which biases ZZ by 3% at 2 µs and by 12% at 12 µs. So the longer-lived
qubit is the neighbour, and the delays end about where that bias equals the noise."""
NAMES = ("T1 of 1 (ns)", "T1 of 2", "T2 of 1", "T2 of 2", "frequency of 1 (Hz)", "frequency of 2", "ZZ")
_SCALES = np.array([1e3] * 4 + [1e6] * 3)


def chances(circuit: Any, qubits: Sequence[int], chip: Chip) -> Array:
    """Of 0 and 1 on the circuit's one measured qubit, when its qubit i is the chip's ``qubits[i]``."""
    state, povm = to_pauli(chip.rho), to_pauli(chip.truth(np.zeros(1), np.eye(4)).povm)
    for instruction in circuit.data:
        gate, qubit = instruction.operation, qubits[circuit.find_bit(instruction.qubits[0]).index]
        if gate.name == "measure":
            return np.reshape(povm @ state, (2, 2)).sum(axis=1 - qubit)
        if gate.name == "delay" and qubit == qubits[0]:  # The delays of two qubits run side by side.
            state = chip.idle(gate.duration * 1e6) @ state
        elif gate.name not in ("delay", "barrier"):
            factors = [gate.to_matrix() if other == qubit else np.eye(2) for other in range(2)]
            state = unitary_to_ptm(np.kron(*factors)) @ state
    raise ValueError("the circuit measures nothing")


def peer_fit(experiment: Any, chip: Chip, rng: np.random.Generator) -> dict[str, float]:
    from qiskit_experiments.framework import ExperimentData

    circuits, data = experiment.circuits(), ExperimentData(experiment=experiment)
    shots = SHOTS // 4 // len(circuits)
    for circuit in circuits:
        zeros = int(rng.binomial(shots, chances(circuit, experiment.physical_qubits, chip)[0]))
        counts = {"0": zeros, "1": shots - zeros}
        data.add_data({"counts": counts, "shots": shots, "metadata": circuit.metadata, "meas_level": 2})
    experiment.analysis.set_options(plot=False)
    table = experiment.analysis.run(data).block_for_results().analysis_results(dataframe=True)
    return {name: value.nominal_value for name, value in zip(table["name"], table["value"], strict=True)}


def peers(chip: Chip, seed: int) -> Array:
    """T1 and T2, then the size of each frequency with the neighbour at rest and of ZZ, whose signs are conventions."""
    from qiskit_experiments.library import T1, T2Ramsey, ZZRamsey

    rng, t1, t2, frequencies = np.random.default_rng(seed), [], [], []
    for qubit in range(2):
        decay = T1([qubit], np.linspace(0, 4e-6 * max(chip.t1), DELAYS))
        t1.append(1e6 * peer_fit(decay, chip, rng)["T1"])
        span = 2e-6 * chip.t2[qubit]
        fringe = peer_fit(T2Ramsey([qubit], np.linspace(0, span, DELAYS), osc_freq=FRINGES / span), chip, rng)
        t2.append(1e6 * fringe["T2star"])
        frequencies.append(1e-6 * abs(fringe["Frequency"] - FRINGES / span))
    coupling = ZZRamsey([1, 0], min_delay=0, max_delay=ZZ_DELAY, num_delays=DELAYS // 2)
    return np.r_[t1, t2, frequencies, 1e-6 * abs(peer_fit(coupling, chip, rng)["zz"])]


def compared(t1: Any, t2: Any, detunings: Any, zz: Any) -> Array:
    return np.r_[t1, t2, abs(np.add(detunings, zz / 2)), abs(zz)]


def main(arguments: Sequence[str] | None = None) -> None:
    study, chip = Study("planner_peers", __doc__, 30, arguments, first_seed=500), AerSource().chip()
    seeds = range(study.options.first_seed, study.options.first_seed + study.options.trials)
    plan = qlt.make_plan(qlt.Guess(chip.t1, chip.t2, chip.detuning, chip.zz), SHOTS)
    fits = [qlt.fit_device(run(plan, chip, seed)) for seed in seeds]
    ours = [compared(fit.t1.value, fit.t2.value, fit.detunings.value, fit.couplings.value) for fit in fits]
    study.tabulate({}, NAMES, list)  # type: ignore[arg-type]
    for name, values in (("qlt", ours), ("qiskit-experiments", [peers(chip, seed) for seed in seeds])):
        errors = _SCALES * abs(values - compared(chip.t1, chip.t2, chip.detuning, chip.zz))
        cells = [f"{np.sqrt(np.mean(own**2)):.0f} ({own.max():.0f})" for own in errors.T]
        study.add_row(f"{name}: RMS error (worst)", cells)


if __name__ == "__main__":
    main()
