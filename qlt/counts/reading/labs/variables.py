"""Finds what each dimension and variable of a ``Dataset`` stands for, and flattens it into one column for each."""

import math
import re
from typing import Any

import numpy as np

from qlt.arrays import Array
from qlt.counts.reading.cells.measures import measure_of
from qlt.counts.reading.cells.quantities import UNITS
from qlt.counts.reading.cells.spelling import plain, quoted
from qlt.counts.reading.labs.formats import unit_of
from qlt.counts.reading.labs.run import NoSweep, Run
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.tables.headings import column_key, understand
from qlt.counts.reading.tallying.conditions import listed
from qlt.counts.table import SECONDS
from qlt.errors import QltError

FURTHER = "further "
"""This stands before the name of a dimension that the option ``select`` chooses from."""
MAX_POINTS = 2_000_000
_NAMES = {
    "qubit": "qubits?|qubit_(name|id)|qb",
    "repeat": "(repeat|repetition|rep|iteration|run|job)s?(_index|_idx|_number)?",
    "shot": "shots?(_index|_idx)?|n_runs|n_avg",
    "shots": "(n|num|number_of)_?shots",
    "sign": "(detuning_)?signs?",
    "pulses": "(n|num|number_of)_?(pi|(pi_)?pulses|echoes)|pulses",
    "probability": "state|prob(ability)?|p_?[1e]|population",
    "magnitude": "magn?(itude)?|amplitude|iq_abs",
    "phase": "phase|angle",
    "prep": "prep",
    "basis": "basis",
    "sequence": "sequence",
}
_MEASURES = {"i": "I", "q": "Q", "signal": "signal", "error": "error"}
_MEASURED = ("probability", "I", "Q", "signal", "magnitude", "phase", "error")


def columns_of(run: Run, options: ReadOptions) -> tuple[dict[str, Array], str | None]:
    """Return the columns by role, with the times in their unit, and that unit."""
    dataset, given = run.dataset, {role: name for role, name in (options.dims or {}).items() if role != "group"}
    if absent := [name for name in given.values() if name not in {*dataset.variables, *dataset.dims}]:
        raise QltError(f"the option 'dims' names {quoted(absent[0])}, but the data have {_contents(dataset)}")
    own = {} if given.keys() & set(_MEASURED) else run.dims
    names = _recognised(dataset, {**own, **given})
    if names.get("time") not in dataset.variables:  # A dimension without values would count its points.
        raise NoSweep(f"no wait was found among {_contents(dataset)}; name it with the option dims={{time: NAME}}")
    arrays = _observations(_with_quadratures_joined(dataset), names)
    observed = next(iter(arrays.values()))
    arrays["time"], unit = _times(dataset[names["time"]])
    if not set(arrays["time"].dims) & set(observed.dims):
        raise QltError(f"{quoted(observed.name)} does not depend on the wait {quoted(names['time'])}")
    arrays |= {role: dataset[name] for role, name in names.items() if role not in (*_MEASURED, "time", "shot")}
    arrays = {role: array for role, array in arrays.items() if set(array.dims) <= set(observed.dims)}
    explained = {dim for role, array in arrays.items() if role not in _MEASURED for dim in array.dims}
    further = [dim for dim in observed.dims if dim not in explained and dim != names.get("shot")]
    further += [x for x in dataset.coords if re.fullmatch("x[0-9]+", str(x)) and x not in names.values()]
    for name in further:
        if column_key(str(name)) in map(column_key, map(str, options.select or ())):
            arrays[f"{FURTHER}{name}"] = dataset[name]
        elif len(np.unique(dataset[name])) > 1:
            raise NoSweep(
                f"the data also vary with {quoted(name)}: choose a value with the option select={{{name}: VALUE}}, or"
                f" say that it counts repeats with dims={{repeat: {name}}}"
            )
    if (shot := names.get("shot")) in observed.dims:
        arrays = {role: array.mean(shot) if shot in array.dims else array for role, array in arrays.items()}
        arrays.pop("error", None)
    sizes = next(iter(arrays.values())).sizes
    if math.prod(sizes.values()) > MAX_POINTS:
        raise QltError(f"the run has too many points: the limit is {MAX_POINTS:,}")
    columns = {role: array.variable.set_dims(dict(sizes)).values.ravel() for role, array in arrays.items()}
    if shot in observed.dims:
        columns["shots"] = np.full(len(columns["time"]), observed.sizes[shot])
    return columns, unit


