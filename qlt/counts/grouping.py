"""Rows grouped by a code, in one sort."""

import numpy as np

from qlt.arrays import Array


def groups(codes: Array) -> list[Array]:
    """Return the rows that have each code, in the order of first appearance.

    >>> [rows.tolist() for rows in groups(np.array([7, 2, 7]))]
    [[0, 2], [1]]
    """
    order = np.argsort(codes, kind="stable")
    found = np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []
    return sorted(found, key=lambda rows: rows[0])
