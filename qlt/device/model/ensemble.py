"""``Ensemble``: many copies of one record of arrays, such as draws from a posterior, without the copies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from qlt.arrays import Array

Record = TypeVar("Record")


def arrays_of(record: Any) -> dict[str, Array]:
    """Return the real arrays of a dataclass and of those within it, under dotted names such as ``environment.tls``."""
    found: dict[str, Array] = {}
    for field in fields(record):
        if is_dataclass(value := getattr(record, field.name)):
            found |= {f"{field.name}.{name}": array for name, array in arrays_of(value).items()}
        elif isinstance(value, np.ndarray) and value.dtype.kind == "f":
            found[field.name] = value
    return found


def with_arrays(record: Any, arrays: Mapping[str, Array]) -> Any:
    """A copy of the dataclass with other values for some of ``arrays_of``."""
    changes: dict[str, Any] = {name: array for name, array in arrays.items() if "." not in name}
    for outer in {name.partition(".")[0] for name in arrays} - changes.keys():
        changes[outer] = with_arrays(getattr(record, outer), within(arrays, outer))
    return replace(record, **changes)


def within(arrays: Mapping[str, Array], outer: str) -> dict[str, Array]:
    return {name.partition(".")[2]: array for name, array in arrays.items() if name.startswith(f"{outer}.")}


@dataclass(frozen=True, eq=False)
class Ensemble(Generic[Record]):
    """The first member is the best estimate, and the others scatter as it is uncertain."""

    template: Record
    """Gives the members whatever is no real array."""
    arrays: Mapping[str, Array]
    """All of ``arrays_of``, each with a first axis over the members."""

    @classmethod
    def of(cls, record: Record, size: int = 1) -> "Ensemble[Record]":
        """Members that are all alike."""
        arrays = arrays_of(record)
        return cls(record, {name: np.broadcast_to(each, (size, *each.shape)) for name, each in arrays.items()})

    @classmethod
    def stacked(cls, records: Sequence[Record]) -> "Ensemble[Record]":
        each = [arrays_of(record) for record in records]
        return cls(records[0], {name: np.array([own[name] for own in each]) for name in each[0]})

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def __getitem__(self, member: int) -> Record:
        return with_arrays(self.template, {name: each[member] for name, each in self.arrays.items()})

    def __iter__(self) -> Iterator[Record]:
        return (self[member] for member in range(len(self)))

    def first(self, count: int) -> "Ensemble[Record]":
        return replace(self, arrays={name: each[:count] for name, each in self.arrays.items()})

    def changed(self, arrays: Mapping[str, Array]) -> "Ensemble[Record]":
        """Replace some arrays, each by values for every member or by one for all."""
        own = self.arrays
        return replace(self, arrays={**own, **{k: np.broadcast_to(each, own[k].shape) for k, each in arrays.items()}})

    def plus(self, arrays: Mapping[str, Array], factor: float = 1.0) -> "Ensemble[Record]":
        return self.changed({name: self.arrays[name] + factor * each for name, each in arrays.items()})

    def part(self, name: str) -> "Ensemble[Any]":
        """Return the ensemble of one field that is a dataclass itself."""
        return Ensemble(getattr(self.template, name), within(self.arrays, name))
