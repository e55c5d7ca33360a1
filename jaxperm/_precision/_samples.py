"""Random sequences and neighbours of a space, made on the host. Only a space with rules compiles anything."""

import jax
import numpy as np
from jaxtyping import Int

from jaxperm._model._conforming import conformed
from jaxperm._model._space import Space, bounds_of, defect
from jaxperm.kernels import PAD
from jaxperm.kernels._native import HASTY_OPTIONS

Nodes = Int[np.ndarray, "length"]
_conformed = jax.jit(conformed, static_argnums=0, compiler_options=HASTY_OPTIONS)


def random_sample(space: Space, rng: np.random.Generator, fullness: int | None = None) -> Nodes:
    """With a `fullness` of 0 it is as short as it can be, and with 1 as long."""
    lower, upper = bounds_of(space)
    ends = [[] if end is None else [end] for end in space.ends]
    used = np.bincount(np.array(ends[0] + ends[1], int), minlength=space.nodes)
    needed, spare = (np.repeat(np.arange(space.nodes), counts) for counts in (lower - used, upper - lower))
    least, most = max(space.min_length - lower.sum(), 0), min(space.max_length - lower.sum(), len(spare))
    spare, size = rng.permutation(spare), rng.integers(least, most + 1)
    inner = np.concatenate([needed, spare[: size if fullness is None else (least, most)[fullness]]])
    nodes = np.concatenate([ends[0], rng.permutation(inner), ends[1]]).astype(np.int64)
    genes = nodes + space.nodes * rng.integers(np.take(space.modes, nodes)) if space.modes else nodes
    return genes if space.rules is None else _within_the_rules(space, genes)


def _within_the_rules(space: Space, genes: Nodes) -> Nodes:
    row = np.pad(genes, (0, space.max_length - len(genes)), constant_values=PAD).astype(np.int32)
    row = np.asarray(_conformed(space, row), np.int64)
    return row[row != PAD]


def near_sample(space: Space, x: Nodes, rng: np.random.Generator) -> Nodes:
    """`x` itself if a few attempts find no other."""
    for kind in rng.integers(3 if space.is_permutation else 6, size=8):
        gene = rng.integers(space.nodes * max(space.modes, default=1))
        first, last = sorted(rng.integers(max(len(x), 1), size=2).tolist())
        span = x[first : last + 1]
        reordered = [span[::-1]], [span[-1:], span[:-1]], [span[-1:], span[1:-1], span[:-1][:1]]
        recounted = [span[1:]], [span, [gene]], [span[:-1], [gene]]
        near = np.concatenate([x[:first], *(*reordered, *recounted)[kind], x[last + 1 :]])
        if not np.array_equal(near, x) and (space.is_permutation or not defect(space, near)):
            return near
    return x
