"""The generator's stage for the estimators that work on the unprojected maps, with its bootstrap."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from qlt.algebra.fidelity import r_squared
from qlt.algebra.gauge import change_gauge
from qlt.algebra.propagator import Propagator
from qlt.arrays import Array
from qlt.estimators.generator.protocol import Estimator, GeneratorFit, SmoothingError
from qlt.estimators.maps.series import MapSeries
from qlt.estimators.results import Maps
from qlt.estimators.stopping import warns_of_shortfalls
from qlt.inference.intervals.gauge_prior import draw_gauges
from qlt.inference.intervals.terms import generator_terms, readout_of
from qlt.inference.reconstruction import BROKEN, Reconstruction
from qlt.inference.resampling import batches
from qlt.notices import Notice
from qlt.seeds import random_stream
from qlt.threads import in_parallel, workers
from qlt.wording import list_times

_CLEAR_CHANGE = 4
"""R2 says nothing unless the maps change, and the prediction misses, by this many times the noise in mean square."""


@warns_of_shortfalls
def reconstruct_generator(
    series: MapSeries, maps: Maps, at: Array, estimator: Estimator, samples: int, seed: int, broken: Array | None = None
) -> Reconstruction:
    """Fit the generator at the times ``at``, with its intervals. ``broken`` holds the times left out of ``series``."""
    usable = series.select(series.usable)
    fit, inside = _fit(usable, at, estimator, seed)
    reasons = np.full(len(at), _gap_reason(series), dtype=object)
    reasons[inside] = fit.undetermined
    if broken is not None and len(broken):
        reasons[np.isin(at, broken) | (at < series.times[0]) | (at > series.times[-1])] = BROKEN
    known, size = reasons == "", series.ptm.shape[-1]

    def placed(generators: Array) -> Array:
        full = np.full((*generators.shape[:-3], len(at), size, size), np.nan)
        full[..., known, :, :] = generators[..., known[inside], :, :]
        return full

    generators = placed(fit.generators)
    resampled = map(placed, _resample(usable, fit, samples, seed))
    smoothing = _smoothing_error(fit, known[inside], seed) if samples else None
    terms, record = generator_terms(generators, resampled, samples, series.noise.pool, smoothing)
    r2, miss = np.full((2, len(at)), np.nan)
    for k in np.flatnonzero(known):
        r2[k], miss[k] = _explained_change(usable, at[k], generators[k])
    warnings = (*series.warnings, *fit.warnings, *_gap_warnings(series, bool(known.any())))
    if (wrong := (r2 < 0) & (miss > _CLEAR_CHANGE)).any() and _changes(usable):
        warnings += (
            Notice(
                "poor_generator_fit",
                f"At {list_times(at[wrong])} the generator does not predict the change between the neighbouring times"
                f" (R2 down to {r2[wrong].min():.2g}). Either it changes faster than the grid follows, or a rotation of"
                " more than π in a step is aliased. Do not rely on it there.",
            ),
        )
    spam = series.noise.calibration.spam
    return Reconstruction(
        spam, maps, at, generators, tuple(reasons), r2, terms, fit.convergence, record, None, warnings
    )


def _fit(usable: MapSeries, at: Array, estimator: Estimator, seed: int) -> tuple[GeneratorFit, Array]:
    """Return the fit at those of the times that lie between usable maps, and which they are."""
    inside = (
        (at >= usable.times.min(initial=np.inf)) & (at <= usable.times.max(initial=-np.inf)) & (len(usable.times) > 1)
    )
    if inside.any():
        return estimator.fit(usable, at[inside], random_stream(seed, "generator")), inside
    return GeneratorFit(usable.ptm[:0], (), lambda errors, rng: errors[:, :0]), inside


def _resample(series: MapSeries, fit: GeneratorFit, samples: int, seed: int) -> Iterator[Array]:
    """Yield batches of generators whose maps have new shot noise and SPAM, and whose gauge moves within its likely
    range."""
    size, allowed = series.noise.batch_size(len(fit.generators)), series.noise.calibration.gauge

    def resample(task: tuple[int, range]) -> Array:
        rng, count = random_stream(seed, "bootstrap", task[0]), len(task[1])
        try:
            generators = fit.resample(series.noise.draw(rng, count), rng)
        except np.linalg.LinAlgError:
            generators = np.full((count, *fit.generators.shape), np.nan)
        return change_gauge(generators, draw_gauges(allowed, rng, count)[:, None])

    # The first batch goes alone, since it solves for what the others reuse.
    tasks, together = enumerate(batches("bootstrap", samples, size)), 1
    while some := list(islice(tasks, together)):
        yield from in_parallel(resample, some)
        together = workers()


def _smoothing_error(fit: GeneratorFit, known: Array, seed: int) -> SmoothingError | None:
    """Return the error of the Hamiltonian's terms and of the rates, at those of the fit's times that are ``known``."""
    if fit.smoothing is None or not known.any():
        return None
    readout = readout_of(np.where(known[:, None, None], fit.generators, 0))
    error = fit.smoothing(readout, random_stream(seed, "smoothing"))
    return SmoothingError(error.bias[known], error.variance[known], error.fast[known])


def _explained_change(series: MapSeries, time: float, generator: Array) -> tuple[float, float]:
    """Return R2 of the change in the frequencies between the measured times on either side, and the miss over the
    noise."""
    times = series.times
    before = max(int(np.searchsorted(times, time, "left")) - 1, 0)
    after = min(int(np.searchsorted(times, time, "right")), len(times) - 1)
    nearest = abs(times - time).argmin()
    first, last = series.noise.designs[before], series.noise.designs[after]
    ends = Propagator(generator, times[after] - times[before])(times[[before, after]] - times[nearest])
    predicted = first.predict((ends[1] - ends[0]) @ series.ptm[nearest])
    shared = (first.weights > 0) & (last.weights > 0)
    change, variance = (
        (last.frequencies - first.frequencies)[shared],
        1 / first.weights[shared] + 1 / last.weights[shared],
    )
    miss = np.mean((change - predicted[shared]) ** 2 / variance) / series.noise.dispersion
    return r_squared(change, predicted[shared]), float(miss)


def _changes(series: MapSeries) -> bool:
    squares = (series.ptm - series.ptm[0])[:, 1:] ** 2 / (series.variance + series.variance[0])[:, 1:]
    return bool(squares.mean(axis=(1, 2)).max() > _CLEAR_CHANGE)


def _gap_reason(series: MapSeries) -> str:
    return f"the settings do not determine the maps ({'; '.join(series.all_gaps)})"


def _gap_warnings(series: MapSeries, any_known: bool) -> Iterator[str]:
    if any_known and not series.usable.all():
        yield Notice(
            "missing_settings",
            f"The generator leaves out {list_times(series.times[~series.usable])}, where {_gap_reason(series)}.",
        )
    if any_known and series.projected:
        yield (
            Notice(
                "projected_maps",
                "The settings are too few to invert the maps unless these are made CPTP, so the generator is taken from"
                " CPTP maps. That biases the rates, and the intervals are rough.",
            )
        )
    elif any_known and (filled := series.usable & ~series.complete).any():
        yield (
            Notice(
                "filled_maps",
                f"At {list_times(series.times[filled])} part of the map is not measured, and is filled in from"
                " positivity and from other times. The generator inherits that guess, and its intervals are rough.",
            )
        )
