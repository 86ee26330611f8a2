"""The report's main panels, on axes of your own and in your own style. Each function returns the axes.

Without ``ax`` they draw on pyplot's current axes. Qubits count from 1.
"""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes

from qlt.counts.sequences import FREE, PulseSequence
from qlt.counts.table import Counts
from qlt.device.results import Curve
from qlt.errors import QltError, require_choice, require_integer, require_type
from qlt.inference.findings import Analysis
from qlt.report.figures.curves import Panel, draw_panel, phase_panel, qubit_panels
from qlt.report.figures.drift import QUANTITIES, draw_drift
from qlt.report.figures.generator import draw_hamiltonian, draw_rates
from qlt.report.figures.noise import draw_spectrum
from qlt.report.figures.sequences import sequence_panels
from qlt.report.figures.sweeps import draw_sweeps
from qlt.report.views.curves import Curves
from qlt.report.views.view import View

_NO_MODEL = "this result has no device model to draw, or an older qlt stored it: analyse the counts again"


def plot_decay(result: Analysis, counts: Counts, qubit: int = 1, ax: Axes | None = None) -> Axes:
    """Draw what is left of the difference in ⟨Z⟩ between |0⟩ and |1⟩: the counts, corrected for SPAM, and the model."""
    return _plot_qubit("decay", result, counts, qubit, ax)


def plot_ramsey(result: Analysis, counts: Counts, qubit: int = 1, ax: Axes | None = None) -> Axes:
    """Draw ⟨X⟩ and ⟨Y⟩ after X+, with the other qubits in |0⟩ if the counts allow it."""
    return _plot_qubit("ramsey", result, counts, qubit, ax)


def plot_coherence(result: Analysis, counts: Counts, qubit: int = 1, ax: Axes | None = None) -> Axes:
    """Draw the envelope of the Ramsey fringes, in which a revival shows."""
    return _plot_qubit("coherence", result, counts, qubit, ax)


def plot_conditional_phase(
    result: Analysis, counts: Counts, qubits: Sequence[int] = (1, 2), ax: Axes | None = None
) -> Axes:
    """Draw one qubit's phase with the other in |0⟩, less that with it in |1⟩. A ZZ coupling makes it 2πζt."""
    view, curves = _with_curves(result, counts)
    require_type("qubits", qubits, tuple | list, "a pair such as (1, 2)")
    if len(qubits) != 2 or len(pair := sorted({_index(view, qubit) for qubit in qubits})) != 2:
        raise QltError(f"qubits must be two different qubits, such as (1, 2), got {qubits}")
    return _plot_panel(view, phase_panel(curves, (pair[0], pair[1])), ax)


def plot_sequence(
    result: Analysis, counts: Counts, sequence: str = "echo", qubit: int = 1, ax: Axes | None = None
) -> Axes:
    """Draw the sweep with those pulses in the wait, as it was measured, and the device model."""
    require_type("counts", counts, Counts)
    view, label = _view(result, counts), PulseSequence.parse(sequence, counts.qubits).label
    if counts.readings and result.curves:
        return _plot_sweeps(view, lambda curve: curve.sequence == label, ax)
    if label not in counts.pulsed:
        raise QltError(f"the counts have no pulsed rows of {label}; they have {', '.join(counts.pulsed) or 'none'}")
    if not (panels := sequence_panels(view, label, counts.pulsed[label])):
        raise QltError(_NO_MODEL)
    return _plot_panel(view, panels[_index(view, qubit)], ax)


def plot_spectrum(result: Analysis, qubit: int = 1, ax: Axes | None = None) -> Axes:
    """Draw the spectral density of the qubit's frequency noise with its 95% band, on logarithmic axes."""
    view = _view(result)
    index, fit = _index(view, qubit), result.markovian_fit
    if not (spectra := [each for each in (fit.spectra if fit else ()) if each.qubit == index + 1]):
        raise QltError(f"this result has no spectrum for qubit {qubit}: only noise that is correlated in time gets one")
    ax = _axes(view, ax)
    draw_spectrum(ax, view, spectra[0])
    return ax


