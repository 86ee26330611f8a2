"""The sentences that the terminal and the page share."""

import math
import re

import numpy as np

from qlt.arrays import Array
from qlt.device.results import MarkovianFit
from qlt.estimates import POOR_FIT, Estimate
from qlt.inference.pulsed_only import NO_FREE_WAITS
from qlt.released.kinds import kind_of_any
from qlt.report.text.formatting import estimate_text, fraction, number, plural, short_label, span
from qlt.report.views.view import View
from qlt.wording import p_value_text, some_names

LIKE_ZERO = "~"
TOO_FAST = "*"
TOO_FAST_NOTE = f"{TOO_FAST} marks a term that may change faster than the data follow. Its interval can then fail."
NEGATIVE_RATES = "A negative rate alone is no evidence of memory here. The verdict is the test."
NO_INTERVALS = "There are no intervals, so no term or rate is known to differ from zero; bootstrap samples give them."

_HEADLINES = {
    "non_markovian": "non-Markovian",
    "not_detected": "no memory detected",
    "undetermined": "undetermined",
}
_SPAM_ORIGINS = {
    "calibration": "fitted to the calibration circuits",
    "time_zero": "fitted to the counts at time 0",
    "ideal": "assumed ideal, for lack of calibration",
    "given": "given by the caller",
}


def headline(view: View) -> str:
    return _HEADLINES[view.analysis.verdict.result]


def statement(view: View) -> str:
    """Return the verdict's own words, and whatever it lacks that they do not name."""
    verdict = view.analysis.verdict
    unsaid = [item for item in verdict.missing if item not in verdict.statement]
    text = verdict.statement.replace("(p = 1)", f"({p_value_text(1)})")  # as an earlier release stored it
    return text + (f" Missing: {'; '.join(unsaid)}." if unsaid else "")


def memory(view: View) -> str:
    """Tell the size of the memory or its upper bounds, if it was measured."""
    if (found := view.analysis.memory) is None:
        return ""
    rates, backflow = (_measure(each) for each in (found.negative_rates, found.backflow))
    return (
        f"Between {view.moment(found.span[0])} and {view.moment(found.span[1])}, the integral of the negative rates"
        f" (RHP) is {rates}, and the backflow of information (BLP) is {backflow}."
    )


def _measure(estimate: Estimate) -> str:
    if estimate.low > 0:
        return estimate_text(estimate)
    if estimate.high == 0:
        return "not seen"
    return f"at most {number(float(estimate.high), 2)}" if np.isfinite(estimate.high) else "not known"


def negative_rates(view: View) -> str:
    """Tell what an interval below zero means, if there is one. It allows for neither drift nor finite differences."""
    analysis = view.analysis
    if not view.has_intervals:
        return NEGATIVE_RATES
    if not (negative := view.rates.high[:, -1] < 0).any():
        return ""
    if analysis.verdict.result != "non_markovian" or analysis.estimator == "paper":
        return NEGATIVE_RATES
    return f"The lowest rate's interval lies below zero at {view.moments(analysis.times[negative])}."


def overview(view: View) -> str:
    analysis, record = view.analysis, view.analysis.bootstrap
    pulsed = analysis.pulsed_times
    when = _extent(view, analysis.maps.times, "free wait" if pulsed else "time")
    if (fit := analysis.markovian_fit) and fit.broken_times:
        when += f" ({view.moments(fit.broken_times)} set aside)"
    if pulsed:
        times = np.unique(np.concatenate(list(pulsed.values())))
        when += f", {some_names([short_label(label) for label in pulsed])} at {_extent(view, times, 'time')}"
    samples = plural(record.requested, "bootstrap sample") if record else "no bootstrap"
    failed = f" ({record.failed} failed)" if record and record.failed else ""
    return f"{plural(analysis.qubits, 'qubit')}, {when}, estimator {analysis.estimator}, {samples}{failed}"


def _extent(view: View, times: Array, noun: str) -> str:
    if len(times) < 2:
        return f"one {noun}, {view.moment(times[0])}" if len(times) else f"no {noun}"
    return f"{len(times)} {noun}s from {view.time(times[0])} to {view.time(times[-1])} {view.time_unit.name}".rstrip()


