"""Shortest paths in a large network, one at a time."""

import numpy as np
from jaxtyping import Int


class Legs(dict[tuple[int, int], int]):
    """The length from one vertex to another. It is kept, since plans share most of their legs."""

    def __init__(self, arcs: Int[np.ndarray, "k 2"], costs: Int[np.ndarray, "k"]) -> None:
        # Slow to import. SciPy would fill a whole row for each leg, where this search ends at its goal.
        import networkx

        self._graph, self._search = networkx.DiGraph(), networkx.bidirectional_dijkstra
        self._graph.add_weighted_edges_from(zip(*arcs.T.tolist(), costs.tolist(), strict=True))

    def __missing__(self, leg: tuple[int, int]) -> int:
        return self.setdefault(leg, self._search(self._graph, *leg)[0])
