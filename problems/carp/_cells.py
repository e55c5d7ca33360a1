"""Divides a street network into cells, and finds the ways that `Hubs` holds."""

import math

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .._shared._size_classes import aligned_zeros
from ._hubs import HOME, HUB, Hubs
from ._instance import Instance

_LEAST_ROOM_IN_A_CELL, _NEAR_FOR_EACH_MEMBER = 64, 4


def hubs_of(instance: Instance) -> tuple[Hubs, Int[np.ndarray, "vertices"]]:
    """Also gives the place of each stop. Those of a cell are adjacent, so that they share cache lines."""
    graph, dumping = instance.graph, instance.whole_dumping_cost
    # This makes the two tables about equally large.
    room = max(_LEAST_ROOM_IN_A_CELL, math.isqrt(len(instance.stops)) // 2)
    cells = _cells(graph, instance.stops, room)
    stops, places = np.concatenate(cells), np.zeros(len(instance.labels), int)
    places[stops] = 1 + np.arange(len(stops))
    outward, homeward = instance.depot_distances
    dtype = np.int32 if 4 * (outward[stops].max() + homeward[stops].max()) + dumping < 2**31 else np.int64
    width = min(_NEAR_FOR_EACH_MEMBER * room, len(stops))
    onward = aligned_zeros((1 + len(cells), 1 + len(stops)), dtype)
    near = aligned_zeros((1 + len(stops), HUB + 1 + width), dtype)
    # Half the cost of dumping each way keeps any symmetry.
    onward[0, 1:], near[1:, HOME] = outward[stops] + dumping // 2, homeward[stops] + dumping - dumping // 2
    onward[:, 0] = ~HOME
    for number, members in enumerate(cells, 1):
        from_hub, known, ways = _ways_of_a_cell(graph, members, stops, width)
        # With one-way streets, the way back to the hub may leave the neighbourhood.
        to_hub = np.minimum(ways[:, 0], homeward[members] + outward[members[0]])
        near[places[members], HUB] = to_hub
        near[places[members], HUB + 1 :] = np.minimum(ways, to_hub[:, None] + from_hub[known])
        onward[number, 1:] = from_hub[stops]
        onward[number, places[known]] = ~(HUB + 1 + np.arange(width))
    numbers = np.repeat(np.arange(1 + len(cells), dtype=np.int32), [1, *map(len, cells)])
    return Hubs(numbers, onward, near, not (instance.one_way.any() or dumping % 2)), places


def _cells(graph: csr_array, stops: Int[np.ndarray, "V"], room: int) -> list[Int[np.ndarray, "k"]]:
    """The stops of each, with its hub first. A cell that has too many gets a further hub."""
    # A street that costs nothing would keep its ends from ever being parted.
    streets = csr_array((graph.data + 0.5, graph.indices, graph.indptr), graph.shape)
    hubs = stops[:1]
    while True:
        distances, _, owners = dijkstra(streets, False, hubs, return_predecessors=True, min_only=True)
        ordered = stops[np.lexsort((distances[stops], owners[stops]))]
        cells = np.split(ordered, np.flatnonzero(np.diff(owners[ordered])) + 1)
        # Well away from the old hub, but not at the cell's very edge.
        further = [cell[len(cell) * 3 // 4] for cell in cells if len(cell) > room]
        if not further:
            return cells
        hubs = np.append(hubs, further)


def _ways_of_a_cell(
    graph: csr_array, members: Int[np.ndarray, "k"], stops: Int[np.ndarray, "V"], width: int
) -> tuple[Float[np.ndarray, "vertices"], Int[np.ndarray, "width"], Float[np.ndarray, "k width"]]:
    """The ways from its hub; its members and the stops nearest to the hub; and the members' ways to those."""
    from_hub = dijkstra(graph, indices=members[0])
    others = stops[~np.isin(stops, members, kind="table")]
    wanted = width - len(members)
    others = others[from_hub[others] <= np.partition(from_hub[others], wanted - 1)[wanted - 1]]
    known = np.append(members, others[np.argsort(from_hub[others], kind="stable")[:wanted]])
    around = np.flatnonzero(from_hub <= from_hub[known].max())
    ways = dijkstra(graph[around][:, around], indices=around.searchsorted(members))
    return from_hub, known, ways[:, around.searchsorted(known)]
