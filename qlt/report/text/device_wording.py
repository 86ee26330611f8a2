"""What the tables of the device model leave to be said in sentences."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
from scipy.special import ndtri

from qlt.counts.pulses import PULSES
from qlt.device.results import MarkovianFit, NoiseSpectrum
from qlt.estimates import Estimate
from qlt.report.tables.device import DEGREES, OVERSHOOT, shows_echo, wander_table
from qlt.report.text.formatting import estimate_text, number
from qlt.report.text.wording import fits_poorly
from qlt.report.views.units import Unit
from qlt.report.views.view import View

_PULSE_LEVEL = 0.01
"""The chance that perfect pulses are called faulty, shared out over all of them."""
_AXIS_TERMS = 4


def rotation(view: View, fit: MarkovianFit) -> str:
    """Describe the rotation, if a gate was repeated, a drive is strong and steady, or a sweep shows its frequency."""
    if fit.rotation is None or (fits_poorly(fit) and not (view.counts_gates or view.analysis.swept)):
        return ""
    subject, unit = ("Each gate turns by", DEGREES) if view.counts_gates else ("H turns the state at", view.energy_unit)
    if view.analysis.swept and not view.counts_gates:
        cycles = view.frequency_unit(float(fit.rotation.angle.value) / (2 * np.pi))
        unit = Unit(cycles.name, cycles.factor / (2 * np.pi))
    if np.isnan(fit.rotation.angle.value):
        return "The data leave open the angle of the rotation."
    angle = estimate_text(unit.convert(fit.rotation.angle))
    text = f"{subject} {angle} {unit.name} about {_axis(view, fit.rotation.axis)}."
    if view.counts_gates and fit.alias_period < 1 - 1e-9:
        step, period = number(1 / fit.alias_period), number(360 * fit.alias_period, 4)
        text += f" The gates were counted in steps of {step}, so that is known only modulo {period} degrees."
    return text


def notes(view: View, fit: MarkovianFit) -> Iterator[str]:
    if view.may_count_gates:
        yield "If the times count a repeated gate, source.time_unit=gates gives its angle and its error per gate."
    if wander_table(view, fit).rows:
        yield "Wander is the standard deviation from wait to wait. The intervals above allow for it."
    if shows_echo(view, fit) and not np.all(fit.echoed) and not view.analysis.swept:
        yield "An echo's T2 in parentheses was not measured: it can lie anywhere in that range."
    if fit.joint_generator is not None:
        yield "T1, T2* and the detuning are the qubit's own, without the swaps and beats of a hidden system."
    yield from (_slow_noise(view, spectrum) for spectrum in fit.spectra)
    if fit.general:
        yield "The named terms were not enough: the model holds a general constant Lindbladian."
    if fit.circuit is not None:
        yield "The data show a fixed circuit before every wait. It was fitted too, and is no part of these numbers."
    if fit.pulses is not None and not fits_poorly(fit):  # The pulses of a poor model take up what else it lacks.
        yield from _faulty_pulses(fit.pulses)
    yield from _aliases(view, fit)


def _slow_noise(view: View, spectrum: NoiseSpectrum) -> str:
    width = Estimate(*(np.sqrt(np.clip(part, 0, None)) for part in astuple(spectrum.slow_variance)))
    edge, unit = (view.frequency_unit(each) for each in (spectrum.frequencies[0], float(width.high)))
    return (
        f"Noise below {number(spectrum.frequencies[0] * edge.factor)} {edge.name} spreads the frequency of qubit"
        f" {spectrum.qubit} by {estimate_text(unit.convert(width))} {unit.name} RMS."
    )


def _axis(view: View, axis: Estimate) -> str:
    """Name the components of the axis that the data tell from zero."""
    known = np.flatnonzero(abs(axis.value) > np.nan_to_num(axis.high - axis.value))
    order = known[np.argsort(-abs(axis.value[known]), kind="stable")]
    if not len(order):
        return "an axis that the data leave open"
    text = " + ".join(f"{number(axis.value[k])} {view.labels[k]}" for k in order[:_AXIS_TERMS])
    text = f" {text}".replace(" 1 ", " ").replace(" -1 ", " -").replace("+ -", "- ").strip()
    return text + " and smaller terms" * (len(order) > _AXIS_TERMS)


def _faulty_pulses(pulses: Estimate) -> Iterator[str]:
    fitted = pulses.std > 0
    faulty = fitted & (abs(pulses.value) > -ndtri(_PULSE_LEVEL / 2 / max(fitted.sum(), 1)) * pulses.std)
    if not faulty.any():
        return
    qubit, pulse, leans = np.unravel_index(np.argmax(abs(pulses.value) * faulty), faulty.shape)
    error = pulses[qubit, pulse, leans]
    size = abs((DEGREES if leans else OVERSHOOT).factor * float(error.value))
    how = f"leans by {size:.2g} degrees" if leans else f"turns {size:.2g}% too {'far' if error.value > 0 else 'little'}"
    worst = f'"{PULSES[pulse]}" on qubit {qubit + 1}'
    yield f"The pulses are imperfect, and the model allows for it. The worst, {worst}, {how}."


def _aliases(view: View, fit: MarkovianFit) -> Iterator[str]:
    """That a gate's angle is known modulo a whole turn goes without saying."""
    any_frequency = np.isfinite([*fit.detunings.value, *fit.couplings.value]).any()
    if any_frequency and fit.alias_period < (1 - 1e-9 if view.counts_gates else np.inf):
        unit = view.frequency_unit(fit.alias_period)
        period = number(fit.alias_period * unit.factor, 4)
        yield f"The waits differ by multiples of one step, so frequencies are known only modulo {period} {unit.name}."
