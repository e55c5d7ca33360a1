"""Random towns: junctions in a square, joined by a spanning tree and by further short streets."""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

from jaxperm import InputError
from jaxperm._files.writing import write_text
from jaxperm._support._errors import real_number, whole_number

_STREETS_PER_JUNCTION, _JUNCTION_SPACING, _LARGEST_DEMAND = 1.6, 20, 20


def write_random(out: Path, seed: int, vertices: int, required: float, capacity: int) -> list[Path]:
    size = whole_number("the number of vertices", vertices, 4, 10**6)
    share = real_number("the share of required edges", required, 0, 1)
    whole_number("the capacity", capacity, _LARGEST_DEMAND)
    if out.suffix.lower() == ".csv":
        raise InputError(f"{out}: the instance is written in the .dat format, so give it that ending")
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64 - 1))
    points = rng.random((size, 2)) * _JUNCTION_SPACING * size**0.5
    pairs = np.unique(np.sort(Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
    costs = np.ceil(np.hypot(*(points[pairs[:, 0]] - points[pairs[:, 1]]).T)).astype(int)
    tree = csr_array(minimum_spanning_tree(csr_array((costs, tuple(pairs.T)), shape=(size, size))))
    in_tree = (tree + tree.T)[pairs[:, 0], pairs[:, 1]] > 0
    kept = np.argsort(np.where(in_tree, 0, costs * (1 + rng.random(len(costs)))), kind="stable")
    kept = rng.permutation(kept[: round(_STREETS_PER_JUNCTION * size)])
    served, others = (np.sort(part) for part in np.split(kept, [max(1, round(share * len(kept)))]))
    streets = [
        f"( {u + 1}, {v + 1}) coste {cost}" for (u, v), cost in zip(pairs.tolist(), costs, strict=True)
    ]
    lines = [
        f"NOMBRE : town-{size}-{seed}",
        f"VERTICES : {size}",
        f"ARISTAS_REQ : {len(served)}",
        f"ARISTAS_NOREQ : {len(others)}",
        f"CAPACIDAD : {capacity}",
        "LISTA_ARISTAS_REQ :",
        *(f"{streets[edge]} demanda {rng.integers(1, _LARGEST_DEMAND + 1)}" for edge in served),
        "LISTA_ARISTAS_NOREQ :",
        *(streets[edge] for edge in others),
        "DEPOSITO : 1",
    ]
    write_text(out, "\n".join(lines) + "\n")
    return [out]
