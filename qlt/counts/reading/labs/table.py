"""Hands a ``Run`` to the intake as the table that a user would have written, and notes what had to be assumed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from qlt.arrays import Array
from qlt.counts.grouping import groups
from qlt.counts.patches import qubit_label
from qlt.counts.reading.cells.quantities import hertz
from qlt.counts.reading.labs.curves import ends_in_calibration, first_outcome
from qlt.counts.reading.labs.run import NoSweep, Run
from qlt.counts.reading.labs.variables import FURTHER, columns_of
from qlt.counts.reading.options import ReadOptions
from qlt.counts.reading.tables.columns import as_column
from qlt.counts.reading.tables.layout import read_header
from qlt.counts.reading.tallying.intake import Inlet
from qlt.counts.table import GATES, SECONDS
from qlt.errors import QltError
from qlt.notices import Notice

_TITLES = {"t1": "a T1 decay", "ramsey": "a Ramsey fringe", "echo": "a Hahn echo", "cpmg": "CPMG"}
_QUADRATURES = {"I": 1, "Q": 1j, "signal": 1, "probability": 1}
_HEADINGS = {"probability": "P(1)", "detuning": "virtual_detuning_hz", "qubit": "patch"}


def add_run(run: Run, part: Inlet) -> None:
    options, assume = part.options, part.assume
    columns, unit = columns_of(run, options)
    values = [columns[role] for role in ("time", "probability", "I", "Q", "signal") if role in columns]
    if not (kept := np.isfinite(values).all(axis=0)).any():
        raise NoSweep("no point has a value; was the run stopped?")
    size = len(columns["time"])
    names = _each(_text, columns.get("qubit", np.full(size, run.qubit)))
    columns["qubit"] = _each(lambda name: qubit_label(str(name)), names)
    if len(set(columns["qubit"])) < len(set(names)):
        raise QltError("the names of two qubits differ only in signs that a patch's name cannot hold; rename one")
    repeats = columns.pop("repeat", None)
    columns["job"] = (
        np.full(size, part.name) if repeats is None else _each(lambda n: f"{part.name} {_text(n)}", repeats)
    )
    columns |= {} if run.timestamp is None else {"timestamp": np.full(size, f"{run.timestamp:.3f} s")}
    columns |= _shots(run, options, columns, assume)
    columns |= _settings(run, options, columns, assume) | _detunings(run, options, columns, assume)
    if not kept.all():
        part.warn(
            Notice(
                "skipped_rows",
                f"{size - kept.sum()} of {size} points have no value, and were left out; was the run stopped?",
            )
        )
    calibration = columns.pop("calibration") > 0
    cells = {role: _each(_text, column[kept]) for role, column in columns.items()}
    cells["time"] = np.where(calibration[kept], "spam", np.char.add(cells["time"], f" {unit or ''}"))
    headings = {**_HEADINGS, "time": "time_us" if unit in SECONDS else "time_gates" if unit == GATES else "time"}
    table = {role: as_column(column.tolist()) for role, column in cells.items()}
    further = {role.removeprefix(FURTHER): table.pop(role) for role in cells if role.startswith(FURTHER)}
    layout = read_header([headings.get(role, role) for role in table], None)
    assert layout is not None
    part.expect_decimal_mark(".")
    rows = layout.rows(list(table.values()), lambda row: f"point {np.flatnonzero(kept)[row] + 1}")
    part.add(replace(rows, others={**rows.others, **further}))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _each(change: Callable[[object], str], column: Array) -> Array:
    return np.array(list(map(cache(change), column.tolist())), dtype=str)


def _shots(
    run: Run, options: ReadOptions, columns: dict[str, Array], assume: Callable[[str], None]
) -> dict[str, Array]:
    """Probabilities that are shares of the shots become counts, whose errors follow from them."""
    shots = columns.pop("shots", options.shots or run.shots)
    if "probability" not in columns or shots is None:
        return {}
    counts = columns["probability"] * shots
    if (abs(counts - counts.round()) > 0.1).any() or (counts < 0).any() or (counts > shots).any():
        assume("the probabilities are no whole shares of the shots, so they were taken without any")
        return {}
    columns.pop("error", None)
    return {"shots": np.broadcast_to(shots, counts.shape)}


def _detunings(
    run: Run, options: ReadOptions, columns: dict[str, Array], assume: Callable[[str], None]
) -> dict[str, Array]:
    signs = columns.pop("sign", None)
    detuning = run.detuning if options.virtual_detuning is None else hertz(options.virtual_detuning)
    if run.experiment not in ("ramsey", ""):
        return {}
    if detuning is None and signs is not None:
        raise QltError(
            "the run has both signs of a virtual detuning, but not its size; give the option 'virtual_detuning'"
        )
    if not detuning:
        if detuning is None and run.experiment:
            assume("there is no virtual detuning (source.virtual_detuning=2MHz gives one)")
        return {}
    if signs is not None and signs.dtype.kind not in "iuf":
        raise QltError("the signs of the virtual detuning must be numbers")
    assume(f"a deliberate detuning of {'±' * (signs is not None)}{detuning / 1e3:g} kHz was taken out of the frequency")
    return {"detuning": detuning * (np.ones(len(columns["time"])) if signs is None else np.sign(signs))}


def _settings(
    run: Run, options: ReadOptions, columns: dict[str, Array], assume: Callable[[str], None]
) -> dict[str, Array]:
    """Return each point's ``prep``, ``basis`` and ``sequence``, and whether it is one of ``calibration``."""
    size, pulses = len(columns["time"]), columns.pop("pulses", None)
    kind = "cpmg" if run.experiment.startswith("cpmg") else run.experiment
    if run.experiment == "cpmg" and pulses is None:
        raise NoSweep("the run does not say how many pulses it has; give them with the option experiment=cpmg8")
    label = run.experiment if kind in ("echo", "cpmg") else "free"
    sequences = np.full(size, label) if pulses is None else _each(lambda count: f"cpmg{_text(count)}", pulses)
    usual = run.echo_outcome if kind in ("echo", "cpmg") else 1
    outcomes, calibration = np.full(size, usual), np.zeros(size, dtype=int)
    owners = (columns[role].tolist() for role in columns if role in ("qubit", "job") or role.startswith(FURTHER))
    for curve in groups(as_column(list(map(str, zip(*owners, strict=True)))).codes):
        probabilities = columns["probability"][curve] if "probability" in columns else None
        points = sum(factor * columns[role][curve] for role, factor in _QUADRATURES.items() if role in columns)
        sought = options.calibration_points is None and run.may_end_in_calibration
        if len(curve) > 2 and (options.calibration_points or (sought and ends_in_calibration(np.asarray(points)))):
            assume("the last two points are calibrations of 0 and 1")
            calibration[curve[-2:]], curve, points = (1, 2), curve[:-2], np.asarray(points)
            probabilities = ((points[:-2] - points[-2]) / ((points[-1] - points[-2]) or np.nan)).real
        elif sought:
            assume("there are no calibration points")
        if probabilities is not None and kind not in ("t1", ""):
            shots = columns["shots"][0] if "shots" in columns else np.inf
            outcomes[curve] = first_outcome(columns["time"][curve], probabilities, usual, shots, kind == "ramsey")
    if kind:
        whole = ", whose time is the whole wait" * (label != "free")
        other = f", and starts at the outcome {1 - usual} where its first points say so" * bool(
            (outcomes != usual).any()
        )
        assume(f"the experiment is {_TITLES[kind]}{whole}{other}")
    else:
        assume("the experiment is what its preparations and bases say")
    found = {
        "prep": np.full(size, "Z-") if kind == "t1" else np.array(["X+", "X-"])[outcomes],
        "basis": np.full(size, "Z" if kind == "t1" else "X"),
        "sequence": sequences,
    }
    found |= {role: _each(_text, columns[role]) for role in found if role in columns}
    found |= {
        role: np.full(size, given) for role in ("prep", "basis") if isinstance(given := getattr(options, role), str)
    }
    found["prep"] = np.choose(calibration, [found["prep"], np.array("0"), np.array("1")])
    found["basis"] = np.where(calibration, "Z", found["basis"])
    return found | {"calibration": calibration}
