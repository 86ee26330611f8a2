"""Where to draw each qubit, when only the couplers are known."""

import networkx as nx
import numpy as np

from qlt.arrays import Array
from qlt.sources.chip.layout import Layout

_GAP = 1.3
"""The space between parts that no coupler joins, in couplers' lengths."""


def positions(layout: Layout) -> Array:
    """Return the column and the row of each of the layout's qubits, (n, 2), with couplers about 1 long."""
    if layout.positions is not None:
        return np.array(layout.positions, dtype=float)
    parts = sorted(map(sorted, nx.connected_components(layout.graph)))
    places = np.concatenate(_shelved([_drawn(layout.graph.subgraph(part), part) for part in parts]))
    return places[np.argsort(np.concatenate(parts))]


def _drawn(graph: nx.Graph, qubits: list[int]) -> Array:
    """Place connected qubits as far apart as they are along the couplers, by Kamada and Kawai's method.

    From its usual start on a circle, a large lattice ends up folded. So it starts from the two leading principal
    components of those distances.
    """
    if len(qubits) == 1:
        return np.zeros((1, 2))
    distances = nx.floyd_warshall_numpy(graph, qubits)
    centring = np.eye(len(qubits)) - 1 / len(qubits)
    spreads, axes = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    start = axes[:, :-3:-1] * np.sqrt(spreads[:-3:-1].clip(min=0))
    if spreads[-2] > 1e-9 * spreads[-1]:  # Qubits with the same neighbours start at one point, and must be parted.
        start += 0.01 * np.random.default_rng(0).standard_normal(start.shape)
    places = nx.kamada_kawai_layout(graph, pos=dict(zip(qubits, start, strict=True)))
    return _upright(np.array([complex(*places[qubit]) for qubit in qubits]), np.argwhere(distances == 1))


def _upright(points: Array, couplers: Array) -> Array:
    """Turn the points so that couplers lie along the axes if they can, wider than high, the first qubit top left."""
    steps = points[couplers[:, 0]] - points[couplers[:, 1]]
    squareness = np.mean((steps / abs(steps)) ** 4)
    turn = np.exp(-1j * np.angle(squareness) / 4) if abs(squareness) > 0.5 else 1
    points = points * turn / np.median(abs(steps))
    places = np.column_stack([points.real, points.imag])
    places = places[:, np.argsort(-np.ptp(places, axis=0), kind="stable")]
    places *= np.where(places[0] > places.mean(axis=0), -1, 1)
    return places - places.min(axis=0)


def _shelved(parts: list[Array]) -> list[Array]:
    """Place the parts side by side, in rows."""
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