def _recognised(dataset: Any, given: dict[str, str]) -> dict[str, str]:
    """Return the name that has each role. What the user or the lab's format says comes first, and then the names."""
    names = dict(given)
    for name in dict.fromkeys([*dataset.dims, *dataset.coords, *dataset.data_vars]):
        labels = [str(name), *(str(dataset[name].attrs.get(key, "")) for key in ("name", "long_name"))]
        role = next(filter(None, map(_role, labels)), None)
        observation = role in _MEASURED and (name not in dataset.data_vars or given.keys() & set(_MEASURED))
        if role and name not in given.values() and not observation:
            names.setdefault(role, name)
    timed = [name for name in dataset.coords if UNITS.get(plain(unit_of(dataset[name]))) in SECONDS]
    if len(timed) == 1:
        names.setdefault("time", timed[0])
    if len(unused := [name for name in dataset.data_vars if name not in names.values()]) == 1:
        names |= {} if names.keys() & set(_MEASURED[:-1]) else {"signal": unused[0]}
    return names


def _role(label: str) -> str | None:
    if (heading := understand(label)) and heading.role == "time":
        return "time"
    by_name = (role for role, pattern in _NAMES.items() if re.fullmatch(pattern, column_key(label)))
    return _MEASURES.get(measure_of(label) or "") or next(by_name, None)


def _with_quadratures_joined(dataset: Any) -> Any:
    """A dimension of the real and the imaginary part makes a complex signal."""
    for dim in dataset.dims:
        if dataset.sizes[dim] == 2 and column_key(str(dim)) in ("reim", "re_im", "iq", "quadrature"):
            parts = [
                name for name in dataset.data_vars if dim in dataset[name].dims and dataset[name].dtype.kind == "f"
            ]
            first, second = (dataset.isel({dim: index}, drop=True) for index in (0, 1))
            dataset = dataset.assign({name: first[name] + 1j * second[name] for name in parts})
    return dataset


def _observations(dataset: Any, names: dict[str, str]) -> dict[str, Any]:
    """Return a probability, I and Q, or a signal, and then any error."""
    found = {role: dataset[names[role]] for role in _MEASURED if role in names}
    if wrong := [array.name for array in found.values() if array.dtype.kind not in "biufc"]:
        raise QltError(f"{quoted(wrong[0])} does not hold numbers")
    error = {"error": found["error"]} if "error" in found else {}
    if "probability" in found and found["probability"].dtype.kind != "c":
        return {"probability": found["probability"].astype(float)} | error
    if found.keys() >= {"I", "Q"}:
        return {"I": found["I"].real, "Q": found["Q"].real} | error
    if (role := next((role for role in ("signal", "magnitude", "I", "Q") if role in found), None)) is None:
        raise QltError(
            f"no measured values were found among {_contents(dataset)}; name them with the option"
            " dims={I: NAME, Q: NAME}, dims={signal: NAME} or dims={probability: NAME}"
        )
    signal = found[role]
    if "phase" in found and role in ("signal", "magnitude"):
        unit = plain(unit_of(phase := found["phase"]))
        degrees = unit.startswith(("deg", "°")) or (not unit and abs(phase).max() > 2 * np.pi)
        signal, error = signal * np.exp(1j * (np.radians(phase) if degrees else phase)), {}
    return ({"I": signal.real, "Q": signal.imag} if signal.dtype.kind == "c" else {"signal": signal}) | error


def _times(times: Any) -> tuple[Any, str | None]:
    if times.dtype.kind == "m":
        return times / np.timedelta64(1, "ns"), "ns"
    heading = understand(str(times.name))
    unit = unit_of(times) or (heading.detail if heading and heading.role == "time" else "")
    if times.dtype.kind not in "iuf" or (unit and plain(unit) not in UNITS):
        found = f"is in {quoted(unit)}" if unit else "does not hold numbers"
        raise NoSweep(f"the wait {quoted(times.name)} {found}, so this is no sweep of time")
    return times, UNITS.get(plain(unit))


def _contents(dataset: Any) -> str:
    return listed(map(str, dict.fromkeys([*dataset.variables, *dataset.dims])), 12) or "nothing"
