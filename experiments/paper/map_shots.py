"""The infidelity of the fit to random full-rank maps against the number of shots, for one to three qubits."""

from pathlib import Path

import numpy as np

import qlt
from experiments.paper.common import run
from experiments.paper.shots import Infidelities, against_shots
from qlt.algebra.fidelity import map_fidelity
from qlt.estimators.optimizers import Adam
from qlt.estimators.results import Spam
from qlt.inference.paper.stages import batch_maps
from qlt.sources.base import Acquisition


def measure(devices: list[Acquisition]) -> Infidelities:
    """SPAM is known exactly, as in the paper."""
    spams = [Spam(device.truth.rho, device.truth.povm) for device in devices]
    tables, truth = np.array([each.counts.table for each in devices]), np.array([each.truth.maps for each in devices])
    fits = {
        "paper": batch_maps(tables, spams, np.array([truth.shape[-1]]), Adam(), seed=0),
        "default": np.array([qlt.fit_maps(each.counts, spam).ptm for each, spam in zip(devices, spams, strict=True)]),
    }
    return {("map", name): 1 - map_fidelity(ptm, truth) for name, ptm in fits.items()}


def experiment(quick: bool, folder: Path) -> dict[int, Infidelities]:
    return against_shots(measure, quick, folder / "map_shots")


if __name__ == "__main__":
    run(experiment, __doc__)
