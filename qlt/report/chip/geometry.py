"""Where to draw each qubit, when only the couplers are known."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, shortest_path

from qlt.arrays import Array
from qlt.sources.chip.layout import Layout

_SWEEPS = 200
_GAP = 1.3
"""Between parts that no coupler joins, in couplers' lengths."""


def positions(layout: Layout) -> Array:
    """The column and the row of each of the layout's qubits, (n, 2), with couplers about 1 long."""
    if layout.positions is not None:
        return np.array(layout.positions, dtype=float)
    size = len(layout.qubits)
    ends = np.searchsorted(layout.qubits, np.array(layout.couplers, dtype=int).reshape(-1, 2)).astype(np.int32)
    graph = coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size)).tocsr()
    count, labels = connected_components(graph, directed=False)
    members = [np.flatnonzero(labels == part) for part in range(count)]
    parts = [_drawn(shortest_path(graph[own][:, own], directed=False)) for own in members]
    places = np.zeros((size, 2))
    places[np.concatenate(members)] = np.concatenate(_shelved(parts))
    return places


def _drawn(distances: Array) -> Array:
    """Points as far apart as their qubits are along the couplers: classical scaling, then stress majorization."""
    if len(distances) == 1:
        return np.zeros((1, 2))
    centring = np.eye(len(distances)) - 1 / len(distances)
    spreads, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = axes[:, :-3:-1] * np.sqrt(spreads[:-3:-1].clip(min=0))
    if spreads[-2] > 1e-9 * spreads[-1]:  # Qubits with the same neighbours start at one point, and must be parted.
        points = points + 0.01 * np.random.default_rng(0).standard_normal(points.shape)
    weights = np.divide(1, distances**2, out=np.zeros_like(distances), where=distances > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(_SWEEPS):
        pull = weights * distances / np.linalg.norm(points[:, None] - points, axis=-1).clip(min=1e-9)
        points = solve @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return _upright(points @ [1, 1j], np.argwhere(distances == 1))


def _upright(points: Array, couplers: Array) -> Array:
    """Turned so that couplers lie along the axes if they can, wider than high, and with the first qubit top left."""
    steps = points[couplers[:, 0]] - points[couplers[:, 1]]
    squareness = np.mean((steps / abs(steps)) ** 4)
    turn = np.exp(-1j * np.angle(squareness) / 4) if abs(squareness) > 0.5 else 1
    points = points * turn / np.median(abs(steps))
    places = np.column_stack([points.real, points.imag])
    places = places[:, np.argsort(-np.ptp(places, axis=0), kind="stable")]
    places *= np.where(places[0] > places.mean(axis=0), -1, 1)
    return places - places.min(axis=0)


def _shelved(parts: list[Array]) -> list[Array]:
    """Side by side, in rows."""
    sizes = np.array([part.max(axis=0) + _GAP for part in parts])
    width = max(1.3 * np.sqrt(sizes.prod(axis=1).sum()), sizes[:, 0].max())
    left = top = bottom = 0.0
    placed = []
    for part, (across, down) in zip(parts, sizes, strict=True):
        if left + across > width + 1e-9:
            left, top = 0.0, bottom
        placed.append(part + np.array([left, top]))
        left, bottom = left + across, max(bottom, top + down)
    return placed
