"""The infidelity of the fitted state and POVM against the number of shots, for one to three qubits."""

from pathlib import Path

import numpy as np

import qlt
from experiments.paper.common import run
from experiments.paper.shots import Infidelities, against_shots
from qlt.algebra.fidelity import povm_fidelity, state_fidelity
from qlt.estimators.optimizers import Adam
from qlt.inference.paper.stages import batch_spam, calibration_rows
from qlt.sources.base import Acquisition


def measure(devices: list[Acquisition]) -> Infidelities:
    """Adam on the Z-basis rows, and the default on all rows."""
    tables = np.array([calibration_rows(device.counts, "z") for device in devices])
    fits = {
        "paper": batch_spam(tables, Adam(), range(len(devices))),
        "default": [qlt.fit_spam(device.counts) for device in devices],
    }
    rho, povm = np.array([device.truth.rho for device in devices]), np.array([device.truth.povm for device in devices])
    results = {}
    for name, spams in fits.items():
        if stuck := sum(not spam.convergence.converged for spam in spams):
            print(f"{stuck} of {len(spams)} fits did not converge ({name}, {devices[0].counts.qubits} qubit(s))")
        results["state", name] = 1 - state_fidelity(np.array([spam.rho for spam in spams]), rho)
        results["POVM", name] = 1 - povm_fidelity(np.array([spam.povm for spam in spams]), povm)
    return results


def experiment(quick: bool, folder: Path) -> dict[int, Infidelities]:
    return against_shots(measure, quick, folder / "spam_shots")


if __name__ == "__main__":
    run(experiment, __doc__)
