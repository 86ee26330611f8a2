"""The spectrum of each qubit's frequency noise, with its band."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from qlt.device.results import NoiseSpectrum
from qlt.report.figures.canvas import COLOURS, new_figure, panel_row, plain_ticks
from qlt.report.views.units import density_unit
from qlt.report.views.view import View

_DEEPEST = 1e-5
"""How far the axis reaches below the highest density, at most."""
_FEW_DECADES = 2.5
"""An axis that spans no more has ticks at 1, 2 and 5."""


def noise_figure(view: View) -> Figure | None:
    if not (fit := view.analysis.markovian_fit) or not fit.spectra:
        return None
    figure = new_figure(view, 2.7)
    for axes, spectrum in zip(panel_row(figure, len(fit.spectra), top=0.4, height=1.8), fit.spectra, strict=True):
        draw_spectrum(axes, view, spectrum)
        for axis, (low, high) in ((axes.xaxis, axes.get_xlim()), (axes.yaxis, axes.get_ylim())):
            dense = np.log10(high / low) < _FEW_DECADES
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if dense else (1,), numticks=12))
            plain_ticks(axis)
    return figure


def draw_spectrum(axes: Axes, view: View, spectrum: NoiseSpectrum) -> None:
    """A band that holds zero reaches the lower edge."""
    across = view.frequency_unit(float(np.median(spectrum.frequencies)))
    up = density_unit(view.analysis.time_unit)
    frequencies, density = spectrum.frequencies * across.factor, up.convert(spectrum.density)
    floor = max(np.where(density.low > 0, density.low, density.value).min() / 3, _DEEPEST * density.value.max())
    floor = floor or _DEEPEST * density.high.max()  # A fit of zero leaves only upper limits.
    axes.set(xscale="log", yscale="log", title=f"Qubit {spectrum.qubit}: frequency noise")
    band = density.low.clip(min=floor), density.high
    axes.fill_between(frequencies, *band, color=COLOURS[0], alpha=0.25, linewidth=0, label="95% band")
    axes.plot(frequencies, density.value, color=COLOURS[0], label="device model")
    axes.set(xlabel=across.label("frequency"), ylabel=up.label("density"), xlim=frequencies[[0, -1]])
    axes.set_ylim(bottom=floor)
