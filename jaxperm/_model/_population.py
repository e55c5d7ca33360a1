"""Individuals as rows of padded arrays."""

from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped, UInt32

from jaxperm import kernels
from jaxperm.kernels import PAD, compact, count, iota, load, loop, scatter, sort_order, store, take, total
from jaxperm.kernels._arrays import differs_from_previous
from jaxperm.kernels.random import mix
from jaxperm.kernels.types import Flag, Genes, Index

Digest: TypeAlias = UInt32[Array, "*P 2"]
Table = TypeVar("Table")
VIOLATION_RANGE = 1e-37, 1e37
# Sums stop at the end of 64 bits, so a whole number as large as this stands for infinity.
ENDLESS_WHOLE = 2**62
_RANK_RATIO = 1000.0


class Scores(NamedTuple):
    """Every objective is minimised: those that the user maximises are stored negated."""

    objectives: Shaped[Array, "*P M"]
    violations: Float[Array, "*P C"]

    @property
    def penalty(self) -> Float[Array, "*P"]:
        """Zero if feasible, else the total violation; infinite if a score is NaN or infinite."""
        total = jnp.zeros(self.objectives.shape[:-1], jnp.float32)
        # Adding column by column fixes the order, and so the rounding, on every path.
        for column in range(self.violations.shape[-1]):
            total = total + self.violations[..., column]
        usable = are_finite(self.objectives).all(axis=-1) & jnp.isfinite(total)
        return jnp.where(usable, total, jnp.inf)

    def penalty_on_host(self) -> Float[np.ndarray, "*P"]:
        """As `penalty`, without compiling anything for each new number of rows."""
        total = np.asarray(self.violations).sum(axis=-1)
        return np.where(
            are_finite(np.asarray(self.objectives)).all(axis=-1) & np.isfinite(total), total, np.inf
        )

    def penalised(self, weights: Float[Array, "C"]) -> Float[Array, "*P"]:
        """The sum of the objectives and the weighted violations; infinite where `penalty` is."""
        objectives = jnp.moveaxis(as_float(self.objectives), -1, 0)
        terms = [*objectives, *(self.violations[..., at] * weight for at, weight in enumerate(weights))]
        return jnp.where(jnp.isinf(self.penalty), jnp.inf, sum(terms))


def rank_weights(objectives: int) -> list[float]:
    """For the usual changes of ranked objectives. They only steer moves: plans are compared rank by rank."""
    return [_RANK_RATIO**-rank for rank in range(objectives)]


def are_finite(scores: Any) -> Any:
    """Serves JAX and NumPy alike."""
    if scores.dtype == np.int64:
        return (scores < ENDLESS_WHOLE) & (scores > -ENDLESS_WHOLE)
    return scores.__array_namespace__().isfinite(scores)


def as_float(objectives: Shaped[Array, "*n"]) -> Float[Array, "*n"]:
    """Of their own width."""
    return objectives.astype(jnp.float64 if objectives.dtype.itemsize == 8 else jnp.float32)


class Population(NamedTuple):
    """Row `i` is the sequence `genes[i, :lengths[i]]`, followed by `PAD`. Nodes may repeat."""

    genes: Int[Array, "P L"]
    lengths: Int[Array, "P"]
    hashes: Digest
    scores: Scores

    @classmethod
    def of(cls, genes: Genes, scores: Scores) -> "Population":
        """One individual. Map this over rows to make a population."""
        return cls(genes, count(genes != PAD), _digest(genes), scores)


def _digest(genes: Genes) -> Digest:
    """64 bits that stand for the sequence."""
    salt = mix(iota(len(genes)).astype(jnp.uint32) + 1)
    words = mix(genes.astype(jnp.uint32) + salt)
    return jnp.stack([total(words), total((words >> 7) * (salt | 1))])


def repeats_among(hashes: Digest, counts: Bool[Array, "P"] | None = None) -> Bool[Array, "P"]:
    """Of the rows that count, by open addressing. Each slot holds the first row with some hash."""
    size, rows = len(hashes), None if counts is None else compact(iota(len(hashes)), counts)
    slots = 2 << size.bit_length()

    def enter(turn: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (firsts, repeats), row = carry, turn if rows is None else load(rows, turn)
        own = load(hashes, row)

        def is_anothers(slot: Index) -> Flag:
            other = load(hashes, load(firsts, slot))
            return (load(firsts, slot) < size) & ((other[0] != own[0]) | (other[1] != own[1]))

        start = (mix(own[0]) % slots).astype(jnp.int32)
        slot = lax.while_loop(is_anothers, lambda slot: (slot + 1) & (slots - 1), start)
        firsts = store(firsts, slot, jnp.minimum(load(firsts, slot), row))
        return firsts, store(repeats, row, load(firsts, slot) != row)

    turns = size if counts is None else count(counts)
    return loop(0, turns, enter, (jnp.full(slots, size, jnp.int32), jnp.zeros(size, bool)))[1]


@kernels.with_sequential_form(repeats_among)
def is_repeat(hashes: Digest) -> Bool[Array, "P"]:
    """True for each individual that has an identical one above it."""
    order = sort_order(hashes[:, 0], hashes[:, 1])
    return scatter(~differs_from_previous(take(hashes, order)), order)


def rows_of(table: Table, rows: Int[Array, "k"]) -> Table:
    """The same rows of each array in a pytree."""
    return jax.tree.map(partial(take, indices=rows), table)


def concatenate(upper: Table, lower: Table) -> Table:
    joined: Table = jax.tree.map(lambda *parts: jnp.concatenate(parts), upper, lower)
    return joined


def pick(first: Population, second: Population, rows: Int[Array, "k"]) -> Population:
    """The given rows of the two populations, counted as if `second` stood below `first`."""
    split = len(first.genes)

    def gather(upper: Array, lower: Array) -> Array:
        in_upper = (rows < split).reshape(-1, *[1] * (upper.ndim - 1))
        return jnp.where(in_upper, take(upper, rows), take(lower, rows - split))

    return jax.tree.map(gather, first, second)
