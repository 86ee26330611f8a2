"""Finds the runs of Quantify, QUAlibrate and qibocal in a folder, and says what each one's data mean."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from qlt.counts.reading.cells.timestamps import as_seconds
from qlt.counts.reading.documents.process_tomography import nested
from qlt.counts.reading.labs.files import load_arrays, load_dataset, load_notes
from qlt.counts.reading.labs.run import NoSweep, Run, UnknownExperiment, experiment_named
from qlt.counts.reading.options import ReadOptions
from qlt.errors import QltError

DEEPEST_RUN = 5
"""Folders below the one that was named: a project, a day, a run, and qibocal's data/ and action."""
_QUALIBRATE_DATA = ("ds_raw.h5", "ds.h5")
_QUALIBRATE_PULSES = ("num_pi_pulses", "n_pi_pulses", "num_pulses", "n_pulses", "n_pi", "num_echoes")
_QIBOCAL = {"t1": "t1", "t2": "ramsey", "ramsey": "ramsey", "spin_echo": "echo", "cpmg": "cpmg"}

Reader = Callable[[Path, ReadOptions], list[Run]]


def reader_of(folder: Path) -> Reader | None:
    markers = {"dataset.hdf5": _quantify, "node.json": _qualibrate, "action.yml": _qibocal}
    markers |= {"data.npz": _qibocal} if (folder.parent.parent / "runcard.yml").is_file() else {}
    return next((reader for name, reader in markers.items() if (folder / name).is_file()), None)


def runs_in(folder: Path) -> Iterator[Path]:
    """Return the folder itself, or the runs within it. Hidden folders and links are not entered."""
    for place, children, _ in os.walk(folder):
        if found := reader_of(Path(place)):
            yield Path(place)
        too_deep = len(Path(place).relative_to(folder).parts) >= DEEPEST_RUN
        children[:] = [] if found or too_deep else sorted(name for name in children if not name.startswith("."))


def run_name(path: Path) -> Path:
    """Name a run. qibocal numbers its actions anew in each run, so the run's name stands before the action's."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 (Path.absolute keeps "..")
    if path.parent.name == "data" and reader_of(path) is _qibocal:
        return path.parents[1] / f"{path.parents[1].name} {path.name}"
    return path


def read_runs(path: Path, options: ReadOptions) -> list[Run]:
    """Read a run's folder, or a NetCDF or HDF5 file, which the files beside it may explain."""
    if path.is_dir():
        return (reader_of(path) or _quantify)(path, options)
    if path.name in _QUALIBRATE_DATA and reader_of(path.parent) is _qualibrate:
        return _qualibrate(path.parent, options)
    return dataset_runs(load_dataset(path, (options.dims or {}).get("group")), path.stem, options)


def dataset_runs(dataset: Any, name: str, options: ReadOptions) -> list[Run]:
    if "tuid" in dataset.attrs and {"x0", "y0"} <= set(dataset.variables):
        return _quantify_runs(dataset, name, options)
    notes = {str(key).lower(): value for key, value in dataset.attrs.items()}
    labelled = {"prep", "basis"} <= {*dataset.variables, *(key for key in ("prep", "basis") if getattr(options, key))}
    name = str(_first(notes, "experiment", "name", "title") or name)
    experiment = options.experiment or ("" if labelled else experiment_named(name))
    shots, timestamp = _first(notes, "shots", "nshots", "num_shots"), as_seconds(str(notes.get("timestamp")))
    return [Run(dataset, experiment, str(notes.get("qubit", "")), timestamp, _whole(shots))]


def _quantify(folder: Path, options: ReadOptions) -> list[Run]:
    if not options.experiment and (named := re.fullmatch(r"[0-9]{8}-[-0-9a-f]{17}-(.+)", folder.name)):
        experiment_named(named[1])  # So that the large files of other experiments are not opened.
    return _quantify_runs(load_dataset(folder / "dataset.hdf5"), folder.name, options)


def _quantify_runs(dataset: Any, name: str, options: ReadOptions) -> list[Run]:
    """Read Quantify's data, where ``x0``, ``x1`` are swept and each pair like ``y0``, ``y1`` is a qubit's voltage."""
    name = str(dataset.attrs.get("name") or name)
    experiment = options.experiment or experiment_named(name)
    swept = [key for key in dataset.variables if re.fullmatch("x[0-9]+", str(key))]
    measured = sorted((key for key in dataset.variables if re.fullmatch("y[0-9]+", str(key))), key=lambda y: int(y[1:]))
    if not swept or not measured:
        raise QltError("the data set has no x0 and y0, as Quantify writes them")
    dataset, units = dataset.set_coords(swept), [unit_of(dataset[key]) for key in measured]
    polar = units[1:2] in (["deg"], ["rad"])
    roles = ("magnitude", "phase") if polar else ("I", "Q") if units[1:2] == units[:1] else ("signal",)
    size = len(roles)
    channels = [measured[at : at + size] for at in range(0, len(units), size) if units[at : at + size] == units[:size]]
    qubits = re.findall(r"(?<![A-Za-z0-9])[qQ][A-Za-z]?[0-9]+(?![A-Za-z0-9])", name)
    if len(qubits) != len(channels):
        qubits = [f"ch{index}" for index in range(len(channels))] if len(channels) > 1 else [""]
    timestamp = as_seconds(re.sub(r"^([0-9]{8})-([0-9]{6})-([0-9]{3}).*", r"\1T\2.\3", str(dataset.attrs.get("tuid"))))
    return [
        Run(dataset, experiment, qubit, timestamp, may_end_in_calibration=True, dims=dict(zip(roles, own, strict=True)))
        for qubit, own in zip(qubits, channels, strict=True)
    ]