def plot_hamiltonian(result: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the largest Hamiltonian terms of L(t), with 95% intervals, over those of the device model."""
    view = _with_generator(result)
    ax = _axes(view, ax)
    ax.legend(handles=draw_hamiltonian(ax, view))
    return ax


def plot_rates(result: Analysis, ax: Axes | None = None) -> Axes:
    """Draw the highest rates of L(t) and the lowest, with 95% intervals, over those of the device model."""
    view = _with_generator(result)
    ax = _axes(view, ax)
    ax.legend(handles=draw_rates(ax, view))
    return ax


def plot_drift(result: Analysis, quantity: str = "t1", qubit: int = 1, ax: Axes | None = None) -> Axes:
    """Draw ``t1``, ``t2`` or ``detunings``, job by job, with 95% intervals."""
    view = _view(result)
    require_choice("quantity", quantity, QUANTITIES)
    index = _index(view, qubit)
    if not result.drift.jobs:
        raise QltError(result.drift.statement)
    ax = _axes(view, ax)
    draw_drift(ax, view, quantity, index)
    return ax


def _plot_qubit(kind: str, result: Analysis, counts: Counts, qubit: int, ax: Axes | None) -> Axes:
    require_type("counts", counts, Counts)
    if counts.readings and _view(result).analysis.curves and kind != "coherence":
        return _plot_sweeps(_view(result), lambda c: c.sequence == FREE and (c.basis == "Z") == (kind == "decay"), ax)
    view, curves = _with_curves(result, counts)
    return _plot_panel(view, qubit_panels(view, curves, _index(view, qubit))[kind], ax)


def _plot_sweeps(view: View, wanted: Callable[[Curve], bool], ax: Axes | None) -> Axes:
    """Draw sweeps as they were measured, for voltages and the other rows that no table of counts holds."""
    if not (curves := list(filter(wanted, view.analysis.curves))):
        raise QltError("these data hold no such sweep")
    ax = _axes(view, ax)
    draw_sweeps(ax, view, curves)
    return ax


def _plot_panel(view: View, content: Panel, ax: Axes | None) -> Axes:
    if content.empty:
        raise QltError(f'the counts lack the settings or the shots for "{content.title}"')
    ax = _axes(view, ax)
    draw_panel(ax, view, content)
    if len(content.curves) > 1:
        ax.legend()
    return ax


def _view(result: Analysis, counts: Counts | None = None) -> View:
    require_type("result", result, Analysis, "what qlt.analyze or qlt.load_analysis returns")
    return View(result, counts=counts)


def _with_curves(result: Analysis, counts: Counts) -> tuple[View, Curves]:
    require_type("counts", counts, Counts)
    if not len(counts.times):
        raise QltError("the data have no counts after free waits: plot_sequence draws those with pulses")
    if (curves := (view := _view(result, counts)).curves) is None:
        raise QltError(_NO_MODEL)
    return view, curves


def _with_generator(result: Analysis) -> View:
    if not (view := _view(result)).determined.any():
        raise QltError("the data do not determine the generator at any time")
    return view


def _index(view: View, qubit: int) -> int:
    require_integer("qubit", qubit, 1)
    if qubit > view.analysis.qubits:
        raise QltError(f"there is no qubit {qubit}: the result has {view.analysis.qubits}, counted from 1")
    return qubit - 1


def _axes(view: View, ax: Axes | None) -> Axes:
    require_type("ax", ax, Axes | None, "Matplotlib axes")
    if ax is None:
        import matplotlib.pyplot as plt  # it picks a backend, which the report never needs

        ax = plt.gca()
    if view.simulated:
        ax.text(0.99, 0.01, "Simulated data", transform=ax.transAxes, ha="right", va="bottom", size="x-small")
    return ax
