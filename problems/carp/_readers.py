"""Reads a benchmark file, or streets from a table, a map or a graph."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxperm import InputError
from jaxperm._files.cells import is_frame
from jaxperm._files.sources import Source
from jaxperm._files.tables import flag_in
from jaxperm._support._errors import real_number, require_kind

from .._shared._labels import Labels, portable
from .._shared._units import LARGEST
from ..routing._families import naming_other_families
from ..routing._limits import amount_if_any, fleet_of
from ._benchmark_format import is_benchmark, read_benchmark
from ._conversion import instance_of
from ._geojson import USUAL_TOLERANCE, streets_on_map
from ._graphml import graph_in, is_graphml
from ._graphs import is_graph, streets_in_graph
from ._instance import Instance, depot_in
from ._street_table import streets_in_table


def read_instance(
    path: Any,
    capacity: float | None = None,
    depot: Any = None,
    demand: str | None = None,
    dumping_cost: float | None = None,
    vehicles: int | None = None,
    tolerance: float | None = None,
) -> Instance:
    capacity = amount_if_any("the capacity", capacity)
    tolerance = USUAL_TOLERANCE if tolerance is None else real_number("the tolerance", tolerance, 0, 100)
    if is_graph(path):
        return _with_rules(
            instance_of(streets_in_graph(path, demand), capacity, depot), dumping_cost, vehicles
        )
    with Source(path, "streets") as source, naming_other_families(source):
        if source.ending in (".geojson", ".json") or re.match(r"\s*\{\s*\"", source.text or ""):
            instance = instance_of(streets_on_map(source, demand, tolerance), capacity, depot)
        elif is_graphml(source):
            instance = instance_of(streets_in_graph(graph_in(source), demand, source.name), capacity, depot)
        elif source.lines and (
            source.ending == ".dat" or (source.ending != ".csv" and is_benchmark(source.lines))
        ):
            if demand is not None:
                raise InputError(f"{source.name}: --demand names a column, and this file has none")
            instance = read_benchmark(source.path, source.lines, capacity, depot)
        else:
            instance = instance_of(streets_in_table(source, demand), capacity, depot)
    return _with_rules(instance, dumping_cost, vehicles)


def instance_from(
    streets: Any,
    depot: Any,
    capacity: float,
    demand: str | None,
    dumping_cost: float | None,
    vehicles: int | None,
) -> Instance:
    capacity = real_number("the capacity", capacity, 0, LARGEST)
    if is_graph(streets) or is_frame(streets):
        return read_instance(streets, capacity, depot, demand, dumping_cost, vehicles)
    if demand is not None:
        raise InputError("demand names a column or an attribute, and a list of streets has neither")
    return _with_rules(_listed_instance(streets, depot, capacity), dumping_cost, vehicles)


def _with_rules(instance: Instance, dumping_cost: Any, vehicles: Any) -> Instance:
    if dumping_cost is not None:
        instance = replace(instance, dumping_cost=amount_if_any("the dumping cost", dumping_cost) or None)
    fleet = fleet_of(vehicles, instance.demands[instance.required], instance.capacity, instance.source)
    return instance if fleet is None else replace(instance, fleet=fleet)


def _listed_instance(streets: Iterable[Sequence[Any]], depot: Any, capacity: float) -> Instance:
    require_kind("streets", streets, Iterable, "a list of (from, to, cost, demand)")
    numbers: dict[Any, int] = {}
    ends, attributes = [], []
    for at, street in enumerate(streets):
        if not hasattr(street, "__len__") or len(street) not in (4, 5):
            raise InputError(
                f"streets[{at}] must be (from, to, cost, demand), or that and one_way, not {street!r}"
            )
        u, v, cost, demand, *one_way = street
        ends.append([numbers.setdefault(portable(end), len(numbers)) for end in (u, v)])
        amounts = (
            real_number(f"the {name} of streets[{at}]", value, 0)
            for name, value in (("cost", cost), ("demand", demand))
        )
        if (flag := flag_in(str((*one_way, False)[0] or False))) is None:
            raise InputError(f"one_way of streets[{at}] must be true or false, not {one_way[0]!r}")
        attributes.append((*amounts, flag))
    if not ends:
        raise InputError("there are no streets")
    labels, origins = Labels(list(numbers)), [f"item {at}" for at in range(len(ends))]
    costs, demands, flags = map(np.array, zip(*attributes, strict=True))
    required, vertex = np.flatnonzero(demands), depot_in(labels, depot, "streets")
    return Instance(
        "streets", labels, np.array(ends), costs, demands, flags, required, vertex, capacity, origins
    )
