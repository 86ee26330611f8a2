"""``estimator=paper`` from end to end: SPAM, maps, the generator from finite differences, and their errors."""

from collections.abc import Sequence

import numpy as np

from qlt.arrays import Array
from qlt.counts.table import Counts, time_index
from qlt.errors import QltError
from qlt.estimators.maps.fit import require_rank
from qlt.estimators.optimizers import Adam, Direct
from qlt.estimators.paper.choices import Paper
from qlt.estimators.paper.differences import Stencil, find_stencils
from qlt.estimators.results import Maps, Spam
from qlt.estimators.stopping import warns_of_shortfalls
from qlt.inference.groundwork import without_times
from qlt.inference.intervals.terms import generator_terms
from qlt.inference.paper.bootstrap import PaperBootstrap
from qlt.inference.paper.checks import comparison_warning, near_singular_warning, truncation_warning
from qlt.inference.paper.stages import GeneratorFits, calibration_rows, generator_stage, map_stage, spam_stage
from qlt.inference.paper.steps import ChosenStencils, StepScatter, choose_steps
from qlt.inference.reconstruction import Reconstruction
from qlt.inference.results import StepComparison
from qlt.notices import Notice

_MOST_TIMES_OFFERED = 20


@warns_of_shortfalls
def paper_recipe(
    counts: Counts,
    at: Sequence[float] | Array | None,
    estimator: Paper,
    optimizer: Adam | Direct,
    rank: int | str | None,
    samples: int,
    seed: int,
    broken: Array | None = None,
) -> Reconstruction:
    """Return the generator at the times ``at``, or at every time that has a stencil, with that many bootstrap
    ``samples``.

    The times ``broken`` get no map, and no stencil that touches them is used.
    """
    require_rank(rank, counts.qubits)
    choices = _stencils_at(counts.times, at, estimator)
    times = counts.times[[options[0].centre for options in choices]]
    counts, choices = _without_broken(counts, choices, broken)
    spam = spam_stage(counts, estimator.calibration, optimizer, seed)
    maps = map_stage(counts, spam, rank, optimizer, seed)
    steps = choose_steps(counts, spam, maps, choices, fixed=estimator.dt is not None)
    centres = [stencil.centre for stencil in steps.stencils]
    fits = generator_stage(counts.table[None], [spam], maps.ptm[None, centres], steps.stencils, optimizer)
    generators, scatter = steps.reported(fits.generators)[0], StepScatter(steps, fits.generators[0])
    bootstrap = PaperBootstrap(counts, calibration_rows(counts, estimator.calibration), spam, maps, optimizer, seed)
    samples = samples if steps.stencils else 0
    batches = scatter.watch(bootstrap.generators(steps.stencils, samples)) if samples else ()
    terms, record = generator_terms(generators, map(steps.reported, batches), samples)
    comparison = scatter.comparison(counts.times[centres], fits.r2[0])
    warnings = _warnings(counts, spam, maps, steps, fits, comparison)
    if at is None and not choices:
        warnings.append(
            Notice(
                "undetermined_generator",
                f"There is no generator, because no time has counts at {_stencil_times(estimator)}.",
            )
        )
    return Reconstruction(
        spam=spam,
        maps=maps,
        times=times,
        generators=generators,
        undetermined=steps.reasons,
        r2=steps.reported(fits.r2)[0],
        terms=terms,
        convergence=fits.convergence,
        bootstrap=record,
        dt_comparison=comparison,
        warnings=tuple(warnings),
    )


def _without_broken(
    counts: Counts, choices: list[list[Stencil]], broken: Array | None
) -> tuple[Counts, list[list[Stencil]]]:
    if broken is None or not len(broken):
        return counts, choices
    kept = ~np.isin(counts.times, broken)
    place = (np.cumsum(kept) - 1).tolist()
    choices = [
        [
            Stencil(place[each.before], place[each.centre], place[each.after], each.dt)
            for each in options
            if kept[[each.before, each.centre, each.after]].all()
        ]
        for options in choices
    ]
    return without_times(counts, broken), choices


def _stencils_at(times: Array, at: Sequence[float] | Array | None, estimator: Paper) -> list[list[Stencil]]:
    """Return, for each time at which the generator is wanted, its stencils in order of preference."""
    found = [find_stencils(times, centre, estimator.difference, estimator.dt) for centre in range(len(times))]
    possible = [centre for centre, options in enumerate(found) if options]
    if not possible and estimator.dt is not None and len(times) > 1:
        steps = {f"{each.dt:.6g}" for k in range(len(times)) for each in find_stencils(times, k, estimator.difference)}
        offer = (
            f"the data have dt = {', '.join(sorted(steps, key=float)[:_MOST_TIMES_OFFERED])}"
            if steps
            else "nor does any other dt fit"
        )
        raise QltError(f"the paper's estimator needs counts at {_stencil_times(estimator)}; no time has them; {offer}")
    if at is None:
        return [found[centre] for centre in possible]
    centres = [time_index(times, time) for time in at]
    for time, centre in zip(at, centres, strict=True):
        if centre is None or not found[centre]:
            raise _no_stencil(time, times[possible], estimator)
    return [found[centre] for centre in centres if centre is not None]


def _stencil_times(estimator: Paper) -> str:
    step = "dt" if estimator.dt is None else f"{estimator.dt:g}"
    return f"t − {step}, t and t + {step}" if estimator.difference == "central" else f"t and t + {step}"


def _no_stencil(time: float, possible: Array, estimator: Paper) -> QltError:
    nearest = np.sort(possible[np.argsort(abs(possible - time))[:_MOST_TIMES_OFFERED]])
    which = "these times have" if len(nearest) == len(possible) else "the nearest times that have"
    offer = f"{which} them: {', '.join(f'{each:.10g}' for each in nearest)}" if len(nearest) else "no time has them"
    return QltError(
        f"the paper's estimator cannot give the generator at t = {time:g}, because it needs counts at"
        f" {_stencil_times(estimator)}; {offer}"
    )


def _warnings(
    counts: Counts,
    spam: Spam,
    maps: Maps,
    steps: ChosenStencils,
    fits: GeneratorFits,
    comparison: StepComparison | None,
) -> list[str]:
    stencils = [steps.stencils[row] for row in steps.leading]
    times = counts.times[[stencil.centre for stencil in stencils]]
    warnings = (
        near_singular_warning(counts, spam, maps, stencils),
        truncation_warning(times, fits.generators[0, steps.leading], stencils),
        comparison_warning(comparison) if comparison else "",
    )
    return [warning for warning in warnings if warning]
