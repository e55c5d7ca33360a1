"""What is known of an instance without a search: whether it has a plan, one plan, and a bound."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from jaxperm import InputError

from ._instance import Counts, Instance

_NAMED = 8


def one_vehicle_each(instance: Instance) -> Counts:
    """Given time, that suffices. Raises an error that names the municipalities if it cannot be done."""
    reaches = instance.loads(instance.horizon) > 0
    (fleets, towns), is_inhabited = reaches.shape, instance.people > 0
    for town in np.flatnonzero(is_inhabited & ~reaches.any(axis=0)).tolist():
        name = instance.municipalities.ids[town]
        raise InputError(f"too few vehicles: no fleet that has any can reach the municipality {name!r}")
    # From a source through the municipalities and the fleets to a sink.
    network = sparse.lil_array((towns + fleets + 2,) * 2, dtype=np.int32)
    source, sink = towns + fleets, towns + fleets + 1
    network[source, :towns], network[:towns, towns:source] = is_inhabited, 2 * reaches.T
    network[towns:source, sink] = instance.vehicles
    flow = maximum_flow(network.tocsr(), source, sink)
    if flow.flow_value == is_inhabited.sum():
        return flow.flow[:towns, towns:source].toarray().T.astype(np.int64)
    stuck = np.sort(breadth_first_order(network.tocsr() - flow.flow > 0, source, return_predecessors=False))
    needy, short = stuck[stuck < towns], stuck[(towns <= stuck) & (stuck < source)] - towns
    fleet = int(instance.vehicles[short].sum())
    raise InputError(
        f"too few vehicles: each serves one municipality, and {len(needy):,} municipalities "
        f"({_some(instance.municipalities.ids, needy)}) are within reach of only "
        f"{fleet:,} {'vehicle' if fleet == 1 else 'vehicles'} (of {_some(instance.fleets.ids, short)})"
    )


def _some(ids: Sequence[Any], chosen: Any) -> str:
    more = f" and {len(chosen) - _NAMED:,} more" if len(chosen) > _NAMED else ""
    return ", ".join(str(ids[at]) for at in chosen[:_NAMED]) + more


def finishing_time(instance: Instance, counts: Counts) -> int:
    def suffices(limit: int) -> bool:
        return bool(((instance.loads(limit) * counts).sum(axis=0) >= instance.people).all())

    return bisect_left(range(instance.horizon + 1), True, key=suffices)


def simple_bound(instance: Instance) -> int:
    """The first limit at which there would be enough vehicles, if all were each municipality's best."""

    def may_suffice(limit: int) -> bool:
        each = instance.loads(limit)
        fewest = -(-instance.people // np.maximum(each.max(axis=0), 1))
        return bool(
            (instance.vehicles @ each >= instance.people).all() and fewest.sum() <= instance.vehicles.sum()
        )

    return bisect_left(range(instance.horizon + 1), True, key=may_suffice)


def greedy_plan(instance: Instance) -> Counts:
    """Bisects on the limit. At each, the neediest municipalities go first and take the fullest vehicles."""
    best = one_vehicle_each(instance)

    def succeeds(limit: int) -> bool:
        nonlocal best
        each, spare, counts = instance.loads(limit), instance.vehicles.copy(), np.zeros_like(best)
        for town in np.lexsort((-instance.people * instance.refuge_times, (each > 0).sum(axis=0) // 4)):
            waiting = instance.people[town]
            while waiting > 0:
                taken = np.minimum(each[:, town], waiting) * (spare > 0)
                if not taken[fleet := np.argmax(taken / np.sqrt(instance.capacities))]:
                    return False
                sent = min(spare[fleet], max(waiting // each[fleet, town], 1))
                counts[fleet, town] += sent
                spare[fleet] -= sent
                waiting -= sent * each[fleet, town]
        best = counts
        return True

    bisect_left(range(finishing_time(instance, best)), True, lo=simple_bound(instance), key=succeeds)
    return best
