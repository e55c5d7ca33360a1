"""Counts the nodes of a sequence, and brings any list of nodes inside a space."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm import kernels
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, compact, count, count_before, iota, load, loop, store, take
from jaxperm.kernels._sums import sum_before, total
from jaxperm.kernels.types import Genes, Index

Counts = Int[Array, "n+2"]
Nodes = Int[Array, "W"]


class Bounds(NamedTuple):
    """A space as arrays. After its nodes come two marks: a gap in an alignment, and the end."""

    lower: Counts
    upper: Counts
    spare: Index
    """How many occurrences above the lower bounds fit into the padded length."""
    blank: Genes

    @classmethod
    def of(cls, space: Space) -> "Bounds":
        lower, upper = bounds_of(space)
        return cls(
            jnp.asarray(np.append(lower, [0, 0]), jnp.int32),
            jnp.asarray(np.append(upper, [2**30, 0]), jnp.int32),
            jnp.int32(space.max_length - lower.sum()),
            jnp.full(space.max_length, PAD, jnp.int32),
        )

    @property
    def gap(self) -> int:
        return len(self.lower) - 2

    @property
    def end(self) -> int:
        return len(self.lower) - 1

    def marked(self, x: Genes) -> Nodes:
        """With the end mark for padding, so that it can be used as an index."""
        return jnp.where(x == PAD, self.end, x)

    def tally(self, nodes: Nodes) -> tuple[Int[Array, "W"], Counts]:
        return occurrences(nodes, jnp.zeros_like(self.lower))


def length_of(space: Space, x: Genes) -> Index | int:
    lower, upper = bounds_of(space)
    return int(lower.sum()) if (lower == upper).all() else count(x != PAD)


def has_fixed_counts(space: Space) -> bool:
    lower, upper = bounds_of(space)
    return bool((lower == upper).all() or lower.sum() == space.max_length)


def bumped(counts: Counts, node: Index, amount: Index | int = 1) -> Counts:
    return store(counts, node, load(counts, node) + amount)


def _occurrences_in_turn(nodes: Nodes, zeros: Counts) -> tuple[Int[Array, "W"], Counts]:
    def note(i: Index, carry: tuple[Array, Counts]) -> tuple[Array, Counts]:
        counts = bumped(carry[1], load(nodes, i))
        return store(carry[0], i, load(counts, load(nodes, i)) - 1), counts

    return loop(0, len(nodes), note, (jnp.zeros_like(nodes), zeros))


@kernels.with_sequential_form(_occurrences_in_turn)
def occurrences(nodes: Nodes, zeros: Counts) -> tuple[Int[Array, "W"], Counts]:
    """How often the node at each position has occurred before, and how often each node occurs in all."""
    counts = zeros.at[nodes].add(1)
    ordered, places = lax.sort((nodes, iota(len(nodes))), num_keys=1)
    return jnp.zeros_like(nodes).at[places].set(iota(len(nodes)) - take(sum_before(counts), ordered)), counts


class Groups(NamedTuple):
    """Positions sorted by their node: those of node `a` fill `counts[a]` slots from `starts[a]` on."""

    slots: Int[Array, "W"]
    starts: Counts
    counts: Counts

    @classmethod
    def of(cls, nodes: Nodes, kinds: int) -> "Groups":
        earlier, counts = occurrences(nodes, jnp.zeros(kinds, jnp.int32))
        starts = sum_before(counts)
        return cls(take(starts, nodes) + earlier, starts, counts)


def _repeated_in_turn(counts: Counts, blank: Genes) -> Genes:
    size = total(counts)

    def append(carry: tuple[Genes, Index, Index]) -> tuple[Genes, Index, Index]:
        out, node, start = carry
        end = start + load(counts, node)
        return loop(start, end, lambda i, out: store(out, i, node), out), node + 1, end

    return lax.while_loop(lambda carry: carry[2] < size, append, (blank, jnp.int32(0), jnp.int32(0)))[0]


@kernels.with_sequential_form(_repeated_in_turn)
def repeated(counts: Counts, blank: Genes) -> Genes:
    """Each node as often as its count says, and then what is left of `blank`."""
    ends, here = sum_before(counts) + counts, iota(len(blank))
    nodes = jnp.searchsorted(ends, here, side="right", method="scan_unrolled")
    return jnp.where(here < ends[-1], nodes.astype(jnp.int32), blank)


def _fitted_in_turn(bounds: Bounds, nodes: Nodes) -> Genes:
    def append(i: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        child, counts, length, extras = carry
        node = load(nodes, i)
        counts = bumped(counts, node)
        is_extra = load(counts, node) > load(bounds.lower, node)
        is_allowed = (node < bounds.gap) & (load(counts, node) <= load(bounds.upper, node))
        keeps = is_allowed & (~is_extra | (extras < bounds.spare))
        return store(child, length, node), counts, length + keeps, extras + (keeps & is_extra)

    zero = jnp.int32(0)
    start: tuple[Array, ...] = (jnp.pad(bounds.blank, (0, 1)), jnp.zeros_like(bounds.lower), zero, zero)
    child, counts, length, _ = loop(0, len(nodes), append, start)
    return _completed(bounds, child, length, counts)


@kernels.with_sequential_form(_fitted_in_turn)
def fitted(bounds: Bounds, nodes: Nodes) -> Genes:
    """Drops marks and the last occurrences that do not fit, and appends the nodes that are missing."""
    earlier, counts = bounds.tally(nodes)
    is_allowed = (nodes < bounds.gap) & (earlier < take(bounds.upper, nodes))
    is_extra = is_allowed & (earlier >= take(bounds.lower, nodes))
    keep = is_allowed & (~is_extra | (count_before(is_extra) < bounds.spare))
    return _completed(bounds, compact(nodes, keep), count(keep), counts)


def _completed(bounds: Bounds, child: Nodes, length: Index, counts: Counts) -> Genes:
    missing, here = repeated(jnp.maximum(bounds.lower - counts, 0), bounds.blank), iota(len(bounds.blank))
    return jnp.where(here < length, take(child, here), take(missing, here - length))
