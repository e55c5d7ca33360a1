"""Reads a benchmark file, or streets from a table, a map or a graph."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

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
from ._reach import within_reach
from ._street_table import streets_in_table


class Rules(NamedTuple):
    """The options that apply to streets from any source."""

    dumping_cost: float | None = None
    vehicles: int | None = None
    max_cost: float | None = None
    max_minutes: float | None = None
    unreachable: str | None = None

    def applied_to(self, instance: Instance) -> Instance:
        if self.dumping_cost is not None:
            instance = replace(
                instance, dumping_cost=amount_if_any("the dumping cost", self.dumping_cost) or None
            )
        instance = within_reach(instance, self.max_cost, self.max_minutes, self.unreachable)
        fleet = fleet_of(
            self.vehicles, instance.demands[instance.required], instance.capacity, instance.source
        )
        return instance if fleet is None else replace(instance, fleet=fleet)


def read_instance(
    path: Any,
    capacity: float | None = None,
    depot: Any = None,
    demand: str | None = None,
    tolerance: float | None = None,
    id_column: str | None = None,
    **options: Any,
) -> Instance:
    """The further options are those of `Rules`."""
    capacity, rules = amount_if_any("the capacity", capacity), Rules(**options)
    tolerance = USUAL_TOLERANCE if tolerance is None else real_number("the tolerance", tolerance, 0, 100)
    converted = partial(
        instance_of,
        capacity=capacity,
        depot=depot,
        id_column=id_column,
        is_timed=rules.max_minutes is not None,
    )
    if is_graph(path):
        return rules.applied_to(converted(streets_in_graph(path, demand)))
    with Source(path, "streets") as source, naming_other_families(source):
        if source.ending in (".geojson", ".json") or re.match(r"\s*\{\s*\"", source.text or ""):
            instance = converted(streets_on_map(source, demand, tolerance))
        elif is_graphml(source):
            instance = converted(streets_in_graph(graph_in(source), demand, source.name))
        elif source.lines and (
            source.ending == ".dat" or (source.ending != ".csv" and is_benchmark(source.lines))
        ):
            if demand is not None or id_column is not None:
                flag = "--id-column" if demand is None else "--demand"
                raise InputError(f"{source.name}: {flag} names a column, and this file has none")
            instance = read_benchmark(source.path, source.lines, capacity, depot)
        else:
            instance = converted(streets_in_table(source, demand))
    return rules.applied_to(instance)


def instance_from(
    streets: Any, depot: Any, capacity: float, demand: str | None, id_column: str | None, rules: Rules
) -> Instance:
    capacity = real_number("the capacity", capacity, 0, LARGEST)
    if is_graph(streets) or is_frame(streets):
        return read_instance(streets, capacity, depot, demand, None, id_column, **rules._asdict())
    if demand is not None or id_column is not None:
        what = "id_column" if demand is None else "demand"
        raise InputError(f"{what} names a column or an attribute, and a list of streets has neither")
    return rules.applied_to(_listed_instance(streets, depot, capacity))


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
