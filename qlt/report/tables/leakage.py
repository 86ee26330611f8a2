"""What is known of the third level, as a table."""

import numpy as np

from qlt.device.model.three_outcomes import CONFUSIONS
from qlt.device.results import MarkovianFit
from qlt.report.tables.device import PERCENT
from qlt.report.tables.tomography import Table
from qlt.report.text.formatting import estimate_text, number
from qlt.report.views.units import Unit, finite_sizes
from qlt.report.views.view import View

_ANY = 0.1
"""A limit above this leakage per gate says nothing."""


def leakage_table(view: View, fit: MarkovianFit, readout: bool = False) -> Table:
    """List the numbers of level 2, if it was measured or looked for. ``readout`` adds its confusion matrix."""
    if (level := fit.third_level) is None or fit.leakage is None:
        return Table([], [])
    per = Unit("% per gate", 100) if view.counts_gates else view.rate_unit
    rows = [[per.label("leakage"), estimate_text(per.convert(fit.leakage))]]
    if not level.channels:
        rows[0][1] = f"none found, < {number(per.factor * float(fit.leakage.high))}"
    rows = rows if level.channels or fit.leakage.high < (_ANY if view.counts_gates else np.inf) else []
    for each in level.channels:
        name = f"  {each.name}, {'coherent' if each.coherent else 'incoherent'}"
        rows.append([name, estimate_text(per.convert(each.leakage))])
    rows += [[per.label("seepage"), estimate_text(per.convert(level.seepage))]] * bool(np.isfinite(level.seepage.value))
    time, several = view.duration_unit(float(finite_sizes(level.lifetime.value).max())), view.analysis.qubits > 1
    for qubit in np.flatnonzero(~np.isnan(level.lifetime.value)):
        name = time.label("lifetime" + f" on qubit {qubit + 1}" * several)
        rows.append([name, estimate_text(time.convert(level.lifetime[qubit]))])
    if readout and level.confusion:
        for qubit, kind in np.ndindex(level.confusion.value.shape):
            name = PERCENT.label(f"qubit {qubit + 1} " * several + CONFUSIONS[kind].replace("_", " "))
            rows.append([name, estimate_text(PERCENT.convert(level.confusion[qubit, kind]))])
    return Table(["level 2", "value"], rows)
