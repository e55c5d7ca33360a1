"""Random instances, as in Michalak's experiments."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxperm import InputError
from jaxperm._files.writing import write_text
from jaxperm._support._errors import real_number, whole_number

from .._shared._labels import MOST_VERTICES, Labels
from ._instance import Instance

_PAPER_PROBABILITIES = {50: 0.05, 100: 0.02, 500: 0.0055, 1000: 0.0025}
# More would make a file that is too large to read.
_MOST_EDGES = 15 * 10**6


def random_instance(
    vertices: int, edge_probability: float | None, fires: int | None, values: int, seed: int
) -> Instance:
    """The paper names no distribution of values; these are whole numbers from 1 to 100."""
    size = whole_number("the number of vertices", vertices, 1, MOST_VERTICES)
    if edge_probability is None:
        edge_probability = _PAPER_PROBABILITIES.get(size, min(1.0, 2.5 / size))
    probability = real_number("the edge probability", edge_probability, 0, 1)
    fires = whole_number("the number of fires", max(1, size // 25) if fires is None else fires, 1, size)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    pairs = size * (size - 1) // 2
    if pairs * probability > _MOST_EDGES:
        raise InputError(
            f"that makes about {pairs * probability:,.0f} edges, and the limit is {_MOST_EDGES:,}"
        )
    chosen = np.sort(rng.choice(pairs, rng.binomial(pairs, probability), replace=False))
    pairs_before = np.arange(size) * (np.arange(size) - 1) // 2
    larger = np.searchsorted(pairs_before, chosen, side="right") - 1
    edges = np.column_stack([chosen - pairs_before[larger], larger])
    burning = np.sort(rng.choice(size, fires, replace=False))
    columns = range(1, whole_number("the number of value columns", values, 0, 100) + 1)
    worth = {f"value{column}": rng.integers(1, 101, size).astype(float) for column in columns}
    return Instance(Labels(range(size)), edges, burning, worth)


def write_random(path: Path, seed: int, **options: Any) -> list[Path]:
    """The values go in a table beside the graph, whose format has no place for them."""
    if path.suffix.lower() == ".csv":
        raise InputError(f"{path}: the graph is written in the .in format, so give it that ending")
    instance = random_instance(seed=seed, **options)
    fires = " ".join(map(str, instance.fires))
    head = [seed, instance.size, len(instance.edges), "gilbert", len(instance.fires), fires]
    graph = "".join(f"{line}\n" for line in [*head, *(f"{u} {v}" for u, v in instance.edges.tolist())])
    if not instance.values:
        write_text(path, graph)
        return [path]
    table = path.with_suffix(".values.csv")
    rows = np.column_stack([np.arange(instance.size), *instance.values.values()]).astype(int).tolist()
    values = "".join(",".join(map(str, row)) + "\n" for row in [["vertex", *instance.values], *rows])
    if table.is_file() and table.read_bytes() != values.encode():
        raise InputError(
            f"{table}: the values would go here, and replace this file. Delete it, or give --out another name"
        )
    write_text(path, graph)
    write_text(table, values)
    return [path, table]
