"""Table I: the fidelities of the state, the POVM and the maps on the simulated benchmark, over many devices."""

from pathlib import Path

import numpy as np

import qlt
from experiments.paper.common import TIMES, benchmark, run, save_table
from qlt.algebra.fidelity import map_fidelity, povm_fidelity, state_fidelity
from qlt.arrays import Array
from qlt.estimators.optimizers import Adam
from qlt.estimators.results import Spam
from qlt.inference.paper.stages import batch_maps, batch_spam, calibration_rows
from qlt.sources.base import Acquisition

PUBLISHED = np.array([[0.980, 0.989, 0.967], [0.984, 0.991, 0.983], [0.967, 0.968, 0.972], [0.973, 0.970, 0.992]])
"""State, POVM and map at each of the four times. The paper fits SPAM anew at each."""


def fidelities(device: Acquisition, spam: Spam, ptm: Array) -> list[float]:
    """Of the state, the POVM, and the maps at the four times."""
    maps = map_fidelity(ptm, device.truth.maps[np.isin(device.counts.times, TIMES)])
    return [state_fidelity(spam.rho, device.truth.rho), povm_fidelity(spam.povm, device.truth.povm), *maps]


def paper_fidelities(devices: list[Acquisition]) -> Array:
    """The first two stages of ``estimator=paper``, for all devices in one batch."""
    calibrations = np.array([calibration_rows(device.counts, "z") for device in devices])
    spams = batch_spam(calibrations, Adam(), range(len(devices)))
    tables = np.array([device.counts.table[np.isin(device.counts.times, TIMES)] for device in devices])
    maps = batch_maps(tables, spams, np.full(len(TIMES), tables.shape[-1] ** 2), Adam(), seed=0)
    return np.array([fidelities(*fit) for fit in zip(devices, spams, maps, strict=True)])


def default_fidelities(device: Acquisition) -> list[float]:
    analysis = qlt.analyze(device.counts, TIMES, bootstrap=0)
    return fidelities(device, analysis.spam, analysis.maps.ptm[np.isin(analysis.maps.times, TIMES)])


def experiment(quick: bool, folder: Path) -> dict[str, Array]:
    devices = [benchmark(quick, seed) for seed in range(3 if quick else 20)]
    results = {
        "estimator=paper": paper_fidelities(devices),
        "default": np.array(list(map(default_fidelities, devices))),
    }
    published = [f"{column.min():.3f} to {column.max():.3f}" for column in PUBLISHED.T[:2]]
    published += [f"{value:.3f}" for value in PUBLISHED[:, 2]]
    rows = [
        {"Fidelity": name, "Table I": published[k]}
        | {method: f"{values[:, k].mean():.3f} ± {values[:, k].std():.3f}" for method, values in results.items()}
        for k, name in enumerate(["state", "POVM", *(f"map, t = {time}" for time in TIMES)])
    ]
    caption = f"Mean ± standard deviation over {len(devices)} devices of {devices[0].counts.qubits} qubit(s)."
    save_table(folder / "table1", caption, rows)
    return results


if __name__ == "__main__":
    run(experiment, __doc__)