def unit_of(variable: Any) -> str:
    return str(variable.attrs.get("units", variable.attrs.get("unit", ""))).strip()


def _qualibrate(folder: Path, options: ReadOptions) -> list[Run]:
    node = load_notes(folder / "node.json")
    metadata, parameters = _within(node, "metadata"), _within(node, "data", "parameters")
    parameters = _within(parameters, "model") or parameters or _within(node, "parameters", "model")
    experiment = options.experiment or experiment_named(str(metadata.get("name") or folder.name))
    if not (file := next((folder / name for name in _QUALIBRATE_DATA if (folder / name).is_file()), None)):
        raise NoSweep(f"the run has no {_QUALIBRATE_DATA[0]}; was it only simulated, or stopped before it saved?")
    dataset = load_dataset(file)
    for name in {"idle_time", "time"} & set(dataset.coords):
        dataset[name].attrs.setdefault("units", "ns")
    if experiment == "cpmg":
        experiment += str(_whole(_first(parameters, *_QUALIBRATE_PULSES)) or "")
    megahertz = _number(parameters.get("frequency_detuning_in_mhz"))
    timestamp = as_seconds(str(metadata.get("run_start") or node.get("created_at")))
    shots = _whole(_first(parameters, "num_shots", "num_averages"))
    return [Run(dataset, experiment, "", timestamp, shots, megahertz and 1e6 * megahertz, echo_outcome=1)]


def _qibocal(folder: Path, options: ReadOptions) -> list[Run]:
    from xarray import Dataset

    action = load_notes(folder / "action.yml") or _action_in_runcard(folder)
    operation, parameters = str(action.get("operation")), _within(action, "parameters")
    if not (experiment := options.experiment or _QIBOCAL.get(re.sub("_(signal|sequences)$", "", operation))):
        raise UnknownExperiment(operation)
    experiment += str(_whole(parameters.get("n", 1)) or "") * (experiment == "cpmg")
    detuning = _number(_first({**parameters, **load_notes(folder / "data.json")}, '"detuning"', "detuning"))
    told = (_qibocal_time(folder), _whole(parameters.get("nshots")), detuning or 0, int(experiment.startswith("cpmg")))
    runs = []
    for key, table in load_arrays(folder / "data.npz").items():
        if "wait" not in (table.dtype.names or ()) or table.ndim not in (1, 2):
            raise QltError(f"data.npz has no table of waits for {key[:40]}")
        dataset = Dataset({name: (("shot", "point")[-table.ndim :], table[name]) for name in table.dtype.names or ()})
        dataset["wait"].attrs["units"] = "ns"
        if "phase" in dataset:
            dataset["phase"].attrs["units"] = "rad"
            # Some versions subtract a straight line from the phase, which would bend the decay.
            dataset = dataset.drop_vars("phase") if abs(np.mean(table["phase"])) < 1e-9 else dataset
        with suppress(ValueError):
            key = json.loads(key)
        runs.append(Run(dataset, experiment, str(key), *told))
    return runs


def _action_in_runcard(folder: Path) -> Mapping[str, Any]:
    """Find the action in the runcard.

    Early versions keep no action beside its data, whose folder is the action's name and a number.
    """
    actions = load_notes(folder.parent.parent / "runcard.yml").get("actions")
    name = re.sub("[-_][0-9]+$", "", folder.name)
    return next((each for each in actions or () if nested(each, "id") == name), {"operation": folder.name})


def _qibocal_time(action: Path) -> float | None:
    """Return the run's start, and the time that the actions before this one took."""
    meta = load_notes(action.resolve().parent.parent / "meta.json")
    start = as_seconds(str(meta.get("start_time") or f"{meta.get('date')}T{meta.get('start-time')}"))
    names = list(stats := _within(meta, "stats"))
    earlier = names[: names.index(action.name)] if action.name in names else []
    return start and start + sum(_number(time) or 0 for name in earlier for time in _within(stats, name).values())


def _within(notes: Any, *keys: str) -> Mapping[str, Any]:
    return found if isinstance(found := nested(notes, *keys), Mapping) else {}


def _first(notes: Mapping[str, Any], *keys: str) -> Any:
    return next((notes[key] for key in keys if notes.get(key) is not None), None)


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError, OverflowError):
        return float(value) if np.isfinite(float(value)) else None
    return None


def _whole(value: Any) -> int | None:
    return int(number) if (number := _number(value)) and number >= 1 else None
