"""Starting plans, made on the host: each step defends the threatened vertices with most behind them."""

import numpy as np
from jaxtyping import Float, Int

from ._instance import Instance, Vertices

_MOST_PLANS = 8
_ARCS_FOR_ALL_PLANS = 4_000_000


def greedy_sequences(
    instance: Instance, firefighters: int, worth: Float[np.ndarray, "M n"]
) -> Int[np.ndarray, "plans n"]:
    """Plans that take the objectives in turn, and trust the near and the far view to different degrees."""
    far_views = [_worth_downwind(instance, row) for row in worth[:_MOST_PLANS]]
    plans = int(np.clip(_ARCS_FOR_ALL_PLANS // (len(instance.adjacency[1]) + instance.size), 2, _MOST_PLANS))
    return np.array(
        [
            _play(instance, firefighters, worth[plan % len(worth)], trust * far_views[plan % len(worth)])
            for plan, trust in enumerate(np.geomspace(0.01, 10, plans))
        ],
        np.int32,
    )


def _worth_downwind(instance: Instance, worth: Float[np.ndarray, "n"]) -> Float[np.ndarray, "n"]:
    """Each vertex passes its worth on, in equal parts, to the neighbours that would set it alight."""
    layers = instance.layers
    distance, total = np.full(instance.size, -1), worth.astype(float)
    for step, layer in enumerate(layers):
        distance[layer] = step
    for step in range(len(layers) - 1, 0, -1):
        owners, heads = instance.arcs_from(layers[step])
        upwind = distance[heads] == step - 1
        np.add.at(total, heads[upwind], (total[layers[step]] / np.bincount(owners[upwind]))[owners[upwind]])
    return total


def _play(
    instance: Instance, firefighters: int, worth: Float[np.ndarray, "n"], far_view: Float[np.ndarray, "n"]
) -> Vertices:
    untouched, front, defended = np.ones(instance.size, bool), instance.fires, [instance.fires[:0]]
    untouched[front] = False
    while len(threatened := instance.next_to(front, untouched)):
        untouched[threatened] = False
        owners, heads = instance.arcs_from(threatened)
        near_view = np.bincount(owners, worth[heads] * untouched[heads], len(threatened))
        ranked = threatened[
            np.argsort(-(worth[threatened] + near_view + far_view[threatened]), kind="stable")
        ]
        defended.append(ranked[:firefighters])
        front = ranked[firefighters:]
    first = np.concatenate(defended)
    return np.concatenate([first, np.delete(np.arange(instance.size), first)])
