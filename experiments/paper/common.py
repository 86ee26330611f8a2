"""The command line, the files and the simulated benchmark that the paper's experiments share."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

import qlt
from qlt.atomic import atomic_write, write_text
from qlt.inference.findings import Analysis
from qlt.progress import show_progress
from qlt.report.figures.canvas import COLOURS, FORMATS, WIDTH, Style, figure_style, render
from qlt.sources.base import Acquisition, Plan
from qlt.sources.environment import EnvironmentSimulator
from qlt.sources.grids import TimeGrid

TIMES = (0.1, 0.2, 0.3, 0.4)
PAPER_SAMPLES = 6
STYLES: dict[str, Style] = {
    "paper": {"marker": "x", "color": COLOURS[1], "linestyle": "none", "label": "estimator=paper"},
    "default": {"marker": "o", "markersize": 2.2, "color": COLOURS[0], "linestyle": "none", "label": "default"},
    "truth": {"marker": "_", "markersize": 7, "color": "black", "linestyle": "none", "label": "truth"},
}


def run(experiment: Callable[[bool, Path], object], summary: str | None, argv: Sequence[str] | None = None) -> None:
    """Parse the command line, and call ``experiment(quick, folder)``."""
    parser = argparse.ArgumentParser(description=summary)
    parser.add_argument("--quick", action="store_true", help="one qubit and few draws, in seconds")
    parser.add_argument("--output", type=Path, default=Path("outputs/experiments/paper"), metavar="DIR")
    arguments = parser.parse_args(argv)
    with show_progress(), figure_style():
        experiment(arguments.quick, arguments.output)
    print(f"Written to {arguments.output}")


def save_table(path: Path, caption: str, rows: Sequence[dict[str, str]]) -> None:
    """Print the rows as a Markdown table, and write it."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    text = f"{caption} Simulated data.\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)
    print(text)
    write_text(path.with_suffix(".md"), text)


def blank_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def save_figure(path: Path, figure: Figure) -> None:
    """With the first panel's legend along the bottom, as PNG and PDF."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(handles))
    figure.suptitle("Simulated data", x=0.995, ha="right", size=7)
    for extension in FORMATS:
        with atomic_write(path.with_suffix(f".{extension}")) as file:
            file.write(render(figure, extension))


def benchmark(quick: bool, seed: int = 0) -> Acquisition:
    """Two qubits coupled to two damped ones, 10⁴ shots, and the paper's rule for dt. Each seed is another device.

    All settings calibrate. The paper's estimator reads only the Z-basis rows of them.
    """
    return EnvironmentSimulator(1 if quick else 2).acquire(Plan(TimeGrid(TIMES, change=0.02), seed=seed))


def both_analyses(acquisition: Acquisition, resample: bool) -> dict[str, Analysis]:
    """The same counts through the paper's estimator, with its six bootstrap samples, and through the default."""
    counts, at, truth = acquisition.counts, acquisition.centres, acquisition.truth
    return {
        "paper": qlt.analyze(counts, at, "paper", bootstrap=PAPER_SAMPLES if resample else 0, truth=truth),
        "default": qlt.analyze(counts, at, truth=truth, **({} if resample else {"bootstrap": 0})),
    }
