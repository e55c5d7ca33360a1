"""A sequence together with what lets a move be drawn in constant time."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm._evaluators._exchange import Exchange
from jaxperm._evaluators._streamlining import running
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels.types import Genes, Index
from jaxperm.operators._bounds import Bounds, has_fixed_counts, length_of


def nodes_of(space: Space, genes: Int[Array, "*n"]) -> Int[Array, "*n"]:
    return space.split_modes(genes)[0] if space.modes else genes


def separators(space: Space) -> np.ndarray | None:
    """For each node, whether it divides a sequence into lists: it repeats, where most nodes cannot."""
    repeats = bounds_of(space)[1] > 1
    return repeats if 0 < 4 * repeats.sum() <= space.nodes else None


class Layout(NamedTuple):
    """The tables are there only if some move needs them."""

    x: Genes
    length: Index | None
    counts: Int[Array, "n"] | None
    positions: Int[Array, "n"] | None
    """Of one occurrence of each node, or -1."""
    list_ends: Int[Array, "L"] | None
    """The position of the next separator, from each position on."""

    @classmethod
    def of(cls, space: Space, x: Genes, is_guided: bool) -> "Layout":
        nodes, varies = nodes_of(space, x), not has_fixed_counts(space)
        bounds = Bounds.of(space)
        counts = bounds.tally(bounds.marked(nodes))[1][: space.nodes] if varies else None
        positions = (
            last_positions(nodes, jnp.full(space.nodes + 1, -1, jnp.int32))[:-1] if is_guided else None
        )
        return cls(
            x,
            count(x != PAD) if varies else None,
            counts,
            positions,
            _list_ends(space, x) if is_guided else None,
        )

    def size(self, space: Space) -> Index | int:
        return length_of(space, self.x) if self.length is None else self.length

    def after(self, space: Space, move: Exchange, y: Genes) -> "Layout":
        """`y` is what the move makes of the sequence."""
        _, length, counts, positions, list_ends = self
        here, positions = iota(space.nodes), None if positions is None else move.destinations(positions)
        if move.replaces is not False:
            is_new = move.replaces & (here == nodes_of(space, jnp.asarray(move.gene)))
            positions = None if positions is None else jnp.where(is_new, move.entry, positions)
            if counts is not None and length is not None:
                length, counts = length + move.growth, counts + is_new
                counts -= here == nodes_of(space, move.lost(self.x))
        return Layout(y, length, counts, positions, None if list_ends is None else _list_ends(space, y))


def _list_ends(space: Space, x: Genes) -> Int[Array, "L"] | None:
    if (separates := separators(space)) is None:
        return None
    is_end = take(jnp.asarray(separates), nodes_of(space, x)) | (x == PAD)
    return _least_from_here(jnp.where(is_end, iota(len(x)), len(x)))


@with_sequential_form(lambda numbers: running(lax.min, numbers, reverse=True))
def _least_from_here(numbers: Int[Array, "L"]) -> Int[Array, "L"]:
    return lax.cummin(numbers, reverse=True)


def _last_positions_in_turn(nodes: Genes, blank: Int[Array, "n+1"]) -> Int[Array, "n+1"]:
    slots = jnp.where(nodes == PAD, len(blank) - 1, nodes)
    return loop(0, len(nodes), lambda at, positions: store(positions, load(slots, at), at), blank)


@with_sequential_form(_last_positions_in_turn)
def last_positions(nodes: Genes, blank: Int[Array, "n+1"]) -> Int[Array, "n+1"]:
    """The last entry is for the padding."""
    return blank.at[nodes].max(iota(len(nodes)))