def warnings(view: View) -> list[str]:
    """Return the analysis's warnings that no section tells in their place, and name any fit that stopped short."""
    analysis, fit = view.analysis, view.analysis.markovian_fit

    def is_told(warning: str) -> bool:
        match kind_of_any(warning):
            case "undetermined_generator":
                return any(analysis.undetermined)
            case "poor_device_fit" | "not_converged":
                return fit is not None and "device model" in warning
            case "no_free_waits":
                return True
        return bool(analysis.drift.jobs) and warning == analysis.drift.statement

    kept = [warning for warning in analysis.warnings if not is_told(warning)]
    untold = [_without_the_missing(view, warning) for warning in kept]
    if "not_converged" in map(kind_of_any, kept):
        return untold
    stopped = [name for name, stage in view.stages.items() if not stage.converged]
    return [*untold, *(f"{name}: the fit did not converge." for name in stopped)]


def _without_the_missing(view: View, text: str) -> str:
    """The verdict has listed the settings that the data lack."""
    gaps = [re.escape(item) for item in view.analysis.verdict.missing]
    one = f"(?:{'|'.join(gaps)})"
    return re.sub(rf" \({one}(?:; {one})*\)|; {one}(?=[;.])", "", text) if gaps else text


def undetermined(view: View) -> list[str]:
    """Tell each reason for an undetermined generator once, with its times."""
    times, reasons = view.analysis.times, np.array(view.analysis.undetermined)
    return [
        _without_the_missing(view, f"The generator is undetermined at {view.moments(times[reasons == why])}: {why}.")
        for why in dict.fromkeys(filter(None, view.analysis.undetermined))
    ]


def processes(view: View) -> str:
    """Return the leading jump operators that have a name, at the first time shown."""
    time = view.detailed[0]
    named = [f"{view.rate_name(rate)} is {name}" for rate in view.main_rates if (name := view.jump_name(time, rate))]
    return f"At {view.moment(view.analysis.times[time])}, {'; '.join(named)}." if named else ""


def fits_poorly(fit: MarkovianFit) -> bool:
    return fit.p_value < POOR_FIT or not fit.convergence.converged


def device_model_quality(fit: MarkovianFit) -> str:
    if not fit.convergence.converged:
        return "The fit of the device model did not converge: do not rely on its values."
    if math.isnan(fit.p_value):
        return "How well the device model fits could not be tested."
    evidence = f"χ²/dof = {number(fit.chi2 / fit.dof if fit.dof > 0 else math.nan)}, {p_value_text(fit.p_value)}"
    if fits_poorly(fit):
        return (
            f"The device model fits poorly ({evidence}): its numbers are only rough averages over the waits, and may be"
            " off by more than their intervals. A poor fit alone is not memory."
        )
    return f"The device model {'barely ' * (fit.p_value < 0.05)}fits the data ({evidence})."


def no_generator(view: View) -> str:
    if not len(view.analysis.maps.times):
        return NO_FREE_WAITS
    if len(view.analysis.maps.times) == 1:
        if view.analysis.pulsed_times:
            return "There is no generator: it needs at least two free waits, and the counts hold one."
        return "There is no generator: it needs at least two times, and the counts hold one."
    return "No generator was estimated."


def spam_origin(view: View) -> str:
    spam = view.analysis.spam
    origin = _SPAM_ORIGINS.get(spam.origin, spam.origin)
    return origin if math.isnan(spam.r2) else f"{origin}, R2 {fraction(spam.r2)}"


def map_quality(view: View) -> str:
    """Tell how well the maps fit, if there are any."""
    if not len((maps := view.analysis.maps).times):
        return ""
    parts = [f"R2 {span(maps.r2)}"]
    if tested := int(np.isfinite(maps.p_value).sum()):
        # Among many maps some small p-values are due, so the threshold is shared out.
        poor = int((maps.p_value < POOR_FIT / tested).sum())
        parts.append(f"residuals exceed shot noise at {poor} of {plural(tested, 'time')}")
        if not poor:
            parts[-1] = "residuals are within shot noise"
    if not maps.determined.all():
        which = f"{int((~maps.determined).sum())} of {len(maps.times)} maps" if len(maps.times) > 1 else "the map"
        parts.append(f"the settings do not determine {which}")
    return "; ".join(parts)


def accuracy(view: View) -> str:
    """Tell the fidelities and the generator's error, if the truth is known."""
    if (known := view.analysis.accuracy) is None:
        return ""
    text = f"fidelity {fraction(known.state_fidelity)} (state), {fraction(known.povm_fidelity)} (POVM)"
    text += f", {span(known.map_fidelity)} (maps)" * bool(len(known.map_fidelity))
    errors = known.generator_error[np.isfinite(known.generator_error) & view.determined]
    return text + (f"; mean relative error of the generator {number(errors.mean(), 2)}" if errors.size else "")
