"""``analyze``: from counts to everything that qlt can say about them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qlt.algebra.fidelity import map_fidelity, povm_fidelity, relative_error, state_fidelity
from qlt.arrays import Array
from qlt.counts.reading.conventions.sanity import FIRST_ROWS, checked_warnings
from qlt.counts.table import Counts, time_index
from qlt.device.findings.examine import examine_device
from qlt.device.model.terms import DeviceModel
from qlt.device.results import MarkovianFit
from qlt.errors import QltError, require_choice, require_integer, require_number, require_type
from qlt.estimators.generator.joint import Joint
from qlt.estimators.generator.local import Local
from qlt.estimators.generator.protocol import Estimator
from qlt.estimators.generator.sparse_series import borrow_from_other_times, lean_on_positivity
from qlt.estimators.maps.fit import fit_maps, require_rank
from qlt.estimators.maps.series import MapSeries, fit_series
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.choices import Paper
from qlt.estimators.results import Maps
from qlt.estimators.spam.fit import calibrate
from qlt.inference.findings import Analysis
from qlt.inference.generator_stage import reconstruct_generator
from qlt.inference.groundwork import on_the_branch_of, sound_counts, with_broken_maps
from qlt.inference.intervals.first_stages import map_intervals, spam_intervals
from qlt.inference.memory.measures import quantify_memory
from qlt.inference.pulsed_only import NO_FREE_WAITS, about_readings, without_maps
from qlt.inference.reconstruction import Reconstruction
from qlt.inference.results import Accuracy
from qlt.inference.stage_warnings import stage_warnings
from qlt.inference.verdict.decision import SKIPPED, for_lack_of_free_waits, judge, require_samples, with_device
from qlt.sources.base import Truth
from qlt.threads import one_thread

_ESTIMATORS: dict[str, Callable[[], Estimator | Paper]] = {"joint": Joint, "local": Local, "paper": Paper}
_OPTIMIZERS = {"adam": Adam, "direct": Direct}


@one_thread
def analyze(
    counts: Counts,
    at: Sequence[float] | Array | float | None = None,
    estimator: str | Estimator | Paper = "joint",
    bootstrap: int = 200,
    seed: int = 0,
    *,
    rank: int | str | None = None,
    optimizer: str | Adam | Direct | None = None,
    verdict_samples: int | None = None,
    truth: Truth | None = None,
    model: DeviceModel | None = None,
) -> Analysis:
    """Estimate SPAM, the maps, the generator with its intervals, the verdict on memory and the device model.

    The device model takes all rows. The maps, the generator and the verdict take the free waits, if there are any.

    ``at``: where the generator is wanted, within the measured range; by default at every measured time.
    ``estimator``: ``joint``, ``local`` or ``paper``, or an object with its settings.
    ``bootstrap``: samples for the intervals. Zero skips all resampling, the verdict's too.
    ``rank``: the maps' Kraus rank, or ``auto``. Only the paper's estimator takes its generator from those maps.
    ``optimizer``: ``adam`` or ``direct``, for the paper's losses. Other estimators use Adam for the maps alone.
    ``verdict_samples``: the most samples of the verdict's null distribution.
    ``truth``: of a simulation, to report fidelities and errors.
    ``model``: your own terms for the device model.
    """
    require_type("counts", counts, Counts)
    require_integer("seed", seed, 0)
    require_integer("bootstrap", bootstrap, 0)
    require_rank(rank, counts.qubits)
    require_samples(verdict_samples)
    if truth is not None:
        _require_truth_of(counts, truth)
    method, solver = _resolve(estimator, optimizer)
    times = _requested_times(counts, at)
    device = examine_device(counts, model)
    sound = sound_counts(counts, device.fit)
    calibration = calibrate(sound, seed=seed)
    if len(counts.times):
        maps = fit_maps(sound, calibration.spam)
        series = fit_series(sound, calibration, maps.ptm, seed)
        broken = np.setdiff1d(counts.times, sound.times)
        if isinstance(method, Paper):
            from qlt.inference.paper.recipe import paper_recipe

            stages = paper_recipe(counts, None if at is None else times, method, solver, rank, bootstrap, seed, broken)
        else:
            filled = lean_on_positivity(borrow_from_other_times(on_the_branch_of(device.fit, series)), maps.ptm, seed)
            maps = _reported_maps(sound, series, maps, rank, solver, seed)
            stages = reconstruct_generator(filled, maps, times, method, bootstrap, seed, broken)
        stages = replace(stages, maps=with_broken_maps(stages.maps, counts, stages.spam))
        swept = device.curves and not stages.maps.determined.any()  # These stages then have nothing to report.
        warnings = [] if swept else stage_warnings(stages, series, bool(counts.pulsed))
    else:
        series, stages = None, without_maps(counts, calibration.spam)
        warnings = [] if counts.readings or device.curves else [*stages.spam.warnings, NO_FREE_WAITS]
    if series is None or ((counts.pulsed or counts.readings) and len(counts.times) < 2):
        verdict = for_lack_of_free_waits(counts, device.fit)
    elif bootstrap:
        verdict = judge(series, counts.time_unit, seed, verdict_samples, device)
    else:
        verdict = with_device(SKIPPED, device.fit, counts.time_unit)
    own_intervals = bootstrap > 0 and not isinstance(method, Paper)
    return Analysis(
        counts.qubits,
        counts.time_unit,
        "paper" if isinstance(method, Paper) else method.name,
        tuple(
            dict.fromkeys((*_counts_warnings(counts, device.fit), *about_readings(counts), *warnings, *device.warnings))
        ),
        stages.spam,
        stages.maps,
        stages.times,
        stages.generators,
        stages.undetermined,
        stages.r2,
        stages.terms,
        stages.convergence,
        verdict,
        device.fit,
        stages.bootstrap,
        stages.dt_comparison,
        _accuracy(stages, truth) if truth else None,
        device.drift,
        spam_intervals(calibration, seed) if own_intervals and calibration.spam.origin != "ideal" else None,
        map_intervals(stages.maps, series, seed) if own_intervals and series else None,
        {label: rows.times for label, rows in counts.pulsed.items()},
        quantify_memory(on_the_branch_of(device.fit, series), verdict, seed) if bootstrap and series else None,
        curves=device.curves,
    )


def _counts_warnings(counts: Counts, fit: MarkovianFit | None) -> list[str]:
    """Rows at time 0 that contradict the later ones are broken, and say nothing about conventions."""
    broken = fit is not None and 0 in fit.broken_times
    return [text for text in checked_warnings(counts) if not (broken and text.startswith(FIRST_ROWS))]


def _require_truth_of(counts: Counts, truth: Truth) -> None:
    require_type("truth", truth, Truth)
    if truth.maps.shape != (len(counts.times), *(4**counts.qubits,) * 2):
        raise QltError("truth is not that of these counts: their times or qubits differ")


def _resolve(
    estimator: str | Estimator | Paper, optimizer: str | Adam | Direct | None
) -> tuple[Estimator | Paper, Adam | Direct]:
    if isinstance(estimator, str):
        require_choice("estimator", estimator, _ESTIMATORS)
    method = _ESTIMATORS[estimator]() if isinstance(estimator, str) else estimator
    if isinstance(method, type) or not (hasattr(method, "fit") and hasattr(method, "name")):
        require_type("estimator", method, Paper, f"one of {', '.join(_ESTIMATORS)}, or an object such as qlt.Joint()")
    require_type("optimizer", optimizer, str | Adam | Direct | None, "adam, direct, or an object such as qlt.Adam()")
    if isinstance(optimizer, Adam | Direct):
        return method, optimizer
    name = ("adam" if isinstance(method, Paper) else "direct") if optimizer is None else optimizer
    require_choice("optimizer", name, _OPTIMIZERS)
    return method, _OPTIMIZERS[name]()


def _requested_times(counts: Counts, at: Sequence[float] | Array | float | None) -> Array:
    """Return the times in the order given, and exactly on a measured time if within rounding of it."""
    if not len(counts.times):
        if counts.pulsed or counts.readings:
            return counts.times
        raise QltError("the counts hold only calibration (spam) rows, so there is no map to fit")
    first, last, times = counts.times[0], counts.times[-1], []
    for time in counts.times if at is None else np.ravel(np.array(at, dtype=object)):
        require_number("each time in at", time)
        index = time_index(counts.times, time)
        if index is None and not first <= time <= last:
            raise QltError(f"at={time:g} is outside the data, which run from t = {first:g} to {last:g}")
        times.append(float(time) if index is None else counts.times[index])
    return np.array(times if first < last else [], dtype=float)


def _reported_maps(
    counts: Counts, series: MapSeries, full_rank: Maps, rank: int | str | None, solver: Adam | Direct, seed: int
) -> Maps:
    spam = series.noise.calibration.spam
    if isinstance(solver, Adam):
        from qlt.estimators.paper.adam_maps import fit_maps_with_adam

        return fit_maps_with_adam(counts, spam, rank, solver, seed)
    return full_rank if rank is None else fit_maps(counts, spam, rank)


def _accuracy(stages: Reconstruction, truth: Truth) -> Accuracy:
    rows = [time_index(truth.times, time) for time in stages.times]
    errors = [
        np.nan if row is None else relative_error(generator, truth.generators[row])
        for row, generator in zip(rows, stages.generators, strict=True)
    ]
    return Accuracy(
        float(state_fidelity(stages.spam.rho, truth.rho)),
        float(povm_fidelity(stages.spam.povm, truth.povm)),
        map_fidelity(stages.maps.ptm, truth.maps) if len(truth.maps) else np.empty(0),
        np.array(errors, dtype=float),
    )
