"""The warnings of SPAM, the maps and the generator, with each fault told once."""

from collections.abc import Iterator

from qlt.estimators.maps.series import MapSeries
from qlt.inference.reconstruction import BROKEN, Reconstruction
from qlt.notices import Notice, kind_of, reworded
from qlt.wording import list_times


def stage_warnings(stages: Reconstruction, series: MapSeries, pulsed: bool = False) -> list[str]:
    """List the stages' warnings. ``pulsed`` says that the counts also hold rows with pulses, which these leave out."""
    warnings = [*stages.spam.warnings, *stages.maps.warnings]
    if len(series.times) == 1:
        what = "free wait" if pulsed else "time"
        return [
            *warnings,
            Notice("single_time", f"The data hold a single {what}: that gives SPAM and one map, but no generator."),
        ]
    warnings += _generator_warnings(stages)
    if series.noise.dispersion > 1:
        scatter = Notice(
            "overdispersion",
            f"The counts scatter around their maps with {series.noise.dispersion:.2f} times the variance of shot noise."
            " The verdict and the joint and local estimators take that larger noise.",
        )
        merged = [reworded(each, f"{each} {scatter}") if kind_of(each) == "poor_map_fit" else each for each in warnings]
        warnings = merged if merged != warnings else [*warnings, scatter]
    return warnings


def _generator_warnings(stages: Reconstruction) -> Iterator[str]:
    yield from stages.warnings
    for reason in dict.fromkeys(own for own in stages.undetermined if own not in ("", BROKEN)):
        times = [time for time, own in zip(stages.times, stages.undetermined, strict=True) if own == reason]
        # In brackets stand the settings that are missing, which the warning of the maps has listed.
        brief, _, gaps = reason.partition(" (")
        told = gaps and any(gaps.removesuffix(")") in warning for warning in stages.maps.warnings)
        yield Notice(
            "undetermined_generator",
            f"The generator is undetermined at {list_times(times)}: {brief if told else reason}.",
        )
    if not stages.convergence.converged:
        yield Notice(
            "not_converged", f"The fit of the generator did not converge in {stages.convergence.iterations} steps."
        )
    if stages.bootstrap and stages.bootstrap.failed:
        failed, requested = stages.bootstrap.failed, stages.bootstrap.requested
        yield Notice(
            "bootstrap_failures",
            f"{failed} of {requested} bootstrap fits failed and were left out: intervals may be too narrow.",
        )
