"""Places in the plane for a graph's qubits, from its edges alone."""

import numpy as np

from quenc_tn.engines.peps.graph import Graph
from quenc_tn.support.types import Array

_PIVOTS = 40
_RELAXED_UP_TO, _RELAXATIONS = 1500, 60
_ANGLES = 90
_GAP = 2.0


def planar_layout(graph: Graph) -> Array:
    """A row (x, y) for each qubit, with edges about 1 long. Parts lie side by side, and lone qubits below them."""
    places, start = np.zeros((graph.num_qubits, 2)), 0.0
    for part in graph.components:
        if len(part) > 1:
            own = _aligned(_embedded(graph, part))
            places[part] = own - own.min(axis=0) + (start, 0)
            start = places[part, 0].max() + _GAP
    lone = [part[0] for part in graph.components if len(part) == 1]
    rows, columns = np.divmod(np.arange(len(lone)), max(int(start), int(len(lone) ** 0.5), 1))
    places[lone] = np.stack([columns, -_GAP - rows], axis=1)
    return places


def _embedded(graph: Graph, part: list[int]) -> Array:
    """Scaling from the distances to a few far-apart pivots; then, for a small graph, stress majorisation."""
    rows = [_distances(graph, part, part[-1])]
    while len(rows) < min(_PIVOTS, len(part)):
        rows.append(_distances(graph, part, part[int(np.min(rows, axis=0).argmax())]))
    squares = np.array(rows).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    u, values, _ = np.linalg.svd(squares, full_matrices=False)
    places = u[:, :2] * np.sqrt(values[:2])
    places *= np.max(rows) / np.ptp(places[:, 0])
    if len(part) <= _RELAXED_UP_TO:
        places = _relaxed(places, np.array([_distances(graph, part, qubit) for qubit in part]))
    return places


def _distances(graph: Graph, part: list[int], source: int) -> Array:
    found = graph.distances([source])
    return np.array([found[qubit] for qubit in part], float)


def _relaxed(places: Array, wanted: Array) -> Array:
    points = places @ (1, 1j) + 1e-3 * np.exp(1j * np.arange(len(places)))  # parts qubits that coincide
    weights = np.divide(1, wanted**2, out=np.zeros_like(wanted), where=wanted > 0)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1)
    for _ in range(_RELAXATIONS):
        pulls = weights * wanted / np.maximum(np.abs(points[:, None] - points), 1e-9)
        points = inverse @ (pulls.sum(axis=1) * points - pulls @ points)
    return np.stack([points.real, points.imag], axis=1)


def _aligned(places: Array) -> Array:
    """Turned into its smallest box, which is wider than it is high."""
    turned = np.outer(np.exp(0.5j * np.pi * np.arange(_ANGLES) / _ANGLES), places @ (1, 1j))
    points = turned[((np.ptp(turned.real, axis=1) + 1) * (np.ptp(turned.imag, axis=1) + 1)).argmin()]
    if np.ptp(points.imag) > np.ptp(points.real):
        points = points * 1j
    return np.stack([points.real, points.imag], axis=1).round(6)
