"""The exactly cheapest charging stops for customers in a given order, on the host.

A label is a way to have reached a customer: its length, how far the battery still goes, and its nodes.
Only labels that no other beats in both numbers go on.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._instance import STOP_SHARE, Instance


def with_stops(instance: Instance, customers: Sequence[int]) -> list[int]:
    """All the nodes from the depot back to it. The depot may be a stop too."""
    walk = np.array([instance.depot, *customers, instance.depot])
    legs, grid = instance.distances(walk[:-1], walk[1:]), instance.grid
    if legs.sum() <= instance.reach:
        return walk.tolist()
    away = instance.distances(walk[:, None], grid.nodes[None])
    back = away if instance.roads is None else instance.distances(grid.nodes[None], walk[:, None])
    lengths, left = np.zeros(1), np.array([instance.reach])
    # For each leg and label: the label before, and the first and last station between, or -1.
    choices = []
    for leg, leaving, arriving in zip(legs, away[:-1], back[1:], strict=True):
        entering = np.where(left[:, None] >= leaving, lengths[:, None] + leaving, np.inf)
        passing = entering.min(axis=0)[:, None] + grid.hops + STOP_SHARE * instance.span
        firsts, none = passing.argmin(axis=0), np.full(len(left), -1)
        direct = [np.arange(len(left)), none, none]
        stopping = [entering.argmin(axis=0)[firsts], firsts, np.arange(len(firsts))]
        lengths = np.append(lengths + leg, passing.min(axis=0) + arriving)
        left = np.append(left - leg, instance.reach - arriving)
        order = np.lexsort((-left, lengths))
        order = order[(left[order] >= 0) & np.isfinite(lengths[order])]
        kept = order[left[order] > np.maximum.accumulate(np.hstack([-1, left[order]]))[:-1]]
        lengths, left = lengths[kept], left[kept]
        choices.append(np.concatenate([direct, stopping], axis=1).T[kept])
    return _traced_back(instance, walk.tolist(), choices)


def _traced_back(instance: Instance, walk: list[int], choices: list[Any]) -> list[int]:
    nodes, label, grid = [], 0, instance.grid
    for node, options in zip(walk[:0:-1], reversed(choices), strict=True):
        label, first, station = options[label]
        nodes.append(node)
        while station >= 0:
            nodes.append(int(grid.nodes[station]))
            station = grid.before[first, station]
    return [instance.depot, *reversed(nodes)]
