"""A chip's ``report.html``, its maps as files, and the pages of single patches."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from os import PathLike
from pathlib import Path
from types import MappingProxyType

from joblib import delayed

from qlt.atomic import write_text
from qlt.authorship import is_ours, require_free
from qlt.counts.table import Counts
from qlt.errors import QltError, require_integer, require_type
from qlt.inference.chip.results import ChipAnalysis
from qlt.progress import progress_bar
from qlt.report.figures.chip_maps import chip_maps
from qlt.report.figures.sweeps import sheets
from qlt.report.page import filled, page_text, write_figures, write_report
from qlt.report.terminal import summary_table
from qlt.report.views.chip import MARKS, ChipView
from qlt.report.views.sweeps import SweepsView
from qlt.sources.chip.acquisition import ChipTruth
from qlt.sources.chip.layout import Layout
from qlt.wording import some_names
from qlt.workers import in_workers

PAGES = "figures/patches"
"""The pages lie within ``figures``, so that DVC keeps them together with the results that they show."""
_ALONE = "its verdict is not corrected for the number of patches"


def write_chip_report(
    folder: Path | str,
    analysis: ChipAnalysis,
    patches: Mapping[str, Counts],
    *,
    pages: int | Iterable[str] = 3,
    layout: Layout | None = None,
    truth: ChipTruth | None = None,
    description: str = "",
    simulated: bool = False,
    provenance: Mapping[str, str] = MappingProxyType({}),
    workers: int | None = None,
    keep_pages: bool = False,
) -> Path:
    """Write a chip's report, as ``write_report`` does a patch's. Without a ``layout`` the patches give one.

    The page holds every patch's numbers. A patch's own page, with its figures, takes seconds, so ``pages`` names the
    patches that get one, or says how many of the worst do. Older pages are removed, unless ``keep_pages`` vouches that
    they are of this analysis.
    """
    require_type("folder", folder, str | PathLike, "a path")
    require_type("analysis", analysis, ChipAnalysis, "the ChipAnalysis that analyze_chip returns")
    if not isinstance(patches, Mapping) or not analysis.patches.keys() <= patches.keys():
        raise QltError("patches must be the counts that were analysed, under names like q3-q4")
    view, home = ChipView(analysis, description, simulated, layout), Path(folder)
    names, page, sweeps = (
        _chosen(view, pages),
        home / "report.html",
        SweepsView.of_chip(analysis, description, simulated),
    )
    if sweeps and not isinstance(pages, Iterable):  # The chip's own page draws every sweep.
        names = []
    require_free(page, "move it, or choose another folder")
    if not keep_pages:
        remove_pages(home)
    truths = truth.patches if truth else {}
    writers = [
        delayed(write_report)(
            home.absolute() / PAGES / name,
            analysis.patches[name],
            patches[name],
            truth=truths.get(name),
            description="; ".join(filter(None, [description, _about(name), _ALONE])),
            simulated=simulated,
            provenance=dict(provenance),
        )
        for name in names
    ]
    with progress_bar("writing pages", len(writers)) as bar:
        for _ in in_workers(writers, workers):
            bar.update()
    links = {name: f"{PAGES}/{name}/report.html" for name in analysis.patches}
    written = {name: link for name, link in links.items() if is_ours(home / link)}
    maps = ((f"chip_{name}", figure) for name, figure in chip_maps(view))
    images = write_figures(home / "figures", chain(sheets(sweeps), maps if layout else ()) if sweeps else maps)
    texts = {
        name: summary_table(own, "" if sweeps else _about(name), simulated) for name, own in analysis.patches.items()
    }
    if sweeps:
        text = page_text(sweeps.widest, images, provenance, sweeps, texts=texts, links=written)
    else:
        text = filled(
            "chip.html", view=view, images=images, links=written, texts=texts, provenance=provenance, marks=MARKS
        )
    write_text(page, text)
    return page


def remove_pages(folder: Path) -> None:
    """Remove the pages of single patches, lest they pass for a later analysis's. A user's files among them stay."""
    for path in sorted((folder / PAGES).rglob("*"), reverse=True):
        if is_ours(path):
            path.unlink()
        elif path.is_dir():
            with suppress(OSError):
                path.rmdir()


def _chosen(view: ChipView, pages: int | Iterable[str]) -> list[str]:
    if not isinstance(pages, Iterable):
        require_integer("pages", pages, 0)
        return view.worst_patches(pages)
    names = list(dict.fromkeys([pages] if isinstance(pages, str) else pages))
    for name in names:
        if name in view.analysis.failed:
            raise QltError(f"{name} has no page, because it could not be analysed: {view.analysis.failed[name]}")
        if name not in view.analysis.patches:
            raise QltError(f"there is no patch {name}; there are {some_names(list(view.analysis.patches))}")
    return names


def _about(patch: str) -> str:
    numbering = ", ".join(f"qubit {number} is {name}" for number, name in enumerate(patch.split("-"), 1))
    return f"patch {patch}, in which {numbering}"
