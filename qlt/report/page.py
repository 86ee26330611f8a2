"""``report.html``, which holds its own figures and style, and the same figures as files."""

import base64
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from types import MappingProxyType

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from qlt.arrays import Array
from qlt.atomic import atomic_write, write_text
from qlt.authorship import is_free, is_ours, require_free
from qlt.counts.sequences import FREE
from qlt.counts.table import Counts
from qlt.errors import QltError, require_type
from qlt.inference.findings import Analysis
from qlt.progress import progress_bar
from qlt.report.figures import curves, details, drift, fits, generator, model_rates, noise, sequences
from qlt.report.figures.canvas import FORMATS, figure_style, render
from qlt.report.figures.sweeps import sheets
from qlt.report.tables import budget, device, tomography
from qlt.report.tables.leakage import leakage_table
from qlt.report.text import device_wording, formatting, wording
from qlt.report.views.residuals import map_residuals
from qlt.report.views.sweeps import SweepsView, is_silent
from qlt.report.views.view import View
from qlt.sources.base import Truth

log = logging.getLogger(__name__)

_OWN_FIGURES = re.compile(
    r"(curves|(sweeps|drift)(_[0-9]+)?|noise|model_rates|generator|terms|jumps|spectrum|maps|spam|residuals|losses"
    r"|chip_(t1|t2|t2_echo|detuning|zz|memory))\.(png|pdf)"
)
"""A copy of one that the user has renamed is not removed."""


def write_report(
    folder: Path | str,
    analysis: Analysis,
    counts: Counts,
    *,
    truth: Truth | None = None,
    description: str = "",
    simulated: bool = False,
    provenance: Mapping[str, str] = MappingProxyType({}),
) -> Path:
    """Write ``report.html`` and ``figures/`` (PNG and PDF) into ``folder``, and return the page's path.

    ``counts`` are the ones that were analysed. ``truth`` is drawn over the estimates, ``description`` names the data,
    and ``provenance`` is listed at the end. The same arguments give the same bytes. No file is replaced that qlt did
    not write.
    """
    require_type("folder", folder, str | PathLike, "a path")
    require_type("analysis", analysis, Analysis)
    require_type("counts", counts, Counts)
    require_type("description", description, str | None, "text")
    require_type("simulated", simulated, int | np.bool_ | None, "True or False")
    require_type("provenance", provenance, Mapping, "a dict of names and texts")
    if truth is not None:
        require_type("truth", truth, Truth)
        if len(truth.rho) != 2**analysis.qubits:
            raise QltError("truth is not that of this analysis: their qubits differ")
    view = View(analysis, description, simulated, truth, counts)
    page = Path(folder) / "report.html"
    require_free(page, "move it, or choose another folder")
    sweeps = SweepsView.of(view) if analysis.swept else None
    images = write_figures(Path(folder) / "figures", _sweep_figures(sweeps) if sweeps else _figures(view, counts))
    write_text(page, page_text(view, images, {**_data_facts(counts), **provenance}, sweeps))
    return page


def _sweep_figures(sweeps: SweepsView) -> Iterator[tuple[str, Figure | None]]:
    yield from sheets(sweeps)
    yield "noise", noise.noise_figure(sweeps.widest)
    yield "model_rates", model_rates.model_rates_figure(sweeps.widest)


def _figures(view: View, counts: Counts) -> Iterator[tuple[str, Figure | None]]:
    any_map = len(view.analysis.maps.times)
    drawers: dict[str, Callable[[View], Figure | None]] = {
        "curves": curves.curve_figure,
        "sweeps": sequences.sequence_figure,
        "noise": noise.noise_figure,
        "model_rates": model_rates.model_rates_figure,
        "drift": drift.drift_figure,
        "generator": generator.generator_figure,
        "terms": details.terms_figure,
        "jumps": details.jump_figure,
        "spectrum": details.spectrum_figure,
        "maps": lambda view: fits.map_figure(view) if any_map else None,
        "spam": fits.spam_figure,
        "residuals": lambda view: fits.residual_figure(view, map_residuals(view.analysis, counts)) if any_map else None,
        "losses": fits.loss_figure,
    }
    return ((name, draw(view)) for name, draw in drawers.items())


def write_figures(folder: Path, figures: Iterable[tuple[str, Figure | None]]) -> dict[str, str]:
    """Return each figure's PNG in base64. Our other figures are removed, lest an older run's pass for this one's."""
    images: dict[str, str] = {}
    with figure_style(), progress_bar("drawing", None, " figures") as bar:
        for name, figure in figures:
            bar.update(figure is not None)
            contents = {extension: render(figure, extension) for extension in FORMATS} if figure else {}
            for extension, content in contents.items():
                write_figure(folder / f"{name}.{extension}", content)
            images |= {name: base64.b64encode(contents["png"]).decode()} if figure else {}
    for path in sorted(folder.glob("*.p??")):
        if _OWN_FIGURES.fullmatch(path.name) and path.stem not in images and is_ours(path):
            path.unlink()
    return images


def write_figure(path: Path, content: bytes) -> None:
    if not is_free(path):
        log.warning("%s is not qlt's, and stays as it is. This run's figure is in report.html.", path)
        return
    with atomic_write(path) as file:
        file.write(content)


def filled(template: str, **values: object) -> str:
    """Return the text of one of ``templates/``, in which the user's text is escaped."""
    environment = Environment(
        loader=PackageLoader("qlt.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["unbroken"] = lambda cell: cell.replace(", ", ",\N{NO-BREAK SPACE}") if "[" in cell else cell
    return formatting.printable(environment.get_template(template).render(values))


def page_text(
    view: View, images: Mapping[str, str], provenance: Mapping[str, str], sweeps: SweepsView | None, **of_chip: object
) -> str:
    return filled(
        "page.html",
        view=view,
        sweeps=sweeps,
        silent=sweeps and is_silent(view),
        **of_chip,
        analysis=view.analysis,
        images=images,
        provenance=provenance,
        every_time=np.arange(len(view.analysis.times)),
        most_sequences=sequences.MOST_SEQUENCES,
        tables=tomography,
        budget_tables=budget,
        device_tables=device,
        leakage_table=leakage_table,
        device_wording=device_wording,
        wording=wording,
    )


def _data_facts(counts: Counts) -> dict[str, str]:
    facts = {
        "Counts at each time" + f" of {label}" * (label != FREE): _describe_shots(rows.shots, counts.qubits)
        for label, rows in counts.by_sequence.items()
        if len(rows.times)
    }
    for kind in dict.fromkeys(each.kind for each in counts.readings):
        facts[f"Rows of {kind}"] = f"{sum(len(each.times) for each in counts.readings if each.kind == kind):,}"
    points = sum(each.calibrating.sum() for each in counts.readings)
    facts["Calibration"] = formatting.plural(points, "row") if points else "none"
    if counts.calibration is not None:
        facts["Calibration"] = _describe_shots(counts.calibration.sum(axis=-1)[None], counts.qubits)
    return facts


def _describe_shots(shots: Array, qubits: int) -> str:
    """``shots`` is (T, 6ⁿ, 3ⁿ)."""
    settings, each = np.count_nonzero(shots, axis=(1, 2)), shots[shots > 0]
    return f"{_range(settings)} of {18**qubits:,} settings, {_range(each)} shots each"


def _range(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{value:,}" for value in (values.min(), values.max())))
