"""Places in the plane for the vertices of a graph that has no coordinates."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

Points = Float[np.ndarray, "n 2"]
_PIVOTS, _MOST_REFINED, _ROUNDS = 50, 1200, 60


def layout(size: int, edges: Int[np.ndarray, "m 2"], lengths: Float[np.ndarray, "m"]) -> Points:
    """So that distances in the picture are like those along the edges."""
    ends, first = np.unique(np.sort(edges, axis=1).astype(np.int32), axis=0, return_index=True)
    shortest = 0.05 * (lengths.mean() if lengths.any() else 1)
    graph = csr_array((np.maximum(lengths[first], shortest), tuple(ends.T)), shape=(size, size))
    rng = np.random.default_rng(0)
    sources = np.arange(size) if size <= _MOST_REFINED else rng.choice(size, _PIVOTS, replace=False)
    distances = dijkstra(graph, directed=False, indices=sources)
    # What is not connected goes round the rest.
    distances[np.isinf(distances)] = 0.7 * max(distances[np.isfinite(distances)].max(), 1)
    return embedded(distances)


def embedded(distances: Float[np.ndarray, "pivots n"]) -> Points:
    """Classical scaling from the pivots. If all vertices are pivots, stress majorisation refines that."""
    squares = distances[:: max(1, len(distances) // _PIVOTS)] ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, scales, axes = np.linalg.svd(np.pad(centred, ((0, 2), (0, 2))), full_matrices=False)
    points = (axes[:2, :-2] * np.sqrt(scales[:2, None])).T
    if (
        distances.shape[0] != distances.shape[1]
        or not 2 < len(points) <= _MOST_REFINED
        or not distances.any()
    ):
        return points
    points += np.random.default_rng(0).normal(0, 1e-3 * distances.mean(), points.shape)
    weights = np.where(distances > 0, np.maximum(distances, 1e-3 * distances.mean()) ** -2.0, 0)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    inverse = np.linalg.inv(laplacian + weights.mean() * (1 + 1e-9 * np.eye(len(points))))
    for _ in range(_ROUNDS):
        pulls = weights * distances / np.maximum(cdist(points, points), 1e-12)
        points = inverse @ (pulls.sum(axis=1)[:, None] * points - pulls @ points)
    return points
