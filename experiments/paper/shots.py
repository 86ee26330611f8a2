"""What the two studies against the number of shots share."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from experiments.paper.common import STYLES, blank_figure, save_figure, save_table
from qlt.arrays import Array
from qlt.report.figures.canvas import COLOURS, plain_ticks
from qlt.sources.base import Acquisition, Plan
from qlt.sources.grids import TimeGrid
from qlt.sources.kraus import KrausSimulator

Infidelities = dict[tuple[str, str], Array]
"""By quantity and estimator."""


def against_shots(
    measure: Callable[[list[Acquisition]], Infidelities], quick: bool, path: Path
) -> dict[int, Infidelities]:
    """Give ``measure`` all draws of one size as a batch. Returns, for each size, arrays (shots, draws)."""
    sizes, shots, draws = ((1,), (100, 10_000), 4) if quick else ((1, 2, 3), (100, 1000, 10_000, 100_000), 20)
    results = {}
    for qubits in sizes:
        devices = [
            KrausSimulator(qubits, model_seed=draw).acquire(Plan(TimeGrid([1.0]), number, seed=level * draws + draw))
            for level, number in enumerate(shots)
            for draw in range(draws)
        ]
        results[qubits] = {key: np.reshape(values, (len(shots), draws)) for key, values in measure(devices).items()}
    rows = [
        {"Infidelity": quantity, "Qubits": str(qubits), "Estimator": name}
        | {f"{number} shots": f"{row.mean():.2g} ± {row.std():.1g}" for number, row in zip(shots, values, strict=True)}
        for qubits, found in results.items()
        for (quantity, name), values in found.items()
    ]
    save_table(path, f"Mean ± standard deviation over {draws} random devices.", rows)
    save_figure(path, _draw(shots, results))
    return results


def _draw(shots: Sequence[int], results: dict[int, Infidelities]) -> Figure:
    figure, quantities = blank_figure(2.6), list(dict.fromkeys(quantity for quantity, _ in results[1]))
    panels = dict(zip(quantities, figure.subplots(1, len(quantities), squeeze=False)[0], strict=True))
    for qubits, found in results.items():
        for (quantity, name), values in found.items():
            style = STYLES[name] | {"color": COLOURS[qubits - 1], "linestyle": "--" if name == "paper" else "-"}
            style["label"] = f"n = {qubits}, {name}"
            places = np.array(shots) * 1.04 ** (2 * qubits - 4 + (name == "paper"))
            panels[quantity].errorbar(places, values.mean(axis=1), values.std(axis=1), elinewidth=0.5, **style)
    for quantity, axes in panels.items():
        axes.set(xscale="log", yscale="log", xlabel="shots", ylabel=f"1 − fidelity of the {quantity}")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        plain_ticks(axes.xaxis)
        plain_ticks(axes.yaxis)
    return figure
