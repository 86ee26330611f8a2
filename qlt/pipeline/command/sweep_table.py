"""The table that ends a sweep. Jobs may run on other machines, so each leaves a note in the sweep's folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from qlt.atomic import write_text
from qlt.errors import QltError
from qlt.pipeline.command.launch import Sweep


class SweepStart(Callback):
    """Hydra tells the launching process where a sweep is kept only through a callback."""

    folders: ClassVar[list[Path]] = []

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self.folders.append(Path(config.hydra.sweep.dir).absolute())


def note_finished(sweep: Sweep, number: int, folder: Path, overrides: Sequence[str]) -> None:
    """The folder may also hold jobs of earlier sweeps, which this launch's id tells apart."""
    note = {"number": number, "folder": str(folder.absolute()), "overrides": list(overrides)}
    write_text(sweep.folder / f".{sweep.id}-{number}.json", json.dumps(note))


@contextmanager
def closing_table(launch_id: str) -> Iterator[None]:
    """Print the table of the finished jobs when the block ends, even if some failed."""
    try:
        yield
    finally:
        notes = []
        while SweepStart.folders:
            for path in SweepStart.folders.pop().glob(f".{launch_id}-*.json"):
                notes.append(json.loads(path.read_text(encoding="utf-8")))
                path.unlink()
        if len(notes) > 1:
            print(f"\n{_table(sorted(notes, key=lambda note: note['number']))}", flush=True)


def _brief(override: str) -> str:
    """A file goes by its name and its folder's."""
    key, _, value = override.partition("=")
    return str(Path(*Path(value.strip("'\"")).parts[-2:])) if key == "source.path" else override


def _table(notes: list[dict[str, Any]]) -> str:
    from qlt.pipeline.runs.storage import load_analysis
    from qlt.report.tables.comparison import comparison_table

    shared = set.intersection(*(set(note["overrides"]) for note in notes))
    names = [
        " ".join([str(note["number"]), *(_brief(o) for o in note["overrides"] if o not in shared)]) for note in notes
    ]
    try:
        return comparison_table({name: load_analysis(note["folder"]) for name, note in zip(names, notes, strict=True)})
    except QltError as error:
        return f"The jobs cannot be compared: {error}"
