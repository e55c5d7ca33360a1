"""Turns a sequence into the vertices that each step defends."""

from collections.abc import Hashable

import numpy as np

from ._instance import Instance, Vertices


def defended_by_step(instance: Instance, firefighters: int, sequence: Vertices) -> list[list[Hashable]]:
    """Ends once the fire threatens nothing."""
    untouched, front = np.ones(instance.size, bool), instance.fires
    untouched[front] = False
    waiting, steps = iter(sequence.tolist()), []
    while firefighters and len(threatened := instance.next_to(front, untouched)):
        free = (vertex for vertex in waiting if untouched[vertex])
        chosen = [vertex for _, vertex in zip(range(firefighters), free, strict=False)]
        steps.append([instance.labels.ids[vertex] for vertex in chosen])
        untouched[chosen] = False
        front = threatened[untouched[threatened]]
        untouched[front] = False
    return steps
