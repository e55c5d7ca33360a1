"""Adds the limits on a trip to an instance, and finds all streets that no trip can serve."""

import warnings
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Int
from scipy.sparse.csgraph import connected_components

from jaxperm import InputError
from jaxperm._support._errors import Note, require_choice
from jaxperm._support._text import counted

from ..routing._limits import amount_if_any, require_room
from ._instance import Instance


def within_reach(instance: Instance, max_cost: Any, max_minutes: Any, unreachable: str | None) -> Instance:
    require_choice("way to treat unreachable streets", unreachable or "refuse", ("refuse", "skip"))
    parts = connected_components(instance.graph, connection="strong")[1]
    is_cut_off = (parts[instance.ends[instance.required]] != parts[instance.depot]).any(axis=1)
    causes = {
        f"on no round trip from the depot, {instance.labels.ids[instance.depot]!r}": instance.required[
            is_cut_off
        ]
    }
    limits = {
        "longest": amount_if_any("the greatest cost", max_cost),
        "most_minutes": amount_if_any("the most minutes", max_minutes),
    }
    if limits["most_minutes"] is not None and instance.minutes is None:
        raise InputError(
            f"{instance.source}: a limit on minutes needs streets with a `duration (min)` or a `speed (km/h)`"
        )
    if any(limit is not None for limit in limits.values()) and not is_cut_off.all():
        instance = replace(instance, required=instance.required[~is_cut_off], **limits)  # type: ignore[arg-type]
        require_room(len(instance.stops), instance.source, has_hubs=instance.needs_hubs)
        causes["too far for the limit on a trip"] = instance.required[_are_too_far(instance)]
    lost = np.concatenate(list(causes.values()))
    if not len(lost):
        return instance
    report = ". ".join(_listed(instance, edges, cause) for cause, edges in causes.items() if len(edges))
    if unreachable != "skip":
        pronoun = "it" if len(lost) == 1 else "them"
        raise InputError(f"{instance.source}: {report}. To leave {pronoun} out, give --unreachable skip")
    if not len(kept := np.setdiff1d(instance.required, lost)):
        raise InputError(f"{instance.source}: {report}. That leaves none to serve")
    warnings.warn(f"{instance.source}: left out, as {report}", Note, stacklevel=2)
    return replace(instance, required=kept, unreachable=tuple(np.sort(lost).tolist()))


def _are_too_far(instance: Instance) -> Bool[np.ndarray, "n"]:
    """Even for a trip of its own, in each direction that it allows."""
    edges = instance.required
    ways = instance.ends[edges]
    fits = np.column_stack([np.ones(len(edges), bool), ~instance.one_way[edges]])
    if instance.longest is not None:
        outward, homeward = instance.depot_distances
        services = instance.whole_service_costs[edges, None] + instance.whole_dumping_cost
        fits &= outward[ways] + services + homeward[ways[:, ::-1]] <= instance.whole_longest
    if instance.most_minutes is not None:
        times, stops = instance.times, instance.stop_numbers[ways]
        ticks = times[0, stops] + instance.whole_minutes[edges, None] + times[stops[:, ::-1], 0]
        fits &= ticks <= instance.whole_most_minutes
    return np.asarray(~fits.any(axis=1))


def _listed(instance: Instance, edges: Int[np.ndarray, "k"], cause: str) -> str:
    """Pieces of one street share a name, which stands once."""
    places = defaultdict(list)
    for edge in edges.tolist():
        own_id = instance.street_ids and instance.street_ids[edge]
        places[instance.name_of(edge)].append(instance.origins[edge] + (f", id {own_id}" if own_id else ""))
    names = ", ".join(f"{name!r} ({'; '.join(dict.fromkeys(own))})" for name, own in places.items())
    return f"{counted(len(edges), 'street')} {'lies' if len(edges) == 1 else 'lie'} {cause}: {names}"
