"""The fit of a CPTP map: qlt beside the paper's Adam and qiskit-experiments, on the same simulated counts.

The device is the paper's benchmark with perfect SPAM, which is what the peers assume, at 1024 shots. qlt and Adam fit
all times in one batch. The peers fit one by one, and for three qubits only the last time, where all are compared.
Three qubits get the peers' default of four preparations each, since with six their constrained fits need over 20 GB.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

import qlt
from experiments.speed.peers import FITTERS, peer_maps
from experiments.speed.timing import Table, duration, measure, options
from qlt.algebra.fidelity import map_fidelity
from qlt.arrays import Array
from qlt.counts.settings import PREPARATIONS, ideal_spam
from qlt.sources.base import Acquisition, Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid

CONTESTANTS = ("fit_maps", "fit_maps, the paper's loss", "Adam, the paper's loss", *FITTERS)


def fit(name: str, counts: qlt.Counts) -> Array:
    if name in FITTERS:
        return peer_maps(name, counts)
    spam = qlt.Spam(*ideal_spam(counts.qubits))
    if name.startswith("Adam"):
        from qlt.estimators.paper.adam_maps import fit_maps_with_adam

        return fit_maps_with_adam(counts, spam, None, qlt.Adam(), 0).ptm
    return qlt.fit_maps(counts, spam, weighting="variance" if name == "fit_maps" else "uniform").ptm


def device(qubits: int, times: int) -> Acquisition:
    plan = Plan(TimeGrid(np.linspace(0.4, 0.1, times).tolist()), 1024)
    acquisition = EnvironmentSimulator(qubits, 0, 0).acquire(plan)
    if qubits < 3:
        return acquisition
    kept = reduce(np.kron, [np.isin(list(PREPARATIONS), ("Z+", "Z-", "X+", "Y+"))] * qubits)
    counts = replace(acquisition.counts, table=acquisition.counts.table * kept[:, None, None])
    return replace(acquisition, counts=counts)


def quality(acquisition: Acquisition, ptm: Array) -> tuple[float, float]:
    """The mean fidelity and the paper's loss of the last maps."""
    table = acquisition.counts.table[-len(ptm) :]
    predicted = qlt.Spam(*ideal_spam(acquisition.counts.qubits)).probabilities(ptm)
    measured = table.any(axis=-1)
    loss = np.mean((table[measured] / table[measured].sum(axis=-1, keepdims=True) - predicted[measured]) ** 2)
    return float(map_fidelity(ptm, acquisition.truth.maps[-len(ptm) :]).mean()), float(loss)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = options(__doc__)
    parser.add_argument("--qubits", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--times", type=int, default=12)
    parser.add_argument("--limit", type=float, default=900, help="seconds for each contestant")
    chosen = parser.parse_args(arguments)
    columns = "Qubits", "Fit", "Time for each map", "Relative", "Peak memory", "Fidelity", "Loss × 10⁶"
    table, warm_up = Table(chosen.output / "speed_maps.md", columns), device(1, 1).counts
    for qubits in [1] if chosen.quick else chosen.qubits:
        acquisition, compared = device(qubits, chosen.times), chosen.times if qubits < 3 else 1
        whole, seconds = acquisition.counts, {}
        for name in CONTESTANTS:
            counts = qlt.Counts(whole.times[-compared:], whole.table[-compared:]) if name in FITTERS else whole
            timing = measure(fit, (name, counts), (name, warm_up), chosen.limit)
            if timing is None:
                table.add(qubits, name, f"over {chosen.limit:g} s, or out of memory", "", "", "", "")
                continue
            seconds[name] = timing.seconds / len(counts.times)
            fidelity, loss = quality(acquisition, timing.result[-compared:])
            cost = duration(seconds[name]), f"{seconds[name] / seconds.get('fit_maps', np.nan):,.1f}"
            table.add(qubits, name, *cost, f"{timing.megabytes:.0f} MB", f"{fidelity:.4f}", f"{1e6 * loss:.3f}")


if __name__ == "__main__":
    main()
